"""Conversions between types: those a query asks for, and those an operator needs."""

from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from dp4sql.algebra.evaluate import apply, mirrors_engine
from dp4sql.algebra.expressions import Call, Expr, Literal, is_null_literal, literal
from dp4sql.algebra.types import ANY_FLOAT, INT64, TEXT, WIDEST, Type, type_of
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_SCALE
from dp4sql.model.schema import Kind, Value

_MOST_FOLDED_WORK = 1_000_000
"""A heavier constant stays a call, so that it counts towards the limit on work."""
_SPELLINGS = {
    Kind.DATE: "Write a date as '2024-01-31'.",
    Kind.TIMESTAMP: "Write a timestamp as '2024-01-31 23:59:00'.",
}


def constant(value: Value, of: Type) -> Literal:
    """A literal of this type, whose limit is its own size."""
    return Literal(value, replace(of, limit=type_of(value).limit_at(of.scale)))


def number(value: int | Decimal, exact: bool = True) -> Literal:
    """A number as written: exact if an engine can hold it so, and otherwise a float."""
    digits = Decimal(value)
    fits = digits.adjusted() < 38 and -int(digits.as_tuple().exponent) <= MAX_SCALE
    if exact and fits and type_of(value).limit <= WIDEST:
        return literal(value)
    if abs(approximate := float(digits)) >= ANY_FLOAT:
        raise QueryError("this number is too large", "Numbers must lie within ±1e308.")
    return literal(approximate)


def fold(call: Call) -> Expr:
    values = [arg.value for arg in call.args if isinstance(arg, Literal)]
    is_constant = len(values) == len(call.args)
    if is_constant and call.work <= _MOST_FOLDED_WORK and mirrors_engine(call, values):
        return constant(apply(call, values), call.type)
    return call


def cast(expr: Expr, to: Type) -> Expr:
    """`to.limit` is the most that the target can hold; past it the result is NULL."""
    source = expr.type
    if is_null_literal(expr):
        return constant(None, to)
    if to.kind is Kind.TEXT:
        return expr if source.is_like(to) else fold(Call("cast", (expr,), TEXT))
    if source.kind is Kind.TEXT:
        return fold(Call("cast", (expr,), to, guarded=True))
    if source.is_time != to.is_time:
        raise QueryError(f"cannot turn a {source.kind} into a {to.kind}", "Cast it to text first.")
    if not to.is_number:
        return expr if source.is_like(to) else fold(Call("cast", (expr,), to))
    if source.is_like(to) and source.limit <= to.limit:
        return expr
    size = source.limit_at(to.scale) if source.is_number else 10**to.scale
    if Kind.FLOAT in (source.kind, to.kind):
        size *= 2  # Room for rounding.
    if size < to.limit:
        return fold(Call("cast", (expr,), to.holding(size)))
    return fold(Call("cast", (expr,), to, guarded=True))


def coerce(expr: Expr, to: Type) -> Expr:
    """The implicit conversion to a type that `common_type` chose."""
    if expr.type.is_like(to):
        return expr
    if _is_text_literal(expr):
        expr = _parsed(expr, to)
    widest = {Kind.INTEGER: INT64, Kind.DECIMAL: WIDEST, Kind.FLOAT: ANY_FLOAT}.get(to.kind, 0)
    return expr if expr.type.is_like(to) else cast(expr, replace(to, limit=widest))


def unify(exprs: Sequence[Expr]) -> tuple[tuple[Expr, ...], Type]:
    """The expressions in their common type. Quoted constants take the type of the others."""
    typed = [e for e in exprs if not is_null_literal(e) and not _is_text_literal(e)]
    if typed:
        exprs = [_parsed(e, typed[0].type) if _is_text_literal(e) else e for e in exprs]
    common = common_type([e.type for e in exprs if not is_null_literal(e)] or [exprs[0].type])
    unified = tuple(coerce(e, common) for e in exprs)
    return unified, replace(common, limit=max(e.type.limit for e in unified))


def common_type(types: Sequence[Type]) -> Type:
    kinds = {t.kind for t in types}
    if all(t.is_number for t in types):
        kind = next(k for k in (Kind.FLOAT, Kind.DECIMAL, Kind.INTEGER) if k in kinds)
        return Type(kind, max(t.scale for t in types) if kind is Kind.DECIMAL else 0)
    if len(kinds) == 1:
        return Type(types[0].kind)
    if all(t.is_time for t in types):
        return Type(Kind.TIMESTAMP)
    raise QueryError(
        f"cannot mix {' and '.join(sorted(kinds))} here", "CAST one of them to the other's type."
    )


def narrowed_to(expr: Expr, other: Type) -> Expr:
    """A constant in the type of what it is compared with, where that loses nothing."""
    mine = expr.type
    related = (mine.is_time and other.is_time) or (mine.is_exact and other.is_exact)
    if not isinstance(expr, Literal) or not related:
        return expr
    there = coerce(expr, other)
    back = coerce(there, mine)
    return there if isinstance(back, Literal) and back.value == expr.value else expr


def _is_text_literal(expr: Expr) -> bool:
    return isinstance(expr, Literal) and isinstance(expr.value, str)


def _parsed(expr: Expr, to: Type) -> Expr:
    assert isinstance(expr, Literal)
    parsed = cast(expr, Type(Kind.FLOAT, limit=ANY_FLOAT) if to.is_number else to)
    if not isinstance(parsed, Literal):
        raise QueryError(
            f"{expr.value!r} is not a {'number' if to.is_number else to.kind}",
            _SPELLINGS.get(to.kind, "Correct the constant, or CAST the other side to text."),
        )
    if not to.is_exact:
        return parsed
    text = str(expr.value).strip()
    return number(Decimal(text) if "." in text else int(text))
