"""The parts of a date or time, and the names of units."""

from collections.abc import Sequence

from dp4sql.algebra.evaluate import MONTHS_IN, SECONDS_IN
from dp4sql.algebra.expressions import Expr, literal
from dp4sql.algebra.functions import call
from dp4sql.errors import QueryError

_PLAIN = (
    *("year", "quarter", "month", "week", "day", "dow", "isodow", "doy"),
    *("hour", "minute", "second"),
)
PARTS = (*_PLAIN, "epoch", "isoyear", "decade", "microsecond")
PERIODS = (*MONTHS_IN, *SECONDS_IN)
_SPELLINGS = {"dayofweek": "dow", "dayofweekiso": "isodow", "dayofyear": "doy", "mon": "month"}


def unit_named(name: str, allowed: Sequence[str]) -> str:
    singular = name.lower().removesuffix("s")
    if (unit := _SPELLINGS.get(singular, singular)) not in allowed:
        raise QueryError(
            f"{name[:40] or 'this'} is not a unit of time that works here",
            f"Write one of {', '.join(allowed)} as a constant.",
        )
    return unit


def part(time: Expr, unit: str) -> Expr:
    """A whole number: one of `PARTS` other than the epoch, or one that only a format shows."""
    match unit:
        case "isoyear":
            monday = call("date_trunc", time, literal("week"))
            return part(call("add_interval", monday, literal(3), literal("day")), "year")
        case "decade":
            return call("intdiv", part(time, "year"), literal(10))
        case "microsecond":
            start = call("date_trunc", time, literal("minute"))
            since = call("date_diff", start, time, literal(unit))
            return call("mod", call("abs", since), literal(60 * 10**6))
        case "fraction":
            return call("mod", part(time, "microsecond"), literal(10**6))
        case "thousandths":
            return call("intdiv", part(time, "fraction"), literal(1000))
        case "hour of 12":
            later = call("add", part(time, "hour"), literal(11))
            return _from_one(call("mod", later, literal(12)))
        case "half of day":
            return _from_one(call("intdiv", part(time, "hour"), literal(12)))
        case "day from Sunday":
            return _from_one(part(time, "dow"))
        case "week of year" | "week of month":
            day = part(time, "doy" if unit == "week of year" else "day")
            return call("intdiv", call("add", day, literal(6)), literal(7))
    return call("date_part", time, literal(unit))


def _from_one(number: Expr) -> Expr:
    return call("add", number, literal(1))
