"""Reads one entry of a table's `columns`."""

from dataclasses import replace
from typing import Any

from dp4sql import limits
from dp4sql.config import scalars
from dp4sql.config.document import Entry, Map, Scalar
from dp4sql.config.problems import quoted, suggest
from dp4sql.config.reader import Reader
from dp4sql.model.schema import Attribute, Kind, Schema, Value
from dp4sql.model.today import end_of, today
from dp4sql.model.versions import Defaults

DEFAULT_SCALE = 6

_OPTIONAL_KEYS = ("scale", "range", "values", "nullable", "max_frequency")
_TIMES = (Kind.DATE, Kind.TIMESTAMP)
_SQL_SPELLINGS = {
    Kind.INTEGER: ("int", "bigint", "smallint", "tinyint", "long", "serial"),
    Kind.DECIMAL: ("numeric", "number", "money"),
    Kind.FLOAT: ("double", "double precision", "real"),
    Kind.TEXT: ("varchar", "char", "string", "str", "enum", "uuid"),
    Kind.BOOLEAN: ("bool",),
    Kind.TIMESTAMP: ("datetime",),
}


def read_column(reader: Reader, table: str, name: str, entry: Entry) -> Attribute | None:
    """None if its type cannot be told."""
    column = f"{table}.{name}"
    fields = {"type": entry}
    if isinstance(entry.value, Map):
        fields = reader.fields(entry, f"column {column}", ["type"], _OPTIONAL_KEYS)
    kind = reader.scalar(fields.get("type"), f"the type of {column}", _kind)
    nullable = reader.scalar(fields.get("nullable"), f"`nullable` of {column}", scalars.boolean)
    frequency = reader.scalar(
        fields.get("max_frequency"), f"`max_frequency` of {column}", scalars.positive_integer
    )
    if kind is None or (scale := _read_scale(reader, column, kind, fields.get("scale"))) is None:
        return None
    domain = _DomainReader(reader, column, kind, scale)
    bounds = domain.range(fields["range"]) if "range" in fields else None
    values = domain.values(fields["values"], bounds) if "values" in fields else None
    found = Attribute(name, kind, scale, bounds, values, bool(nullable), frequency, entry.line)
    return replace(found, ends_today=domain.ends_today)


def with_defaults(tables: Schema, defaults: Defaults) -> Schema:
    """The file's version says how times are read."""

    def read(column: Attribute) -> Attribute:
        is_kept = column.kind in _TIMES and not defaults.clamps_times
        return replace(column, is_clamped=False, saturates=True) if is_kept else column

    return {
        name: replace(table, columns={n: read(column) for n, column in table.columns.items()})
        for name, table in tables.items()
    }


def _kind(written: str) -> Kind:
    try:
        return Kind(written.lower())
    except ValueError:
        base = written.lower().partition("(")[0].strip()
        meant = next((kind for kind, names in _SQL_SPELLINGS.items() if base in names), base)
        raise scalars.ScalarError("is not a type", suggest(meant, list(Kind))) from None


def _read_scale(reader: Reader, column: str, kind: Kind, entry: Entry | None) -> int | None:
    if entry is None:
        return DEFAULT_SCALE if kind is Kind.DECIMAL else 0
    if kind is Kind.DECIMAL:
        return reader.scalar(entry, f"`scale` of {column}", _scale)
    reader.problems.add(
        entry.line,
        f"{column} is {kind}, and only a decimal has a `scale`",
        "Remove `scale`, or declare the column `decimal`.",
    )
    return 0


def _scale(written: str) -> int:
    if not 0 <= (scale := scalars.integer(written)) <= limits.MAX_SCALE:
        raise scalars.ScalarError(
            f"is not between 0 and {limits.MAX_SCALE}",
            "Give the number of digits after the point, or declare the column `float`.",
        )
    return scale


class _DomainReader:
    def __init__(self, reader: Reader, column: str, kind: Kind, scale: int) -> None:
        self._reader = reader
        self._report = reader.problems.add
        self._column = column
        self._kind = kind
        self._scale = scale
        self.ends_today = False

    def range(self, entry: Entry) -> tuple[Value, Value] | None:
        what = f"`range` of {self._column}"
        if self._kind in (Kind.TEXT, Kind.BOOLEAN):
            reason = f"{self._column} is {self._kind}, so it cannot have a `range`"
            self._report(entry.line, reason, "List its `values` instead.")
            return None
        items = self._reader.items(entry, what, "Write `range: [low, high]`.")
        if items is None:
            return None
        if len(items) != 2:
            self._report(
                entry.line,
                f"{what} must have two ends, but it has {len(items)}",
                "Write `range: [low, high]`, with no comma inside a number.",
            )
            return None
        if self._is_today(items[0]):
            remedy = "Give its first day as YYYY-MM-DD."
            self._report(entry.line, f"{what} can end at `today`, but cannot start there", remedy)
            return None
        self.ends_today = self._is_today(items[1])
        low = self._value(items[0], what)
        high = end_of(today(), self._kind) if self.ends_today else self._value(items[1], what)
        if low is None or high is None:
            return None
        if low > high:
            reason = f"{what} starts at {low}, above its end at {high}"
            self._report(entry.line, reason, "Put the lower end first.")
            return None
        return low, high

    def values(self, entry: Entry, bounds: tuple[Value, Value] | None) -> tuple[Value, ...] | None:
        what = f"`values` of {self._column}"
        items = self._reader.items(entry, what, "Write `values: [a, b, c]`.")
        if items == []:
            self._report(entry.line, f"{what} is empty", "List the values, or remove the key.")
        found: dict[Value, None] = {}
        for item in items or []:
            if isinstance(item.value, Scalar) and item.value.is_null:
                remedy = "Declare `nullable: true` instead. If the text is meant, put it in quotes."
                self._report(item.line, f"{what} lists NULL", remedy)
            elif (value := self._value(item, what)) in found:
                self._report(item.line, f"{what} lists {quoted(str(value))} twice", "Keep one.")
            elif value is not None:
                found[value] = None
                if bounds and not bounds[0] <= value <= bounds[1]:
                    reason = f"{what} lists {value}, which is outside its `range`"
                    self._report(item.line, reason, "Remove the value, or widen the range.")
        return tuple(found) or None

    def _is_today(self, entry: Entry) -> bool:
        written = entry.value.text if isinstance(entry.value, Scalar) else ""
        return self._kind in _TIMES and written.lower() == "today"

    def _value(self, entry: Entry, what: str) -> Any:
        """`Any`, because values of one kind can be compared, which `Value` cannot express."""
        return self._reader.scalar(
            entry, what, lambda written: scalars.value(written, self._kind, self._scale)
        )
