"""Dates and timestamps. A step is tested before it is taken, since PostgreSQL's end at 4713 BC."""

from datetime import datetime, timedelta

from dp4sql.algebra.evaluate import MICROSECONDS_IN, MONTHS_IN, SECONDS_IN
from dp4sql.algebra.expressions import Call, Literal
from dp4sql.algebra.zones import shifts_of
from dp4sql.engines.postgres.syntax import between

_DAYS = (datetime.max - datetime.min).days
_FIRST_SECOND = (datetime.min - datetime(1970, 1, 1)) // timedelta(seconds=1)
_SECONDS = (_DAYS + 1) * 86_400
_DAY = MICROSECONDS_IN["day"]
_MONTHS = 12 * 9999


def date_part(call: Call, time: str, unit: str) -> str:
    return f"FLOOR(DATE_PART('{_unit(call)}', CAST({time} AS timestamp)))"


def date_trunc(call: Call, time: str, unit: str) -> str:
    return f"DATE_TRUNC('{_unit(call)}', CAST({time} AS timestamp))"


def date_diff(call: Call, start: str, end: str, unit: str) -> str:
    if (name := _unit(call)) == "microsecond":
        return f"({_microsecond(end)} - {_microsecond(start)})"
    count, size = (_month, MONTHS_IN[name]) if name in MONTHS_IN else (_second, SECONDS_IN[name])
    # The year 1 began on a Monday, so counting from there finds every kind of boundary.
    return f"({count(end)} / {size} - {count(start)} / {size})"


def add_days(call: Call, day: str, amount: str) -> str:
    days = f"CAST({between(amount, -_DAYS, _DAYS)} AS integer)"
    fits = f"{day} - DATE '0001-01-01' + {days} BETWEEN 0 AND {_DAYS}"
    return f"CASE WHEN {fits} THEN {day} + {days} END"


def add_interval(call: Call, time: str, amount: str, unit: str) -> str:
    name = _unit(call)
    if name in MONTHS_IN:
        count, most, size = _month, _MONTHS, MONTHS_IN[name]
    else:
        count, most, size = _microsecond, _SECONDS * 10**6, MICROSECONDS_IN[name]
    n = f"(CAST({between(amount, -most // size, most // size)} AS bigint) * {size})"
    step = (
        f"months => CAST({n} AS integer)"
        if name in MONTHS_IN
        else f"days => CAST({n} / {_DAY} AS integer), secs => {n} % {_DAY} * 0.000001"
    )
    return (
        f"CASE WHEN {count(time)} + {n} BETWEEN 0 AND {most - 1} "
        f"THEN CAST({time} AS timestamp) + MAKE_INTERVAL({step}) END"
    )


def in_zone(call: Call, time: str, zone: str) -> str:
    table = shifts_of(call)
    starts, seconds = (",".join(f'"{entry}"' for entry in column) for column in table)
    place = f"WIDTH_BUCKET(CAST({time} AS timestamp), CAST('{{{starts}}}' AS timestamp[])) + 1"
    step = f"MAKE_INTERVAL(secs => (CAST('{{{seconds}}}' AS integer[]))[{place}])"
    first, last = -table.seconds[0], _SECONDS - 1 - table.seconds[-1]
    return f"CASE WHEN {_second(time)} BETWEEN {first} AND {last} THEN {time} + {step} END"


def _unit(call: Call) -> str:
    unit = call.args[-1]
    assert isinstance(unit, Literal)
    return str(unit.value)


def _month(time: str) -> str:
    """Whole months since the year 1 began."""
    return f"CAST(EXTRACT(year FROM {time}) * 12 + EXTRACT(month FROM {time}) - 13 AS bigint)"


def _microsecond(time: str) -> str:
    """Since the year 1 began."""
    return f"CAST((EXTRACT(epoch FROM {time}) + {-_FIRST_SECOND}) * 1000000 AS bigint)"


def _second(time: str) -> str:
    """Whole seconds since the year 1 began."""
    return f"(CAST(FLOOR(EXTRACT(epoch FROM {time})) AS bigint) + {-_FIRST_SECOND})"
