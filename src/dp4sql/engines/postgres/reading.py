"""How a stored value becomes a value of its declared type."""

from typing import NamedTuple

from dp4sql.algebra.types import DATE, FLOAT, TIMESTAMP, column_type, stored_type
from dp4sql.engines.emit.far_times import EARLY, LATE, calendar, or_nearest
from dp4sql.engines.postgres import casts, floats
from dp4sql.engines.postgres.comparisons import Ordered
from dp4sql.engines.postgres.syntax import as_text, between, double, let, literal_sql, within_type
from dp4sql.limits import MAX_DECIMAL_DIGITS
from dp4sql.model.schema import Attribute, Kind, Table

_INTEGERS = ("int2", "int4", "int8")
_FLOATS = ("float4", "float8")
_TIMES = ("date", "timestamp", "timestamptz")
_MEANS_THE_SAME = {
    Kind.INTEGER: _INTEGERS,
    Kind.TEXT: ("text", "varchar", "uuid", "enum"),
    Kind.BOOLEAN: ("bool",),
    Kind.DATE: ("date",),
    Kind.TIMESTAMP: ("timestamp",),
}


class StoredColumn(NamedTuple):
    sql: str
    number: int
    type: str
    """A built-in type's name, `enum`, or `other`. A domain has that of its base."""
    digits: tuple[int, int] | None
    """The precision and scale of a `numeric` that has them."""
    not_null: bool
    is_deterministic: bool
    """Its collation calls two texts equal only if they are the same."""
    leads_index: bool

    def is_verbatim(self, column: Attribute) -> bool:
        """Whether values are equal as stored exactly when they are equal as read."""
        if self.type == "numeric":
            return self._fits(column)
        return self.is_deterministic and self.type in _MEANS_THE_SAME.get(column.kind, ())

    def is_readable(self, column: Attribute) -> bool:
        """Whether the type alone shows that every value can be read. A NaN is read as NULL."""
        is_float = column.kind is Kind.FLOAT and self.type in _FLOATS
        return is_float or self.keeps_values(column) or self._fits(column)

    def keeps_values(self, column: Attribute) -> bool:
        """Whether only a NULL is read as NULL."""
        if column.saturates:
            return self.type in _TIMES
        if column.kind is Kind.BOOLEAN:
            return self.type == "bool"
        is_number = column.kind in (Kind.INTEGER, Kind.FLOAT)
        return column.kind is Kind.TEXT or (is_number and self.type in _INTEGERS)

    def _fits(self, column: Attribute) -> bool:
        if column.kind is not Kind.DECIMAL or self.digits is None:
            return False
        precision, scale = self.digits
        return scale <= column.scale and precision - scale + column.scale <= MAX_DECIMAL_DIGITS


def converted(stored: StoredColumn, table: Table, name: str) -> str:
    """NULL where the value cannot be read. A NaN is a missing value, so it is NULL too."""
    raw, column, of = stored.sql, table.columns[name], stored_type(table, name)
    if of.kind is Kind.TEXT:
        return as_text(raw)
    if of.kind is Kind.BOOLEAN:
        return raw if stored.type == "bool" else casts.parsed(as_text(raw), of)
    if of.is_time:
        value = _time(stored, column)
        return or_nearest(value, *_sides(stored), of, literal_sql) if column.saturates else value
    if of.kind is Kind.FLOAT:
        return _float(stored, keep_infinity=bool(table.clamp(name)))
    if stored.is_verbatim(column):
        return raw if of.kind is Kind.INTEGER else f"NULLIF({raw}, 'NaN'::numeric)"
    if of.kind is Kind.DECIMAL:
        return within_type(f"ROUND({_number(stored)}, {of.scale})", of)
    return within_type(
        let(_number(stored), lambda n: f"CASE WHEN {n} = TRUNC({n}) THEN {n} END"), of
    )


def clamped(value: str, table: Table, name: str) -> str:
    """CASE leaves a NULL as it is, where LEAST and GREATEST would not."""
    if (ends := table.clamp(name)) is None:
        return value
    low, high = (literal_sql(end, column_type(table, name)) for end in ends)
    return let(
        value,
        lambda x: f"CASE WHEN {x} < {low} THEN {low} WHEN {x} > {high} THEN {high} ELSE {x} END",
    )


