"""Dates and timestamps, without the session's time zone."""

from collections.abc import Callable
from datetime import date

from dp4sql.algebra.evaluate import MICROSECONDS_IN, MONTHS_IN
from dp4sql.algebra.expressions import Call, Literal
from dp4sql.algebra.types import DATE, Type
from dp4sql.algebra.zones import shifts_of
from dp4sql.engines.emit.far_times import calendar
from dp4sql.engines.spark.values import let, literal_sql, microseconds, whole
from dp4sql.model.schema import Kind

_LENGTHS = {unit: whole(length) for unit, length in MICROSECONDS_IN.items()}
_DAY = _LENGTHS["day"]
_EPOCH = date(1970, 1, 1)
_DAYS_TO_EPOCH = whole(_EPOCH.toordinal() - 1)
_MOST_MONTHS = 10_000 * 12
_CLOCK = {"hour": 24, "minute": 60, "second": 60}
_CALENDAR = {
    "year": "YEAR({})",
    "quarter": "QUARTER({})",
    "month": "MONTH({})",
    "week": "WEEKOFYEAR({})",
    "day": "DAYOFMONTH({})",
    "doy": "DAYOFYEAR({})",
    "dow": "DAYOFWEEK({}) - 1",
    "isodow": "WEEKDAY({}) + 1",
}


def in_calendar(sql: str, of: Type) -> str:
    """NULL outside the years 1 to 9999."""
    low, high = (literal_sql(end, of) for end in calendar(of))
    return f"CASE WHEN {sql} >= {low} AND {sql} <= {high} THEN {sql} END"


def as_date(sql: str, of: Type) -> str:
    if of.kind is Kind.DATE:
        return sql
    return f"DATE_FROM_UNIX_DATE(TRY_CAST({sql} DIV {_DAY} - {_DAYS_TO_EPOCH} AS INT))"


def as_timestamp(sql: str, of: Type) -> str:
    if of.kind is Kind.TIMESTAMP:
        return sql
    return f"TRY_MULTIPLY(UNIX_DATE({sql}) + {_DAYS_TO_EPOCH}, {_DAY})"


def from_instant(sql: str) -> str:
    """Spark's TIMESTAMP_LTZ, as the time in UTC."""
    return f"TRY_ADD(UNIX_MICROS({sql}), {whole(microseconds(_EPOCH))})"


def from_local(sql: str) -> str:
    """Spark's TIMESTAMP_NTZ."""

    def body(t: str) -> str:
        minutes = f"(HOUR({t}) * 60 + MINUTE({t})) * {_LENGTHS['minute']}"
        seconds = f"CAST(EXTRACT(SECOND FROM {t}) * 1000000 AS BIGINT)"
        return f"TRY_ADD({as_timestamp(f'CAST({t} AS DATE)', DATE)}, {minutes} + {seconds})"

    return let(body, sql)


def _unit(call: Call) -> str:
    unit = call.args[-1]
    assert isinstance(unit, Literal)
    return str(unit.value)


def _date_part(call: Call, args: list[str]) -> str:
    unit, of = _unit(call), call.args[0].type
    if unit in _CLOCK:
        return f"({as_timestamp(args[0], of)} DIV {_LENGTHS[unit]} % {_CLOCK[unit]})"
    return _CALENDAR[unit].format(as_date(args[0], of))


def _elapsed(sql: str, of: Type, unit: str) -> str:
    """Whole units since a fixed start. Year 1 began on a Monday, as weeks do."""
    if unit in _LENGTHS:
        return f"({as_timestamp(sql, of)} DIV {_LENGTHS[unit]})"
    months = let(lambda day: f"YEAR({day}) * 12L + MONTH({day}) - 1", as_date(sql, of))
    return f"({months} DIV {MONTHS_IN[unit]})"


def _date_trunc(call: Call, args: list[str]) -> str:
    unit, of = _unit(call), call.args[0].type
    if unit in MONTHS_IN:
        return as_timestamp(f"TRUNC({as_date(args[0], of)}, '{unit}')", DATE)
    return f"TRY_MULTIPLY({_elapsed(args[0], of, unit)}, {_LENGTHS[unit]})"


def _date_diff(call: Call, args: list[str]) -> str:
    start, end = (_elapsed(args[i], call.args[i].type, _unit(call)) for i in (0, 1))
    return f"TRY_SUBTRACT({end}, {start})"


def _add_days(call: Call, args: list[str]) -> str:
    day = f"DATE_FROM_UNIX_DATE(TRY_CAST(TRY_ADD(UNIX_DATE({args[0]}), {args[1]}) AS INT))"
    return let(lambda result: in_calendar(result, DATE), day)


def _add_interval(call: Call, args: list[str]) -> str:
    unit, start = _unit(call), as_timestamp(args[0], call.args[0].type)

    def months_later(t: str, months: str) -> str:
        step = (
            f"CAST(IF({months} BETWEEN -{_MOST_MONTHS} AND {_MOST_MONTHS}, {months}, NULL) AS INT)"
        )
        day = f"ADD_MONTHS({as_date(t, call.type)}, {step})"
        return f"TRY_ADD({as_timestamp(day, DATE)}, {t} % {_DAY})"

    if unit in MONTHS_IN:
        moved = let(months_later, start, f"TRY_MULTIPLY({args[1]}, {MONTHS_IN[unit]})")
    else:
        moved = f"TRY_CAST(TRY_ADD({start}, TRY_MULTIPLY({args[1]}, {_LENGTHS[unit]})) AS BIGINT)"
    return let(lambda result: in_calendar(result, call.type), moved)


def _in_zone(call: Call, args: list[str]) -> str:
    """A binary search in constant arrays. Spark runs out of memory planning one made of CASEs."""
    table = shifts_of(call)
    starts, seconds = (
        f"CAST(SPLIT('{','.join(map(str, column))}', ',') AS ARRAY<BIGINT>)"
        for column in (map(microseconds, table.starts), table.seconds)
    )
    steps = ", ".join(str(2**n) for n in reversed(range(len(table.starts).bit_length())))

    def moved(t: str) -> str:
        further = f"IF({t} >= TRY_ELEMENT_AT({starts}, passed + step), passed + step, passed)"
        passed = f"AGGREGATE(ARRAY({steps}), 0, (passed, step) -> {further})"
        return f"TRY_ADD({t}, TRY_ELEMENT_AT({seconds}, {passed} + 1) * {_LENGTHS['second']})"

    return let(lambda result: in_calendar(result, call.type), let(moved, args[0]))


OPERATORS: dict[str, Callable[[Call, list[str]], str]] = {
    "date_part": _date_part,
    "date_trunc": _date_trunc,
    "date_diff": _date_diff,
    "add_days": _add_days,
    "add_interval": _add_interval,
    "to_local": _in_zone,
    "to_utc": _in_zone,
}
