"""Intervals. As in PostgreSQL, months, days and the time within a day are kept apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import partial, reduce

from dp4sql.algebra.casts import cast
from dp4sql.algebra.evaluate import MICROSECONDS_IN, MONTHS_IN
from dp4sql.algebra.expressions import Expr, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BIGINT, TIMESTAMP
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind
from dp4sql.sql.times.zones import Zone, to_local, to_utc

_DAYS_IN = {"day": 1, "week": 7}
_CLOCK = {unit: n for unit, n in MICROSECONDS_IN.items() if unit not in _DAYS_IN}
_MICROSECOND, _DAY = literal("microsecond"), literal(MICROSECONDS_IN["day"])
_COMPARED = {
    **MICROSECONDS_IN,
    **{u: 30 * n * MICROSECONDS_IN["day"] for u, n in MONTHS_IN.items()},
}
_YEAR_PAST_ITS_MONTHS = 453_600
"""In seconds: a year has 365.25 days, and a month 30."""


@dataclass(frozen=True)
class Interval:
    terms: tuple[tuple[Expr, str], ...]
    """Whole numbers of units, to be added up."""
    length: Expr | None = None
    """The seconds that the terms were derived from, if they were."""

    @staticmethod
    def lasting(seconds: Expr) -> "Interval":
        total = microseconds(seconds)
        terms = (call("intdiv", total, _DAY), "day"), (call("mod", total, _DAY), "microsecond")
        return Interval(terms, seconds)

    @property
    def has_months(self) -> bool:
        return any(unit in MONTHS_IN for _, unit in self.terms)

    @property
    def seconds(self) -> Expr:
        """By which intervals are compared."""
        return self.length or _as_seconds(self._total(_COMPARED))

    @property
    def totals(self) -> tuple[Expr, ...]:
        """Months, days and microseconds."""
        return tuple(map(self._total, (MONTHS_IN, _DAYS_IN, _CLOCK)))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.terms + other.terms)

    def __neg__(self) -> "Interval":
        terms = tuple((call("neg", amount), unit) for amount, unit in self.terms)
        return Interval(terms, self.length and call("neg", self.length))

    def scaled(self, op: str, factor: Expr) -> "Interval":
        """By `mul` or `div`. A fraction of a day becomes hours."""
        if op == "mul" and factor.type.kind is Kind.INTEGER:
            return Interval(tuple((call(op, amount, factor), unit) for amount, unit in self.terms))
        self.refuse_months("divided, or multiplied by a fraction")
        length = call(op, self.seconds, factor)
        days = call("intdiv", microseconds(call(op, self._total(_DAYS_IN), factor)), literal(10**6))
        rest = call("sub", microseconds(length), call("mul", days, _DAY))
        return Interval(((days, "day"), (rest, "microsecond")), length)

    def refuse_months(self, used: str) -> None:
        if self.has_months:
            raise QueryError(
                f"an interval of months or years, as AGE gives, cannot be {used}",
                "Add it to a time, compare it, or take it apart, as in EXTRACT(year FROM AGE(…)).",
            )

    def after(self, time: Expr, zone: Zone = 0) -> Expr:
        """Months go first and all at once, since each step may cut a date to the end of its month.

        They and days count on the zone's calendar.
        """
        if self.length and isinstance(zone, int):
            return call("add_interval", time, microseconds(self.length), _MICROSECOND)
        for units, unit in ((MONTHS_IN, "month"), (_DAYS_IN, "day"), (_CLOCK, "microsecond")):
            if own := [term for term in self.terms if term[1] in units]:
                amount, name = own[0] if len(own) == 1 else (self._total(units), unit)
                is_steady = units is _CLOCK or (units is _DAYS_IN and isinstance(zone, int))
                if is_steady or zone == 0:
                    time = call("add_interval", time, amount, literal(name))
                    continue
                local = call("add_interval", to_local(time, zone), amount, literal(name))
                # The way there and back would move an instant of the hour that repeats.
                time = call("case", call("eq", amount, literal(0)), time, to_utc(local, zone))
        return time

    def part(self, unit: str) -> Expr:
        months, days, clock = self.totals
        years = call("intdiv", months, literal(12))
        match unit:
            case "epoch" if self.has_months:
                return call("add", self.seconds, call("mul", years, literal(_YEAR_PAST_ITS_MONTHS)))
            case "epoch":
                return self.seconds
            case "year":
                return years
            case "month":
                return call("mod", months, literal(12))
            case "day":
                return days
            case "hour":
                return call("intdiv", clock, literal(_CLOCK[unit]))
            case "minute" | "second":
                return call("mod", call("intdiv", clock, literal(_CLOCK[unit])), literal(60))
            case "microsecond":
                return call("mod", clock, literal(_CLOCK["minute"]))
        raise QueryError(
            f"an interval has no {unit}", "Use epoch, year, month, day, hour, minute or second."
        )

    def _total(self, sizes: Mapping[str, int]) -> Expr:
        """Zero for a part that it lacks, unless it is NULL."""
        own = [(n, sizes[unit]) for n, unit in self.terms if unit in sizes]
        others = [(n, 0) for n, unit in self.terms if unit not in sizes and _may_be_null(n)]
        kept = own if self.length and own else own + others
        parts = [n if size == 1 else call("mul", n, literal(size)) for n, size in kept]
        return reduce(partial(call, "add"), parts) if parts else literal(0)


def _may_be_null(amount: Expr) -> bool:
    return getattr(amount, "value", None) is None


def microseconds(seconds: Expr) -> Expr:
    return cast(call("mul", seconds, literal(10**6)), BIGINT)


def _as_seconds(microseconds: Expr) -> Expr:
    return call("mul", microseconds, literal(Decimal("0.000001")))


def seconds_between(start: Expr, end: Expr) -> Expr:
    return _as_seconds(call("date_diff", start, end, _MICROSECOND))


def age(end: Expr, start: Expr) -> Interval:
    """Field by field. A month that is borrowed has the days of the earlier time's."""
    start, end = cast(start, TIMESTAMP), cast(end, TIMESTAMP)
    sign, month = call("sign", call("date_diff", start, end, _MICROSECOND)), literal("month")

    def into_month(time: Expr) -> Expr:
        return call("date_diff", call("date_trunc", time, month), time, _MICROSECOND)

    rest = call("sub", into_month(end), into_month(start))
    borrowed = call("case", call("lt", call("mul", sign, rest), literal(0)), sign, literal(0))
    first = call("date_trunc", call("least", start, end), month)
    # The year 9999 has no next month.
    next_first = call("add_interval", first, literal(1), month)
    days = call("coalesce", call("date_diff", first, next_first, literal("day")), literal(31))
    days = call("greatest", literal(28), call("least", days, literal(31)))
    rest = call("add", rest, call("mul", call("mul", borrowed, days), _DAY))
    months = call("sub", call("date_diff", start, end, month), borrowed)
    within = (call("intdiv", rest, _DAY), "day"), (call("mod", rest, _DAY), "microsecond")
    return Interval(((months, "month"), *within))
