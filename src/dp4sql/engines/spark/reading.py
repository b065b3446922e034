"""How a stored value becomes a value of its declared type."""

from typing import NamedTuple

from dp4sql.algebra.types import DATE, FLOAT, TEXT, TIMESTAMP, Type, column_type, stored_type
from dp4sql.engines.emit.far_times import EARLY, LATE, or_nearest
from dp4sql.engines.spark import times
from dp4sql.engines.spark.casts import as_float, cast_sql
from dp4sql.engines.spark.numbers import carried, finite
from dp4sql.engines.spark.values import as_text, literal_sql, string
from dp4sql.limits import MAX_DECIMAL_DIGITS
from dp4sql.model.schema import Kind, Table

_INTEGERS = ("tinyint", "smallint", "int", "bigint")
_FLOATS = ("float", "double")
_TIMES = ("date", "timestamp", "timestamp_ltz", "timestamp_ntz")


class StoredColumn(NamedTuple):
    sql: str
    type: str
    """As Spark's DESCRIBE spells it."""


def converted(column: StoredColumn, to: Type) -> str:
    """NULL where the value cannot be read. A NaN is a missing value, so it is NULL too."""
    raw, stored_as = column
    is_exact = stored_as in _INTEGERS or stored_as.startswith("decimal")
    if stored_as in _TIMES and (to.is_time or to.kind is Kind.TEXT):
        return cast_sql(*_time(column), to)
    if to.kind is Kind.FLOAT:
        # A 4-byte 0.1 is 0.1, and not the nearest 8-byte number to it.
        source = raw if is_exact or stored_as == "double" else as_text(raw)
        return f"NANVL(TRY_CAST({source} AS DOUBLE), NULL)"
    if stored_as in _FLOATS and not to.is_time:
        return cast_sql(finite(converted(column, FLOAT)), FLOAT, to)
    if is_exact and to.kind is Kind.DECIMAL:
        # Both precisions are small enough that Spark keeps every digit of the product.
        fitted = f"TRY_CAST({raw} AS DECIMAL({MAX_DECIMAL_DIGITS}, {to.scale}))"
        return carried(f"TRY_MULTIPLY({fitted}, {10**to.scale}BD)", to)
    if to.kind is Kind.BOOLEAN and (is_exact or stored_as == "boolean"):
        return f"TRY_CAST({raw} AS BOOLEAN)"
    if to.kind is Kind.INTEGER and (is_exact or stored_as == "boolean"):
        return carried(raw, to)
    return as_text(raw) if to.kind is Kind.TEXT else cast_sql(as_text(raw), TEXT, to)


def read(column: StoredColumn, table: Table, name: str) -> str:
    """The value before it is clamped."""
    of = stored_type(table, name)
    if not table.columns[name].saturates:
        return converted(column, of)
    if column.type in _TIMES:
        sides = [f"{column.sql} {side} CAST('1970-01-01' AS {column.type})" for side in "<>"]
    else:
        sides = [f"LOWER({as_text(column.sql)}) RLIKE {string(side)}" for side in (EARLY, LATE)]
    return or_nearest(converted(column, of), sides[0], sides[1], of, literal_sql)


def _time(column: StoredColumn) -> tuple[str, Type]:
    if column.type == "date":
        return times.in_calendar(column.sql, DATE), DATE
    elapsed = times.from_local if column.type == "timestamp_ntz" else times.from_instant
    return times.in_calendar(elapsed(column.sql), TIMESTAMP), TIMESTAMP


def scanned(column: StoredColumn, table: Table, name: str, is_clean: bool) -> str:
    """The value that queries see. A clean column has nothing unreadable or out of range."""
    stored, of, ends = stored_type(table, name), column_type(table, name), table.clamp(name)
    if is_clean and stored == DATE and column.type == "date":
        return column.sql  # Left bare, it lets Spark skip partitions and row groups.
    value = converted(column, stored) if is_clean else read(column, table, name)
    if ends is None:
        return finite(value) if stored == FLOAT else value
    if not is_clean:
        low, high = (literal_sql(end, of) for end in ends)
        outside = f"WHEN {value} < {low} THEN {low} WHEN {value} > {high} THEN {high}"
        value = f"CASE {outside} ELSE {value} END"
    return carried(value, of) if of.is_exact else value


def survey_conditions(column: StoredColumn, value: str, table: Table, name: str) -> list[str]:
    """For each field of a `Survey`, the rows that it counts. `value` names the converted value."""
    declared, of = table.columns[name], stored_type(table, name)
    unreadable = f"({column.sql} IS NOT NULL AND ({_is_lost(column, value, of)}))"
    ends = " AND ".join(literal_sql(end, of) for end in declared.range or ())
    listed = ", ".join(literal_sql(option, of) for option in declared.values or ())
    # Without a range to move it into, an infinity is read as NULL.
    seen = finite(value) if of == FLOAT and not table.clamp(name) else value
    rounded = "FALSE"
    if of.kind is Kind.DECIMAL and not column.type.endswith(f",{of.scale})"):
        near = as_float(value, of)
        rounded = f"ABS({converted(column, FLOAT)} - {near}) > 1e-12 * ABS({near})"
    return [
        unreadable,
        f"{seen} IS NULL AND {unreadable} IS NOT TRUE",
        f"{value} NOT BETWEEN {ends}" if ends else "FALSE",
        f"{f'{value} + 0D' if of == FLOAT else value} NOT IN ({listed})" if listed else "FALSE",
        rounded,
        f"{converted(column, of)} IS NULL AND {value} IS NOT NULL"
        if declared.saturates
        else "FALSE",
    ]


def _is_lost(column: StoredColumn, value: str, of: Type) -> str:
    if of.kind is Kind.TEXT:
        return f"{value} IS NULL OR NOT IS_VALID_UTF8({value})"
    lost = f"{value} IS NULL"
    if of == FLOAT or column.type in _FLOATS:
        lost += f" AND NOT ISNAN(TRY_CAST({as_text(column.sql)} AS DOUBLE))"
    if of.kind is Kind.INTEGER and column.type not in _INTEGERS:
        lost += f" OR {converted(column, FLOAT)} <> CAST({value} AS DOUBLE)"
    return lost
