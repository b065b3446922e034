"""The date and time functions that are accepted, by their syntax."""

import re
from collections.abc import Sequence

from sqlglot import exp

from dp4sql.algebra import types
from dp4sql.algebra.casts import cast
from dp4sql.algebra.evaluate import MONTHS_IN, SECONDS_IN
from dp4sql.algebra.expressions import Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.errors import QueryError
from dp4sql.model.today import today
from dp4sql.sql.syntax import Bind, Tree, allow, arguments, unsupported, unwrapped

_PARTS: dict[type[Tree], str] = {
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
_PART_UNITS = tuple(dict.fromkeys(_PARTS.values()))
_PERIODS = (*MONTHS_IN, *SECONDS_IN)
_SPELLINGS = {"dayofweek": "dow", "dayofweekiso": "isodow", "dayofyear": "doy", "mon": "month"}
_INTERVAL_PART = re.compile(r"\s*([+-]?[0-9]{1,18})\s*([a-zA-Z]+)\s*")
_NUMBER_CODES = {
    **{"%Y": ("year", 4), "%y": ("year", 2), "%m": ("month", 2), "%d": ("day", 2)},
    **{"%j": ("doy", 3), "%H": ("hour", 2), "%M": ("minute", 2), "%S": ("second", 2)},
}
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NAME_CODES = {
    "%B": ("month", _MONTHS),
    "%b": ("month", tuple(name[:3] for name in _MONTHS)),
    "%A": ("isodow", _DAYS),
    "%a": ("isodow", tuple(name[:3] for name in _DAYS)),
}


def date_function(tree: Tree, bind: Bind) -> Expr | None:
    if type(tree) in _PARTS:
        return _part(arguments(tree, bind, "this")[0], _PARTS[type(tree)])
    match tree:
        case exp.Add(this=a, expression=b) if _is_interval(a):
            return _shifted(bind(b), a, 1, bind)
        case exp.Add() | exp.Sub() | exp.DateAdd() if _is_interval(tree.expression):
            allow(tree, "this", "expression")
            sign = -1 if isinstance(tree, exp.Sub) else 1
            return _shifted(bind(tree.this), tree.expression, sign, bind)
        case exp.Extract():
            return _part(bind(tree.expression), _unit(tree.this, _PART_UNITS))
        case exp.Anonymous(expressions=[unit, value]) if re.fullmatch("(?i)date_?part", tree.name):
            return _part(bind(value), _unit(unit, _PART_UNITS))
        case exp.DateTrunc() | exp.TimestampTrunc():
            (moment,) = arguments(tree, bind, "this", optional=("unit", "unabbreviate"))
            return call("date_trunc", moment, literal(_unit(tree.args.get("unit"), _PERIODS)))
        case exp.DateDiff():
            end, start = arguments(tree, bind, "this", "expression", optional=("unit",))
            if (period := _unit(tree.args.get("unit"), _PERIODS)) == "week":
                return call("intdiv", call("date_diff", start, end, literal("day")), literal(7))
            return call("date_diff", start, end, literal(period))
        case exp.Date():
            return cast(arguments(tree, bind, "this")[0], types.DATE)
        case exp.TimeToStr():
            return _formatted(*arguments(tree, bind, "this", "format"))
        case exp.Monthname() | exp.Dayname():
            code = "%B" if isinstance(tree, exp.Monthname) else "%A"
            return _formatted(arguments(tree, bind, "this")[0], literal(code))
        case exp.CurrentDate():
            allow(tree)
            return literal(today())
        case exp.CurrentTimestamp() | exp.ToChar():
            raise unsupported(tree, remedy="CURRENT_DATE and STRFTIME are.")
        case exp.Interval():
            raise unsupported(tree, "an INTERVAL on its own", "Add it to a date, or subtract it.")
    return None


def _part(moment: Expr, unit: str) -> Expr:
    return call("date_part", moment, literal(unit))


def _unit(written: object, allowed: Sequence[str]) -> str:
    if isinstance(written, exp.Var | exp.Literal):
        written = written.name
    name = written if isinstance(written, str) else ""
    singular = name.lower().removesuffix("s")
    if (unit := _SPELLINGS.get(singular, singular)) not in allowed:
        raise QueryError(
            f"{name[:40] or 'this'} is not a unit of time that works here",
            f"Write one of {', '.join(allowed)} as a constant.",
        )
    return unit


def _is_interval(tree: Tree) -> bool:
    return isinstance(unwrapped(tree), exp.Interval)


def _shifted(moment: Expr, interval: Tree, sign: int, bind: Bind) -> Expr:
    allow(interval := unwrapped(interval), "this", "unit")
    amount, unit = interval.this, interval.args.get("unit")
    if not isinstance(amount, exp.Literal):
        count = bind(amount) if sign == 1 else call("neg", bind(amount))
        return call("add_interval", moment, count, literal(_unit(unit, _PERIODS)))
    written = f"{amount.name} {unit.name if unit else ''}"
    if len(written) > 200 or _INTERVAL_PART.sub("", written):
        raise QueryError("this is not an interval", "Write INTERVAL '1 year 2 days', or the like.")
    parts = [(sign * int(n), _unit(u, _PERIODS)) for n, u in _INTERVAL_PART.findall(written)]
    # Months go first and all at once, since each step may cut a date to the end of its month.
    months = [n * MONTHS_IN[period] for n, period in parts if period in MONTHS_IN]
    steps = [(sum(months), "month")] * bool(months) + [p for p in parts if p[1] in SECONDS_IN]
    for n, period in steps:
        moment = call("add_interval", moment, literal(n), literal(period))
    return moment


def _formatted(moment: Expr, pattern: Expr) -> Expr:
    """STRFTIME, spelt out in parts, so that the groups of a formatted date can be listed."""
    if isinstance(moment, Literal) and isinstance(moment.value, str) and "%" in moment.value:
        moment, pattern = pattern, moment
    written = pattern.value if isinstance(pattern, Literal) else None
    pieces = re.findall(r"(?s)%.?|[^%]+", written) if isinstance(written, str) else []
    codes = [piece for piece in pieces if piece.startswith("%") and piece != "%%"]
    if not codes or not set(codes) <= {*_NUMBER_CODES, *_NAME_CODES}:
        raise QueryError(
            "this format of a date is not supported",
            f"Use a constant with some of {' '.join([*_NUMBER_CODES, *_NAME_CODES])}.",
        )
    return call("concat", *(_piece(moment, piece) for piece in pieces))


def _piece(moment: Expr, piece: str) -> Expr:
    if piece in _NUMBER_CODES:
        unit, width = _NUMBER_CODES[piece]
        return call("right", call("concat", literal("000"), _part(moment, unit)), literal(width))
    if piece in _NAME_CODES:
        unit, names = _NAME_CODES[piece]
        return call("split_part", literal(" ".join(names)), literal(" "), _part(moment, unit))
    return literal(piece.replace("%%", "%"))
