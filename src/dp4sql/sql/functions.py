"""The scalar functions and operators that are accepted, by their syntax."""

import re
from collections.abc import Callable
from datetime import date
from typing import TypeAlias

from sqlglot import exp

from dp4sql import limits
from dp4sql.algebra import types
from dp4sql.algebra.casts import cast
from dp4sql.algebra.evaluate import MONTHS_IN, SECONDS_IN
from dp4sql.algebra.expressions import Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import Type
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.sql.syntax import Tree, allow, text, unsupported, unwrapped, whole_number

Bind: TypeAlias = Callable[[Tree], Expr]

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
# Flags that sqlglot sets by dialect, to say that a function behaves as DuckDB's does.
_DIALECT_FLAGS = ("safe", "ignore_nulls", "coalesce", "date_part_boundary", "input_type_preserved")
_DATE_PARTS: dict[type[Tree], str] = {
    exp.Year: "year",
    exp.Quarter: "quarter",
    exp.Month: "month",
    exp.Week: "week",
    exp.WeekOfYear: "week",
    exp.Day: "day",
    exp.DayOfMonth: "day",
    exp.DayOfWeek: "dow",
    exp.DayOfWeekIso: "isodow",
    exp.DayOfYear: "doy",
    exp.Hour: "hour",
    exp.Minute: "minute",
    exp.Second: "second",
}
_UNIT_SPELLINGS = {"dayofweek": "dow", "dayofweekiso": "isodow", "dayofyear": "doy", "mon": "month"}
_PERIODS = (*MONTHS_IN, *SECONDS_IN)
_INTERVAL_PART = re.compile(r"\s*([+-]?[0-9]{1,18})\s*([a-zA-Z]+)\s*")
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
    if type(tree) in _PLAIN:
        op, names = _PLAIN[type(tree)]
        return call(op, *_arguments(tree, bind, *names))
    if type(tree) in _DATE_PARTS:
        return call("date_part", *_arguments(tree, bind, "this"), literal(_DATE_PARTS[type(tree)]))
    for family in (_number_function, _text_function, _date_function):
        if (found := family(tree, bind)) is not None:
            return found
    raise unsupported(tree)


def _arguments(tree: Tree, bind: Bind, *names: str, optional: tuple[str, ...] = ()) -> list[Expr]:
    allow(tree, *names, *optional, *_DIALECT_FLAGS)
    found = []
    for name in names:
        value = tree.args.get(name)
        if value is None and name != "expressions":
            raise QueryError(f"{text(tree)[:60]} lacks an argument", "Add it.")
        found += [bind(part) for part in (value if isinstance(value, list) else [value]) if part]
    return found


def _optional(tree: Tree, bind: Bind, name: str, default: int | str) -> Expr:
    return bind(tree.args[name]) if tree.args.get(name) else literal(default)


def _number_function(tree: Tree, bind: Bind) -> Expr | None:
    match tree:
        case exp.Add() | exp.Sub():
            sign, base, other = -1 if isinstance(tree, exp.Sub) else 1, tree.this, tree.expression
            if sign == 1 and isinstance(unwrapped(base), exp.Interval):
                base, other = other, base
            if isinstance(interval := unwrapped(other), exp.Interval):
                return _shifted(bind(base), interval, sign, bind)
            return call("add" if sign == 1 else "sub", bind(base), bind(other))
        case exp.Round():
            (value,) = _arguments(tree, bind, "this", optional=("decimals",))
            return call("round", value, _optional(tree, bind, "decimals", 0))
        case exp.Log() if not tree.expression:
            return call("log10", *_arguments(tree, bind, "this"))
        case exp.Log():
            base_of_log, value = _arguments(tree, bind, *_TWO)
            return call("div", call("log10", value), call("log10", base_of_log))
        case exp.Cast():
            allow(tree, "this", "to", "safe")
            return _cast(bind(tree.this), _type(tree.args["to"]), isinstance(tree, exp.TryCast))
    return None


def _cast(value: Expr, to: Type, may_fail: bool) -> Expr:
    result = cast(value, to)
    is_misspelt = isinstance(value, Literal) and to.is_time and not isinstance(result, Literal)
    if is_misspelt and not may_fail:
        raise QueryError(
            f"this is not a {to.kind}", "Write it as '2024-01-31' or '2024-01-31 23:59:00'."
        )
    return result


def _type(tree: exp.DataType) -> Type:
    name = getattr(tree.this, "name", "")
    if name in _TYPES and not (tree.expressions and name.startswith(("TIME", "DATE"))):
        return _TYPES[name]
    if name != "DECIMAL":
        raise unsupported(tree, f"the type {text(tree)}")
    digits, scale = (
        [*(whole_number(p.this) for p in tree.expressions), 0][:2] if tree.expressions else (18, 3)
    )
    if (
        digits is None
        or scale is None
        or not scale <= min(digits, limits.MAX_SCALE)
        or not 0 < digits <= 38
    ):
        remedy = f"Use at most 38 digits, {limits.MAX_SCALE} of them after the point."
        raise unsupported(tree, f"the type {text(tree)}", remedy)
    return Type(Kind.DECIMAL, scale, 10**digits - 1)


