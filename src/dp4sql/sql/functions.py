"""The scalar functions and operators that are accepted, by their syntax."""

import math

from sqlglot import exp

from dp4sql import limits
from dp4sql.algebra import types
from dp4sql.algebra.casts import cast
from dp4sql.algebra.expressions import Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import Type
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.sql.buckets import width_bucket
from dp4sql.sql.syntax import Bind, Tree, allow, arguments, text, unsupported, whole_number

COMPARISONS: dict[type[Tree], str] = {
    exp.EQ: "eq",
    exp.NEQ: "ne",
    exp.LT: "lt",
    exp.LTE: "le",
    exp.GT: "gt",
    exp.GTE: "ge",
}
_ONE, _TWO = ("this",), ("this", "expression")
_PLAIN: dict[type[Tree], tuple[str, tuple[str, ...]]] = {
    **{kind: (op, _TWO) for kind, op in COMPARISONS.items()},
    exp.NullSafeEQ: ("same", _TWO),
    exp.Not: ("not", _ONE),
    exp.Add: ("add", _TWO),
    exp.Sub: ("sub", _TWO),
    exp.Mul: ("mul", _TWO),
    exp.Div: ("div", _TWO),
    exp.IntDiv: ("intdiv", _TWO),
    exp.Mod: ("mod", _TWO),
    exp.Pow: ("power", _TWO),
    exp.Neg: ("neg", _ONE),
    exp.Abs: ("abs", _ONE),
    exp.Sign: ("sign", _ONE),
    exp.Floor: ("floor", _ONE),
    exp.Ceil: ("ceil", _ONE),
    exp.Sqrt: ("sqrt", _ONE),
    exp.Ln: ("ln", _ONE),
    exp.Exp: ("exp", _ONE),
    exp.Coalesce: ("coalesce", ("this", "expressions")),
    exp.Least: ("least", ("this", "expressions")),
    exp.Greatest: ("greatest", ("this", "expressions")),
    exp.Nullif: ("nullif", _TWO),
    exp.DPipe: ("concat", _TWO),
    exp.Lower: ("lower", _ONE),
    exp.Upper: ("upper", _ONE),
    exp.Length: ("length", _ONE),
    exp.Left: ("left", _TWO),
    exp.Right: ("right", _TWO),
    exp.Replace: ("replace", ("this", "expression", "replacement")),
    exp.StrPosition: ("strpos", ("this", "substr")),
    exp.StartsWith: ("starts_with", _TWO),
    exp.EndsWith: ("ends_with", _TWO),
    exp.SplitPart: ("split_part", ("this", "delimiter", "part_index")),
}
_TYPES = {
    **{
        name: Type(Kind.INTEGER, limit=2 ** (bits - 1))
        for name, bits in (("TINYINT", 8), ("SMALLINT", 16), ("INT", 32), ("BIGINT", 64))
    },
    **dict.fromkeys(("DOUBLE", "FLOAT"), types.FLOAT),
    **dict.fromkeys(("TEXT", "VARCHAR", "CHAR"), types.TEXT),
    **dict.fromkeys(("TIMESTAMP", "TIMESTAMPNTZ", "DATETIME"), types.TIMESTAMP),
    "BOOLEAN": types.BOOLEAN,
    "DATE": types.DATE,
}


def bind_function(tree: Tree, bind: Bind) -> Expr:
    for family in (_number_function, _text_function):
        if (found := family(tree, bind)) is not None:
            return found
    if type(tree) in _PLAIN:
        op, names = _PLAIN[type(tree)]
        return call(op, *arguments(tree, bind, *names))
    raise unsupported(tree)


def _optional(tree: Tree, bind: Bind, name: str, default: int | str) -> Expr:
    return bind(tree.args[name]) if tree.args.get(name) else literal(default)