def as_ordered(stored: StoredColumn, table: Table, name: str) -> Ordered | None:
    """None if the column is bare anyway, or if reading it does more than clamp it."""
    column, of, ends = table.columns[name], stored_type(table, name), table.clamp(name)
    is_instant = of == TIMESTAMP and stored.type == "timestamptz"  # The session is in UTC.
    if not (is_instant or stored.is_verbatim(column)):
        return None
    if column.saturates:
        return Ordered(stored.sql, ends or calendar(of), None)
    if of.is_time:
        first, last = (literal_sql(end, of) for end in calendar(of))
        return Ordered(stored.sql, ends, f"{stored.sql} BETWEEN {first} AND {last}")
    if of.kind is Kind.DECIMAL:
        return Ordered(stored.sql, ends, f"{stored.sql} <> 'NaN'")
    return Ordered(stored.sql, ends, None) if ends else None


def suspects(stored: StoredColumn, table: Table, name: str) -> list[str] | None:
    """Conditions that an index can answer. A value that meets none is read as itself."""
    column, of = table.columns[name], stored_type(table, name)
    if of.is_time and stored.type in _TIMES:
        low, high = (literal_sql(end, TIMESTAMP) for end in calendar(TIMESTAMP))
    elif of.kind is Kind.DECIMAL and stored.type == "numeric":
        most = 10 ** (MAX_DECIMAL_DIGITS - of.scale) - 1
        low, high = f"-{most}", f"{most}"
    elif of.kind is Kind.FLOAT and stored.type in _FLOATS:
        low, high = double(-floats.LARGEST), double(floats.LARGEST)
    else:
        return [] if stored.keeps_values(column) else None
    # A NaN is greater than every number.
    return [f"{stored.sql} < {low}", f"{stored.sql} > {high}"]


def survey_conditions(stored: StoredColumn, table: Table, name: str) -> list[str]:
    """For each field of a `Survey`, the rows that it counts."""
    column, of, value = (
        table.columns[name],
        stored_type(table, name),
        converted(stored, table, name),
    )
    unreadable = "FALSE"
    if not stored.is_readable(column):
        # IS NOT NULL would look inside a value of a composite type.
        unreadable = f"({value} IS NULL AND {as_text(stored.sql)} IS NOT NULL)"
        if of.kind is Kind.FLOAT or (of.is_number and stored.type in ("numeric", *_FLOATS)):
            unreadable = f"({unreadable} AND LOWER({as_text(stored.sql)}) <> 'nan')"
    ends = " AND ".join(literal_sql(end, of) for end in column.range or ())
    listed = ", ".join(literal_sql(option, of) for option in column.values or ())
    is_rounded = column.kind is Kind.DECIMAL and not stored.is_verbatim(column)
    return [
        unreadable,
        f"{value} IS NULL AND NOT {unreadable}",
        f"{value} NOT BETWEEN {ends}" if ends else "FALSE",
        f"{value} NOT IN ({listed})" if listed else "FALSE",
        f"ABS({_number(stored)} - {value}) > 1e-12 * ABS({value})" if is_rounded else "FALSE",
        f"{_time(stored, column)} IS NULL AND {value} IS NOT NULL" if column.saturates else "FALSE",
    ]


def _number(stored: StoredColumn) -> str:
    """As a `numeric` that no arithmetic of ours can overflow."""
    if stored.type == "bool":
        return f"CAST(CAST({stored.sql} AS integer) AS numeric)"
    if stored.type in (*_INTEGERS, "numeric"):
        return between(f"CAST({stored.sql} AS numeric)", "-1e400", "1e400")
    return casts.parsed_number(as_text(stored.sql))


def _float(stored: StoredColumn, keep_infinity: bool) -> str:
    if stored.type in _INTEGERS:
        return f"CAST({stored.sql} AS float8)"
    if stored.type not in _FLOATS:
        return let(_number(stored), floats.from_numeric)
    # A 4-byte 0.1 is 0.1, and not the nearest 8-byte number to it.
    value = f"CAST({stored.sql if stored.type == 'float8' else as_text(stored.sql)} AS float8)"
    if keep_infinity:
        return f"NULLIF({value}, {literal_sql(float('nan'), FLOAT)})"
    return between(value, double(-floats.LARGEST), double(floats.LARGEST))


def _sides(stored: StoredColumn) -> tuple[str, str]:
    if stored.type in _TIMES:
        return f"{stored.sql} < '1970-01-01'", f"{stored.sql} > '1970-01-01'"
    text = f"LOWER({as_text(stored.sql)})"
    return f"{text} ~ '{EARLY}'", f"{text} ~ '{LATE}'"


def _time(stored: StoredColumn, column: Attribute) -> str:
    if stored.type == "date":
        value = within_type(stored.sql, DATE)
    elif stored.type in ("timestamp", "timestamptz"):
        value = within_type(f"CAST({stored.sql} AS timestamp)", TIMESTAMP)
    else:
        value = within_type(casts.parsed(as_text(stored.sql), TIMESTAMP, in_utc=True), TIMESTAMP)
    return f"CAST({value} AS {column.kind})"
