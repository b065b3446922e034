"""The type that PostgreSQL gives each expression.

It is not the algebra's, which says how a value is carried. A sum of bigints is a whole number, and
an average a float, yet both are `numeric`: that decides how they divide, round and are shown.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlglot import exp

from dp4sql.algebra.casts import cast, coerce
from dp4sql.algebra.expressions import Expr, Literal
from dp4sql.algebra.types import DATE, FLOAT, INT64, Type
from dp4sql.model.schema import Kind
from dp4sql.sql.postgres.grammar import spelling
from dp4sql.sql.syntax import Tree, unwrapped

INT2, INT4, INT8, NUMERIC, FLOAT8 = "int2", "int4", "int8", "numeric", "float8"
BOOL, TEXT, VARCHAR, UNKNOWN = "bool", "text", "varchar", "unknown"
PARAMETER = "integer parameter"
"""It sums as an int4 does. It is shown as an int8, since columns are described before it comes."""
INTEGERS = (INT2, INT4, PARAMETER, INT8)
NUMBERS = (*INTEGERS, NUMERIC, FLOAT8)
"""Each gives way to those after it."""

_DECLARED = "declared"
_CARRIED = {
    Kind.INTEGER: INT8,
    Kind.DECIMAL: NUMERIC,
    Kind.FLOAT: FLOAT8,
    Kind.TEXT: TEXT,
    Kind.BOOLEAN: BOOL,
    Kind.DATE: "date",
    Kind.TIMESTAMP: "timestamp",
}
_CASTS = {
    **{"TINYINT": INT2, "SMALLINT": INT2, "INT": INT4, "BIGINT": INT8, "DECIMAL": NUMERIC},
    **{"DOUBLE": FLOAT8, "FLOAT": FLOAT8, "BOOLEAN": BOOL, "TIMESTAMPNTZ": "timestamp"},
}
_VARYING = ("varchar", "character varying", "char varying")
_RESULTS = {
    **dict.fromkeys(("length", "char_length", "character_length", "strpos", "position"), INT4),
    **dict.fromkeys(("ntile", "width_bucket", "ascii", "octet_length"), INT4),
    **dict.fromkeys(("extract", "div"), NUMERIC),
    "date_part": FLOAT8,
}
_ARITHMETIC = (exp.Add, exp.Sub, exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.Neg, exp.Abs)
_ROUNDING = (exp.Round, exp.Trunc, exp.Floor, exp.Ceil, exp.Sign)
_CURVED = (exp.Sqrt, exp.Ln, exp.Log, exp.Exp, exp.Pow)
_MOMENTS = (exp.Avg, exp.Variance, exp.VariancePop, exp.Stddev, exp.StddevSamp, exp.StddevPop)


class Declared(NamedTuple):
    name: str
    scale: int | None = 0
    """The digits that PostgreSQL writes after the point, if that is the same for every value."""

    @property
    def shown(self) -> str:
        return {UNKNOWN: TEXT, PARAMETER: INT8}.get(self.name, self.name)


def carried(of: Type) -> Declared:
    """For a stored column, and for whatever has no rule of its own."""
    is_wide = of.kind is Kind.INTEGER and of.limit > INT64
    return Declared(NUMERIC if is_wide else _CARRIED[of.kind], of.scale)


def declared(tree: Tree | None) -> Declared:
    """Of a tree that has been bound."""
    found: Declared = (tree and tree.meta_get(_DECLARED)) or Declared(UNKNOWN)
    return found


def declare(tree: Tree, of: Declared) -> None:
    tree.meta[_DECLARED] = of


def typed(tree: Tree, expr: Expr) -> Expr:
    """Notes the type of a tree whose parts have theirs, and carries the value as that needs."""
    if isinstance(tree, exp.Column | exp.Subquery) and tree.meta_get(_DECLARED):
        return expr
    found = _inferred(tree, expr) or carried(expr.type)
    is_fixed = found.scale is not None and expr.type.is_exact
    declare(tree, Declared(found.name, expr.type.scale if is_fixed else None))
    if found.name == FLOAT8:
        return coerce(expr, FLOAT)
    return cast(expr, DATE) if found.name == "date" and expr.type.is_time else expr


def common(types: Iterable[Declared]) -> Declared:
    """Of the results of a CASE, the branches of a UNION, and the like."""
    known = [of for of in types if of.name != UNKNOWN]
    if not known:
        return Declared(UNKNOWN)
    order = (*NUMBERS, "date", "timestamp", "timestamptz")
    name = max((of.name for of in known), key=lambda n: order.index(n) if n in order else -1)
    scales = {of.scale for of in known}
    return Declared(name, scales.pop() if len(scales) == 1 else None)


def cast_name(to: Tree) -> str:
    if spelling(to) in _VARYING:
        return VARCHAR
    name = str(getattr(to.this, "name", "")).upper()
    return _CASTS.get(name, name.lower())


def _inferred(tree: Tree, expr: Expr) -> Declared | None:
    if spelling(tree) in _RESULTS:
        return Declared(_RESULTS[spelling(tree)])
    match tree:
        case exp.Paren():
            return declared(tree.this)
        case exp.Null() | exp.Literal(is_string=True):
            return Declared(UNKNOWN)
        case exp.Placeholder() if isinstance(expr, Literal) and expr.value is None:
            return Declared(UNKNOWN)
        case exp.Placeholder():
            return Declared(PARAMETER) if _fits_int4(expr) else None
        case exp.Literal() | exp.Neg() if _is_number(tree):
            return _of_number(expr)
        case exp.Cast() if (name := cast_name(tree.args["to"])) in (*NUMBERS, VARCHAR):
            is_bare = name == NUMERIC and not tree.args["to"].expressions
            return _like(name, [declared(tree.this)] * is_bare)
        case exp.Window() | exp.Filter():
            return _inferred(tree.this, expr)
    if (options := _options(tree)) is not None:
        found = common(map(declared, options))
        is_text = isinstance(tree, exp.Min | exp.Max) and found.name == VARCHAR
        return Declared(TEXT) if is_text else found
    if isinstance(tree, exp.Nullif):
        return _of_nullif(declared(tree.this), declared(tree.expression))
    return _of_numbers(tree) if expr.type.is_number else None


def _options(tree: Tree) -> Sequence[Tree | None] | None:
    """The expressions of which the tree gives one."""
    match tree:
        case exp.Case():
            return [tree.args.get("default"), *(branch.args["true"] for branch in tree.args["ifs"])]
        case exp.If():
            return [tree.args.get("false"), tree.args["true"]]
        case exp.Coalesce() | exp.Least() | exp.Greatest():
            return [tree.this, *tree.expressions]
        case exp.Lag() | exp.Lead():
            return [tree.this, tree.args.get("default")]
        case exp.Min() | exp.Max() | exp.FirstValue() | exp.LastValue():
            return [_operand(tree)]
        case exp.WithinGroup(this=exp.PercentileDisc()):
            return [tree.expression.expressions[0].this]
    return None


def _of_nullif(first: Declared, second: Declared) -> Declared:
    """The first argument, as = takes it."""
    both = common([first, second])
    if both.name in (VARCHAR, UNKNOWN):
        return Declared(TEXT)
    is_converted = both.name in (NUMERIC, FLOAT8) or first.name in (UNKNOWN, VARCHAR)
    return Declared(both.name, first.scale) if is_converted else first


def _of_numbers(tree: Tree) -> Declared | None:
    if isinstance(tree, (exp.Sum, *_MOMENTS)):
        of = declared(_operand(tree))
        is_small = isinstance(tree, exp.Sum) and of.name in (INT2, INT4, PARAMETER)
        return _like(INT8 if is_small else FLOAT8 if of.name == FLOAT8 else NUMERIC, [of])
    parts = [declared(tree.args.get(name)) for name in ("this", "expression")]
    widest = common(parts).name
    if isinstance(tree, _ARITHMETIC):
        if widest == "date":
            return Declared(INT4)
        return _like(widest, parts) if widest in NUMBERS else None
    if isinstance(tree, _ROUNDING + _CURVED):
        # Given an integer, PostgreSQL prefers a function of floats. These have no such form.
        has_two = tree.args.get("decimals") or (spelling(tree) == "log" and tree.expression)
        return Declared(NUMERIC if widest == NUMERIC or (has_two and widest != FLOAT8) else FLOAT8)
    return None


def _like(name: str, parts: Sequence[Declared]) -> Declared:
    """Its scale is fixed only if theirs are."""
    varies = any(part.name == NUMERIC and part.scale is None for part in parts)
    return Declared(name, None if varies else 0)


def _operand(call: Tree) -> Tree:
    operand: Tree = call.this
    return operand.expressions[0] if isinstance(operand, exp.Distinct) else operand


def _is_number(tree: Tree) -> bool:
    """A minus sign is part of the number after it."""
    while isinstance(tree, exp.Neg):
        tree = unwrapped(tree.this)
    return isinstance(tree, exp.Literal) and not tree.is_string


def _of_number(expr: Expr) -> Declared | None:
    if expr.type.kind is not Kind.INTEGER:
        return Declared(NUMERIC)
    return Declared(INT4) if _fits_int4(expr) else None


def _fits_int4(expr: Expr) -> bool:
    value = expr.value if isinstance(expr, Literal) else None
    return type(value) is int and -(2**31) <= value < 2**31