def _number_function(tree: Tree, bind: Bind) -> Expr | None:
    match tree:
        case exp.Trunc():
            (value,) = arguments(tree, bind, "this")
            if value.type.kind is Kind.INTEGER:
                return value
            is_negative = call("lt", value, literal(0))
            return call("case", is_negative, call("ceil", value), call("floor", value))
        case exp.Round():
            (value,) = arguments(tree, bind, "this", optional=("decimals",))
            return call("round", value, _optional(tree, bind, "decimals", 0))
        case exp.Log() if not tree.expression:
            return call("log10", *arguments(tree, bind, "this"))
        case exp.Log():
            base_of_log, value = arguments(tree, bind, *_TWO)
            return call("div", call("log10", value), call("log10", base_of_log))
        case exp.WidthBucket():
            names = ("this", "min_value", "max_value", "num_buckets")
            allow(tree, *names)
            return width_bucket(*arguments(tree, bind, *names))
        case exp.Pi():
            return literal(math.pi)
        case exp.Cast():
            allow(tree, "this", "to", "safe")
            value, to = bind(tree.this), named_type(tree.args["to"])
            return _cast(value, to, isinstance(tree, exp.TryCast))
    return None


def _cast(value: Expr, to: Type, may_fail: bool) -> Expr:
    result = cast(value, to)
    is_misspelt = isinstance(value, Literal) and to.is_time and not isinstance(result, Literal)
    if is_misspelt and not may_fail:
        raise QueryError(
            f"this is not a {to.kind}", "Write it as '2024-01-31' or '2024-01-31 23:59:00'."
        )
    return result


def named_type(tree: exp.DataType) -> Type:
    name = getattr(tree.this, "name", "")
    if name in _TYPES and not (tree.expressions and name.startswith(("TIME", "DATE"))):
        return _TYPES[name]
    if name != "DECIMAL":
        raise unsupported(tree, f"the type {text(tree)}")
    sizes = [whole_number(size.this) for size in tree.expressions] or [18, 3]
    digits, scale = (sizes[0] or 0, sizes[1] if sizes[1:] else 0)
    if scale is None or not 0 < digits <= 38 or scale > min(digits, limits.MAX_SCALE):
        remedy = f"Use at most 38 digits, {limits.MAX_SCALE} of them after the point."
        raise unsupported(tree, f"the type {text(tree)}", remedy)
    return Type(Kind.DECIMAL, scale, 10**digits - 1)


def _text_function(tree: Tree, bind: Bind) -> Expr | None:
    match tree:
        case exp.Like() | exp.ILike():
            return like(tree, None, bind)
        case exp.Escape(this=exp.Like() | exp.ILike()):
            return like(tree.this, bind(tree.expression), bind)
        case exp.Concat():
            parts = (cast(part, types.TEXT) for part in arguments(tree, bind, "expressions"))
            return call("concat", *(call("coalesce", part, literal("")) for part in parts))
        case exp.Contains():
            return call("gt", call("strpos", *arguments(tree, bind, *_TWO)), literal(0))
        case exp.Substring():
            (value,) = arguments(tree, bind, "this", optional=("start", "length"))
            length = [bind(tree.args["length"])] if tree.args.get("length") else []
            return call("substring", value, _optional(tree, bind, "start", 1), *length)
        case exp.Trim():
            (value,) = arguments(tree, bind, "this", optional=("expression", "position"))
            op = {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(
                tree.args.get("position") or "", "trim"
            )
            return call(op, value, _optional(tree, bind, "expression", " "))
    return None


def like(tree: Tree, escape: Expr | None, bind: Bind) -> Expr:
    value, pattern = arguments(tree, bind, *_TWO, optional=("negate",))
    if isinstance(tree, exp.ILike):
        value, pattern = call("lower", value), call("lower", pattern)
    if escape is not None and not _escapes_safely(pattern, escape):
        raise QueryError(
            "LIKE … ESCAPE needs a constant pattern that does not end in its escape",
            "Use one ASCII punctuation mark other than % and _ as the escape.",
        )
    result = call("like", value, pattern, *([escape] if escape else []))
    return call("not", result) if tree.args.get("negate") else result


def _escapes_safely(pattern: Expr, escape: Expr) -> bool:
    """An engine rejects a dangling escape only when some row gets that far in the pattern."""
    match pattern, escape:
        case Literal(value=str(written)), Literal(value=str(mark)):
            is_mark = len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in "%_"
            return is_mark and (len(written) - len(written.rstrip(mark))) % 2 == 0
    return False