def _text_function(tree: Tree, bind: Bind) -> Expr | None:
    match tree:
        case exp.Like() | exp.ILike():
            return _like(tree, None, bind)
        case exp.Escape(this=exp.Like() | exp.ILike()):
            return _like(tree.this, bind(tree.expression), bind)
        case exp.Concat():
            parts = (cast(part, types.TEXT) for part in _arguments(tree, bind, "expressions"))
            return call("concat", *(call("coalesce", part, literal("")) for part in parts))
        case exp.Contains():
            return call("gt", call("strpos", *_arguments(tree, bind, *_TWO)), literal(0))
        case exp.Substring():
            (value,) = _arguments(tree, bind, "this", optional=("start", "length"))
            length = [bind(tree.args["length"])] if tree.args.get("length") else []
            return call("substring", value, _optional(tree, bind, "start", 1), *length)
        case exp.Trim():
            (value,) = _arguments(tree, bind, "this", optional=("expression", "position"))
            op = {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(
                tree.args.get("position") or "", "trim"
            )
            return call(op, value, _optional(tree, bind, "expression", " "))
    return None


def _like(tree: Tree, escape: Expr | None, bind: Bind) -> Expr:
    value, pattern = _arguments(tree, bind, *_TWO, optional=("negate",))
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


def _date_function(tree: Tree, bind: Bind) -> Expr | None:
    match tree:
        case exp.Extract():
            return call(
                "date_part", bind(tree.expression), _unit(tree.this, tuple(_DATE_PARTS.values()))
            )
        case exp.Anonymous(expressions=[unit, value]) if tree.name.lower() in (
            "date_part",
            "datepart",
        ):
            return call("date_part", bind(value), _unit(unit, tuple(_DATE_PARTS.values())))
        case exp.DateTrunc() | exp.TimestampTrunc():
            (moment,) = _arguments(tree, bind, "this", optional=("unit", "unabbreviate"))
            return call("date_trunc", moment, _unit(tree.args["unit"], _PERIODS))
        case exp.DateDiff() if tree.args.get("unit"):
            end, start = _arguments(tree, bind, *_TWO, optional=("unit",))
            if (period := _unit(tree.args["unit"], _PERIODS)).value == "week":
                return call("intdiv", call("date_diff", start, end, literal("day")), literal(7))
            return call("date_diff", start, end, period)
        case exp.CurrentDate():
            allow(tree)
            return literal(date.today())
        case exp.TimeToStr():
            raise unsupported(tree, remedy="Use DATE_TRUNC or EXTRACT, or CAST the date to text.")
        case exp.Interval():
            raise unsupported(tree, "an INTERVAL on its own", "Add it to a date, or subtract it.")
    return None


def _unit(tree: Tree | str, allowed: tuple[str, ...]) -> Literal:
    name = (
        tree
        if isinstance(tree, str)
        else tree.name
        if isinstance(tree, exp.Var | exp.Literal)
        else ""
    )
    singular = name.lower().removesuffix("s")
    if (unit := _UNIT_SPELLINGS.get(singular, singular)) not in allowed:
        raise QueryError(
            f"{name[:40] or 'this'} is not a unit of time that works here",
            f"Use one of {', '.join(dict.fromkeys(allowed))}.",
        )
    return literal(unit)


def _shifted(moment: Expr, interval: exp.Interval, sign: int, bind: Bind) -> Expr:
    allow(interval, "this", "unit")
    amount, unit = interval.this, interval.args.get("unit")
    parts: list[tuple[Expr, Literal]]
    if isinstance(amount, exp.Literal):
        written = f"{amount.name} {unit.name if unit else ''}"
        if _INTERVAL_PART.sub("", written[:200]) or len(written) > 200:
            raise QueryError(
                "this is not an interval", "Write INTERVAL 3 MONTH or INTERVAL '1 year 2 days'."
            )
        parts = [(literal(int(n)), _unit(u, _PERIODS)) for n, u in _INTERVAL_PART.findall(written)]
    else:
        parts = [(bind(amount), _unit(unit or "", _PERIODS))]
    if len(parts) > 1:
        # Months go first and all at once, since each step may cut a date to the end of its month.
        months = sum(n.value * MONTHS_IN.get(str(u.value), 0) for n, u in parts)  # type: ignore[union-attr,operator,misc]
        parts = [
            (literal(months), literal("month")),
            *(p for p in parts if p[1].value in SECONDS_IN),
        ]
    for count, period in parts:
        moment = call("add_interval", moment, count if sign == 1 else call("neg", count), period)
    return moment
