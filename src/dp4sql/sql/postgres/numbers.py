"""Constants, division, rounding and casts to numbers, as PostgreSQL has them."""

from decimal import Decimal, InvalidOperation

from sqlglot import exp

from dp4sql import limits
from dp4sql.algebra.casts import cast, coerce, narrowed_to, number
from dp4sql.algebra.expressions import Call, Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BIGINT, FLOAT, INT64, WIDEST, Type
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.sql.aggregates import aggregates_in
from dp4sql.sql.functions import bind_function, named_type
from dp4sql.sql.postgres.grammar import spelling
from dp4sql.sql.postgres.types import (
    FLOAT8,
    INTEGERS,
    NUMERIC,
    UNKNOWN,
    Declared,
    cast_name,
    common,
    declared,
)
from dp4sql.sql.syntax import Bind, Tree, allow, arguments, unsupported, whole_number

_SPARE_DIGITS = 7
_LEAST_DOUBLE = 25
"""Bits. With fewer, `float(p)` is a `real`."""


def number_function(tree: Tree, bind: Bind) -> Expr | None:
    match tree:
        case exp.Literal(is_string=False) if "e" in tree.name.lower():
            return _numeric(tree.name)
        case exp.Mul():
            return call("mul", *_operands(tree, bind))
        case exp.Div():
            a, b = _operands(tree, bind)
            is_whole = common(map(declared, (tree.this, tree.expression))).name in INTEGERS
            if is_whole:
                return call("intdiv", a, b)
            # A ratio of totals keeps the shape that the planner knows.
            return call("div", *((a, b) if aggregates_in(tree) else _in_whole_units(a, b)))
        case exp.WidthBucket():
            return bind_function(tree, lambda part: _bucketed(part, bind(part)))
        case exp.Mod():
            a, b = _operands(tree, bind)
            most = limits.MAX_SCALE
            return call(
                "mod",
                _settled(declared(tree.this), a, most),
                _settled(declared(tree.expression), b, most),
            )
        case exp.Round() | exp.Trunc() | exp.Floor() | exp.Ceil() if tree.this:
            return _rounded(tree, bind)
    return None


def _operands(tree: Tree, bind: Bind) -> tuple[Expr, Expr]:
    """A quoted constant takes the type of the other."""
    a, b = arguments(tree, bind, "this", "expression")
    if declared(tree.this).name == UNKNOWN and b.type.is_number:
        return _taken_as(a, b), b
    if declared(tree.expression).name == UNKNOWN and a.type.is_number:
        return a, _taken_as(b, a)
    return a, b


def _taken_as(constant: Expr, other: Expr) -> Expr:
    is_text = constant.type.kind is Kind.TEXT
    return (
        _as_numeric(constant)
        if is_text and other.type.kind is Kind.DECIMAL
        else coerce(constant, other.type)
    )


def _in_whole_units(a: Expr, b: Expr) -> tuple[Expr, Expr]:
    """Floats hold those exactly, so the quotient is rounded only once, and 0.3 / 0.1 is 3."""
    if not (a.type.is_exact and b.type.is_exact):
        return a, b
    unit = literal(10 ** max(narrowed_to(x, BIGINT).type.scale for x in (a, b)))
    return (a, b) if unit == literal(1) else (call("mul", a, unit), call("mul", b, unit))


def _bucketed(tree: Tree, value: Expr) -> Expr:
    return _settled(declared(tree), value, 2)


def _numeric(written: str) -> Expr:
    try:
        value = Decimal(written)
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite():
        raise QueryError(f"{written[:40]} is not a number", "Write it in decimal digits.")
    return number(Decimal(f"{value:f}") if abs(value.adjusted()) < 40 else value)


def _exact(value: Expr, scale: int) -> Expr:
    return cast(value, Type(Kind.DECIMAL, min(scale, limits.MAX_SCALE), WIDEST))


def _settled(of: Declared, value: Expr, digits: int) -> Expr:
    """A `numeric` that is carried as a float, made exact before it is cut to so many digits.

    29 / 100.0 * 100 is just under 29 as a float, and 201 / 200.0 just under 1.005.
    """
    if of.name != NUMERIC or value.type.is_exact:
        return value
    return _exact(value, max(digits, 0) + _SPARE_DIGITS)


def _rounded(tree: Tree, bind: Bind) -> Expr:
    value, places = bind(tree.this), tree.args.get("decimals")
    count = bind(places) if places else literal(0)
    digits = count.value if isinstance(count, Literal) and type(count.value) is int else 0
    if not places and value.type.is_number and declared(tree.this).name != NUMERIC:
        allow(tree, "this")
        if isinstance(tree, exp.Round) and not value.type.is_exact:
            # A tie goes to the even number, as in a cast. A float past 64 bits is whole already.
            whole = coerce(cast(value, BIGINT), FLOAT)
            return call(
                "floor", whole if value.type.limit < INT64 else call("coalesce", whole, value)
            )
        if value.type.is_exact:
            return call("floor", value)
    if places or isinstance(tree, exp.Round) or not _is_over_whole(value):
        value = _settled(declared(tree.this), value, digits)
    found = bind_function(tree, lambda part: value if part is tree.this else count)
    if declared(tree.this).name == FLOAT8:
        return found
    # FLOOR of a whole number is a float in the algebra.
    return _exact(
        value if value.type.kind is Kind.INTEGER and not places else found, max(digits, 0)
    )


def _is_over_whole(value: Expr) -> bool:
    """One division of an exact number by a whole one is whole just when it should be."""
    match value:
        case Call("div", (Call("cast", (exact,)), Literal(float(divisor)))):
            return exact.type.is_exact and divisor.is_integer()
    return False


def to_number(value: Expr, of: Declared, to: exp.DataType) -> Expr:
    name = cast_name(to)
    if name == FLOAT8:
        bits = [whole_number(size.this) or 0 for size in to.expressions]
        if spelling(to) in ("real", "float4") or any(n < _LEAST_DOUBLE for n in bits):
            raise unsupported(to, "the type real", "Use double precision.")
    if name == NUMERIC and not to.expressions:
        return _as_numeric(value)
    target = named_type(to)
    if name == NUMERIC and value.type.kind is Kind.FLOAT:
        value = _exact(value, target.scale + _SPARE_DIGITS)
    elif name in INTEGERS:
        value = _settled(of, value, 0)
    return cast(value, target)


def _as_numeric(value: Expr) -> Expr:
    """Without a precision, it keeps the digits that a value has."""
    if isinstance(value, Literal) and isinstance(value.value, str):
        return _numeric(value.value)
    if value.type.is_exact or value.type.kind is Kind.BOOLEAN:
        return _exact(value, value.type.scale)
    return cast(value, FLOAT)
