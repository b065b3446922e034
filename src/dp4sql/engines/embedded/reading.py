"""How a stored value becomes a value of its declared type."""

import re
from dataclasses import replace

from dp4sql.algebra.types import FLOAT, Type, column_type, stored_type
from dp4sql.engines.embedded.scalars import literal_sql, within_type
from dp4sql.engines.emit.far_times import EARLY, LATE, or_nearest
from dp4sql.engines.emit.scalars import quoted
from dp4sql.limits import MAX_DECIMAL_DIGITS
from dp4sql.model.schema import Attribute, Kind, Table

PLAIN_TEXT = "plain text"
"""The storage type of text that is known to have no collation."""
_DECIMAL = re.compile(r"DECIMAL\((\d+),(\d+)\)")
_DAY = r"\s*\d{4}[-/]\d\d?[-/]\d\d?"
_CLOCK = r"[ T]\d\d?:\d\d(:\d\d(\.\d+)?)?"
_LOCAL_TIME = quoted(rf"{_DAY}({_CLOCK})?\s*")
_ZONED_TIME = quoted(rf"{_DAY}{_CLOCK}(Z| UTC|[+-]\d\d(:?\d\d)?)\s*")


def converted(raw: str, stored_as: str, column: Attribute) -> str:
    """NULL where the value cannot be read. A NaN is a missing value, so it is NULL too."""
    if column.saturates:
        sides = _sides(raw, stored_as)
        return or_nearest(
            _in_calendar(raw, stored_as, column), *sides, Type(column.kind), literal_sql
        )
    if column.kind is Kind.TEXT:
        # A case-blind collation would let one row's own spelling stand for a whole group.
        if stored_as in ("FLOAT", "DOUBLE"):
            raw = f"CASE WHEN NOT ISNAN({raw}) THEN {raw} END"
        return f'(CAST({raw} AS VARCHAR) COLLATE "binary")' if stored_as != PLAIN_TEXT else raw
    if column.kind is Kind.DECIMAL:
        found = _DECIMAL.fullmatch(stored_as)
        # With no digit before its point, 0.5 would be spelt .5 as text.
        fits = found and column.scale == int(found[2]) < int(found[1]) <= MAX_DECIMAL_DIGITS
        return raw if fits else f"TRY_CAST({raw} AS DECIMAL({MAX_DECIMAL_DIGITS}, {column.scale}))"
    if column.kind is Kind.FLOAT:
        # A 4-byte 0.1 is 0.1, and not the nearest 8-byte number to it.
        value = f"TRY_CAST({f'CAST({raw} AS VARCHAR)' if stored_as == 'FLOAT' else raw} AS DOUBLE)"
        return f"CASE WHEN NOT ISNAN({value}) THEN {value} END"
    target = "BIGINT" if column.kind is Kind.INTEGER else column.kind.upper()
    if Type(column.kind).is_time and not stored_as.startswith(("DATE", "TIMESTAMP")):
        return _parsed_time(f"CAST({raw} AS VARCHAR)", target)
    return raw if stored_as == target else f"TRY_CAST({raw} AS {target})"


def _in_calendar(raw: str, stored_as: str, column: Attribute) -> str:
    value = converted(raw, stored_as, replace(column, saturates=False))
    return within_type(value, Type(column.kind))


def _sides(raw: str, stored_as: str) -> tuple[str, str]:
    if stored_as.startswith(("DATE", "TIMESTAMP")):
        return f"{raw} < '1970-01-01'", f"{raw} > '1970-01-01'"
    text = f'LOWER(CAST({raw} AS VARCHAR) COLLATE "binary")'
    return f"REGEXP_MATCHES({text}, '{EARLY}')", f"REGEXP_MATCHES({text}, '{LATE}')"


def _parsed_time(text: str, target: str) -> str:
    """A bare cast would put 31-12-24 in the year 31, and skip a PM or an offset from UTC."""
    text = f'({text} COLLATE "binary")'
    return (
        f"CASE WHEN REGEXP_FULL_MATCH({text}, {_LOCAL_TIME}) THEN TRY_CAST({text} AS {target}) "
        f"WHEN REGEXP_FULL_MATCH({text}, {_ZONED_TIME}) "
        f"THEN TRY_CAST(TRY_CAST({text} AS TIMESTAMPTZ) AS {target}) END"
    )


def _is_unreadable(raw: str, stored_as: str, column: Attribute) -> str:
    """True of a value that is not NULL as stored, but would be lost or changed by reading it."""
    if column.kind is Kind.FLOAT:
        return f"({raw} IS NOT NULL AND TRY_CAST({raw} AS DOUBLE) IS NULL)"
    value = converted(raw, stored_as, column)
    if column.kind in (Kind.DATE, Kind.TIMESTAMP):
        value = within_type(value, Type(column.kind))
    lost = f"{value} IS NULL"
    if stored_as in ("FLOAT", "DOUBLE"):
        lost += f" AND NOT ISNAN({raw})"
    if column.kind is Kind.INTEGER and not stored_as.endswith(("INT", "INTEGER")):
        lost += f" OR TRY_CAST({raw} AS DOUBLE) <> {value}"
    return f"({raw} IS NOT NULL AND ({lost}))"


def clamped(value: str, table: Table, name: str) -> str:
    """CASE leaves a NULL as it is, where LEAST and GREATEST would not."""
    stored, ends = stored_type(table, name), table.clamp(name)
    if ends is None:
        return within_type(value, stored) if stored == FLOAT else value
    low, high = (literal_sql(end, column_type(table, name)) for end in ends)
    return (
        f"CASE WHEN {value} < {low} THEN {low} WHEN {value} > {high} THEN {high} ELSE {value} END"
    )


def survey_conditions(raw: str, stored_as: str, table: Table, name: str) -> list[str]:
    """For each field of a `Survey`, the rows that it counts."""
    column, of = table.columns[name], stored_type(table, name)
    value, unreadable = converted(raw, stored_as, column), _is_unreadable(raw, stored_as, column)
    ends = " AND ".join(literal_sql(end, of) for end in column.range or ())
    listed = ", ".join(literal_sql(option, of) for option in column.values or ())
    # Without a range to move it into, an infinity is read as NULL.
    scanned = within_type(value, of) if of == FLOAT and not table.clamp(name) else value
    is_rounded = column.kind is Kind.DECIMAL and value != raw
    return [
        unreadable,
        f"{scanned} IS NULL AND {unreadable} IS NOT TRUE",
        f"{value} NOT BETWEEN {ends}" if ends else "FALSE",
        f"{value} NOT IN ({listed})" if listed else "FALSE",
        f"ABS(TRY_CAST({raw} AS DOUBLE) - {value}) > 1e-12 * ABS({value})"
        if is_rounded
        else "FALSE",
        f"{_in_calendar(raw, stored_as, column)} IS NULL AND {value} IS NOT NULL"
        if column.saturates
        else "FALSE",
    ]
