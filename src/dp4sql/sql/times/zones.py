"""Time zones by name, and moving a time between one of them and UTC."""

import re
from datetime import date, datetime, timedelta
from functools import cache
from typing import TypeAlias
from zoneinfo import available_timezones

from dp4sql.algebra.casts import cast
from dp4sql.algebra.evaluate import SECONDS_IN, apply
from dp4sql.algebra.expressions import Call, Expr, Literal, conjoin, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import DATE, TIMESTAMP
from dp4sql.algebra.zones import EPOCH, INVERSES, is_near_change, shifts
from dp4sql.errors import QueryError
from dp4sql.sql.language import Language

Zone: TypeAlias = str | int
"""A name of the IANA database, or fixed seconds east of Greenwich."""

_UTC = re.compile(r"(?i)z|(etc/)?(utc|uct|gmt|zulu|universal|greenwich)")
_OFFSET = re.compile(r"(?i)(utc|gmt|<[+-][0-9:]+>)?([+-]?)([0-9]{1,2})(?::([0-5][0-9]))?")
_MIRRORED = {"eq": "eq", "lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_SLACK = timedelta(days=2)
"""More than an offset and the truncation to a date together."""


def zone_named(name: str) -> Zone:
    """As in PostgreSQL and POSIX, `UTC+2` and `+02:00` lie west of Greenwich."""
    if _UTC.fullmatch(name):
        return 0
    if (found := _OFFSET.fullmatch(name)) and int(found[3]) < 24:
        return (1 if found[2] == "-" else -1) * (int(found[3]) * 3600 + int(found[4] or 0) * 60)
    if (known := _names().get(name.lower())) is None:
        raise QueryError(
            f"the time zone {name[:40]!r} is not known",
            "Use 'UTC', or a name with a region, such as 'Europe/Paris'.",
        )
    starts, offsets = shifts("to_local", known)
    return known if starts else offsets[0]


def session_zone(language: Language) -> Zone:
    """A bare number of hours is the one form that `SET TIME ZONE` counts eastwards."""
    if re.fullmatch(r"[+-]?(1[0-5]|0?[0-9])(\.[0-9]{1,2})?", language.time_zone):
        return round(float(language.time_zone) * 3600)
    return zone_named(language.time_zone)


@cache
def _names() -> dict[str, str]:
    """Not `CET` and its like, which to PostgreSQL have no summer time, nor the host's own zone."""
    return {n.lower(): n for n in available_timezones() if len(n) > 3 and n != "localtime"}


def to_local(instant: Expr, zone: Zone) -> Expr:
    return (
        _moved(instant, zone) if isinstance(zone, int) else call("to_local", instant, literal(zone))
    )


def to_utc(local: Expr, zone: Zone) -> Expr:
    return _moved(local, -zone) if isinstance(zone, int) else call("to_utc", local, literal(zone))


def _moved(time: Expr, seconds: int) -> Expr:
    if not seconds:
        return cast(time, TIMESTAMP)
    return call("add_interval", time, literal(seconds), literal("second"))


def truncated(instant: Expr, unit: str, zone: Zone) -> Expr:
    """The instant at which the zone's period starts. An hour that repeats stays two hours."""
    if isinstance(zone, int) or unit not in ("hour", "minute", "second"):
        return to_utc(call("date_trunc", to_local(instant, zone), literal(unit)), zone)
    starts, offsets = shifts("to_local", zone)
    recent = offsets[sum(start <= EPOCH for start in starts) :]
    if len(odd := {offset % SECONDS_IN[unit] for offset in recent}) == 1:
        return truncated(instant, unit, odd.pop())
    local = to_local(instant, zone)
    back = call(
        "date_diff", local, call("date_trunc", local, literal(unit)), literal("microsecond")
    )
    return call("add_interval", instant, back, literal("microsecond"))


def on_stored_clock(condition: Expr) -> Expr:
    """Takes a comparison with a constant to the column's own clock, where bins and periods see it.

    Near a change of offset that could alter it, so there it gains a wider bound that it implies.
    """
    if not isinstance(condition, Call):
        return condition
    if condition.op == "and":
        return conjoin(map(on_stored_clock, condition.args))
    if condition.op not in _MIRRORED:
        return condition
    op, (time, other) = condition.op, condition.args
    if isinstance(time, Literal):
        op, time, other = _MIRRORED[op], other, time
    is_day = isinstance(time, Call) and time.op == "cast" and time.type == DATE
    moved = time.args[0] if isinstance(time, Call) and is_day else time
    if not (isinstance(moved, Call) and moved.op in INVERSES and isinstance(other, Literal)):
        return condition
    if not isinstance(other.value, date) or not date.min.year < other.value.year < date.max.year:
        return condition
    inner, zone = moved.args
    assert isinstance(zone, Literal)
    limit = datetime.fromisoformat(other.value.isoformat())
    back = apply(Call(INVERSES[moved.op], (), TIMESTAMP), [limit, zone.value])
    assert isinstance(back, datetime)
    if not is_day and not is_near_change(limit if moved.op == "to_utc" else back, str(zone.value)):
        return on_stored_clock(call(op, inner, literal(back)))
    bounds = [("ge", back - _SLACK)] * (op not in ("lt", "le"))
    bounds += [("le", back + _SLACK)] * (op not in ("gt", "ge"))
    return conjoin([condition, *(on_stored_clock(call(o, inner, literal(b))) for o, b in bounds)])
