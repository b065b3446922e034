"""Reads intervals, and times with an offset, from constant texts."""

import re
from fractions import Fraction

from dp4sql.algebra.evaluate import MICROSECONDS_IN, MONTHS_IN
from dp4sql.algebra.expressions import literal
from dp4sql.errors import QueryError
from dp4sql.sql.times.intervals import Interval
from dp4sql.sql.times.zones import Zone, zone_named

_LONGEST = 200
_UNITS = {
    **{name: (name, 1) for name in (*MONTHS_IN, *MICROSECONDS_IN)},
    **{"y": ("year", 1), "yr": ("year", 1), "mon": ("month", 1), "w": ("week", 1)},
    **{"d": ("day", 1), "h": ("hour", 1), "hr": ("hour", 1), "m": ("minute", 1)},
    **{"min": ("minute", 1), "s": ("second", 1), "sec": ("second", 1), "us": ("microsecond", 1)},
    **dict.fromkeys(("ms", "msec", "millisecond"), ("microsecond", 1000)),
    "decade": ("year", 10),
}
_NUMBER = r"[0-9]{1,18}(?:\.[0-9]{1,18})?"
_TERM = re.compile(
    rf"\s*([+-]?)(?:({_NUMBER})\s*([a-z]+)|([0-9]{{1,9}}):([0-5]?[0-9])(?::({_NUMBER}))?(?![0-9:.]))\s*"
)
_ISO_UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
_ISO = re.compile("p{0}y)?{0}m)?{0}w)?{0}d)?(?:t{0}h)?{0}m)?{0}s)?)?".format(f"(?:(-?{_NUMBER})"))
_MOMENT = re.compile(
    r"\s*(\d{4})-(\d\d?)-(\d\d?)(?:[ T](\d\d?):(\d\d)(?::(\d\d)(\.\d{1,6})?0*)?)?"
    r"\s*(?:([+-])(0?\d|1[0-5])(?::?([0-5]\d)(?::([0-5]\d))?)?|(Z|UTC|GMT|\w+/[\w/+-]+))?\s*",
    re.ASCII,
)


def read_interval(text: str) -> Interval:
    written = text.strip().lower() if len(text) <= _LONGEST else ""
    if iso := _ISO.fullmatch(written):
        written = " ".join(f"{n} {u}" for n, u in zip(iso.groups(), _ISO_UNITS, strict=True) if n)
    terms, is_past = written.removeprefix("@").removesuffix(" ago"), written.endswith(" ago")
    if not terms or _TERM.sub("", terms):
        raise QueryError("this is not an interval", "Write INTERVAL '1 year 2 days', or the like.")
    found: list[tuple[int, str]] = []
    for sign, number, unit, *clock in _TERM.findall(terms):
        parts = [(number, unit)] if number else zip(clock, _ISO_UNITS[-3:], strict=True)
        factor = -1 if (sign == "-") != is_past else 1
        found += [t for n, name in parts if n for t in _whole(factor * Fraction(n), name)]
    return Interval(tuple((literal(amount), unit) for amount, unit in found))


def interval_unit(name: str) -> tuple[str, int]:
    """A unit of the algebra, and how many of it."""
    if not (found := _UNITS.get(name.lower()) or _UNITS.get(name.lower().removesuffix("s"))):
        raise QueryError(
            f"{name[:40] or 'this'} is not a unit of time that works here",
            f"Write one of {', '.join([*MONTHS_IN, *MICROSECONDS_IN])}.",
        )
    return found


def _whole(amount: Fraction, name: str) -> list[tuple[int, str]]:
    unit, size = interval_unit(name)
    amount *= size
    if amount.denominator == 1:
        return [(int(amount), unit)]
    if unit in MONTHS_IN:
        if (months := amount * MONTHS_IN[unit]).denominator > 1:
            raise QueryError("a fraction of a month is not supported", "Write it in days.")
        return [(int(months), "month")]
    total, day = round(amount * MICROSECONDS_IN[unit]), MICROSECONDS_IN["day"]
    days = int(Fraction(total, day)) if unit in ("day", "week") else 0
    return [(days, "day"), (total - days * day, "microsecond")]


def split_zone(text: str) -> tuple[str, Zone | None]:
    """A time in its plain spelling, and the zone that it names. Any other text stays as it is."""
    if len(text) > _LONGEST or not (found := _MOMENT.fullmatch(text)):
        return text, None
    *fields, fraction, sign, hours, minutes, seconds, name = found.groups("")
    plain = "{}-{:0>2}-{:0>2} {:0>2}:{:0>2}:{:0>2}".format(*fields) + fraction
    if sign:
        offset = int(hours) * 3600 + int(minutes or 0) * 60 + int(seconds or 0)
        return plain, -offset if sign == "-" else offset
    return plain, zone_named(name) if name else None
