"""Tables, columns and keys, as declared."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple, TypeAlias

Value: TypeAlias = bool | int | Decimal | float | str | date | datetime | None


class Kind(StrEnum):
    INTEGER = "integer"
    DECIMAL = "decimal"
    FLOAT = "float"
    TEXT = "text"
    BOOLEAN = "boolean"
    DATE = "date"
    TIMESTAMP = "timestamp"


class Step(NamedTuple):
    """From a row of `source` to the one row of `table` whose `matched` equal its `columns`."""

    source: str
    columns: tuple[str, ...]
    table: str
    matched: tuple[str, ...]

    @staticmethod
    def along(schema: "Schema", table: str, key: "ForeignKey") -> "Step":
        return Step(table, key.columns, key.references, schema[key.references].primary_key)


class Origin(NamedTuple):
    """A stored column, of the row itself or of the row that `path` leads to."""

    table: str
    column: str
    path: tuple[Step, ...] = ()


@dataclass(frozen=True)
class KeyPart:
    """One part of the key that names a row's owner."""

    table: str
    """Whose columns `text` can name without saying so."""
    text: str
    kind: Kind
    scale: int
    nullable: bool
    reads: tuple[Origin, ...]
    is_formula: bool = False
    """Otherwise it is the one column that it reads."""

    @property
    def stored_column(self) -> str | None:
        return None if self.is_formula or self.reads[0].path else self.reads[0].column


@dataclass(frozen=True)
class Attribute:
    """A column of a table. `range` and `values` hold Python values of the column's own kind."""

    name: str
    kind: Kind
    scale: int = 0
    range: tuple[Value, Value] | None = None
    values: tuple[Value, ...] | None = None
    nullable: bool = False
    max_frequency: int | None = None
    line: int = field(default=0, compare=False)
    is_clamped: bool = True
    """Whether `range` moves values as they are read. It never does in a key."""
    saturates: bool = False
    """Whether a time outside the years 1 to 9999 is read as the nearest one within them."""
    ends_today: bool = False
    """Whether the end of `range` moves on with the calendar. See `model/today.py`."""
    derived: KeyPart | None = None
    """Only in an extended schema: it is not stored, and analysts cannot name it."""

    @property
    def written_range(self) -> tuple[Value, Value] | None:
        return (self.range[0], "today") if self.range and self.ends_today else self.range


@dataclass(frozen=True)
class ForeignKey:
    """`columns` hold a primary key of `references`, in its order, unless one of them is NULL."""

    columns: tuple[str, ...]
    references: str
    max_frequency: int | None = None
    line: int = field(default=0, compare=False)
    place: int = field(default=0, compare=False)
    """In the file's list of its table's foreign keys."""
    is_derived: bool = False
    """Only in an extended schema: it holds by construction, and so does its frequency."""


@dataclass(frozen=True)
class Format:
    """How a text file or a sheet is spelt. What is None is worked out from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    date: str | None = None
    nulls: tuple[str, ...] | None = None
    header: tuple[str, ...] | None = None
    """The names of all columns, in order, for a file that does not give them."""
    header_row: int | None = None
    units_rows: int | None = None
    footer_rows: int | None = None


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: Mapping[str, Attribute]
    primary_key: tuple[str, ...] = ()
    foreign_keys: tuple[ForeignKey, ...] = ()
    line: int = 0
    source: str | None = None
    """What the table is called where it is stored, if not by its own name."""
    format: Format = Format()
    single_owner: tuple[str, ...] = ()
    """Tables of which a row leads to at most one row, whichever foreign keys are followed."""
    entity_keys: Mapping[str, tuple[KeyPart, ...]] = field(default_factory=dict)
    """By entity without a table: what names the one that owns a row."""
    owns: tuple[ForeignKey, ...] = ()
    """Keys that name one row each. Their tables have just those rows, each owned by its namer."""
    owner: Step | None = None
    """Only in an extended schema: the way back along a key that `owns` this table."""
    is_stored: bool = True

    def is_key(self, column: str) -> bool:
        """Whether a key or a frequency is declared on the column, so that it is never clamped."""
        return (
            column in self.primary_key
            or self.columns[column].max_frequency is not None
            or any(column in key.columns for key in (*self.foreign_keys, *self.owns))
        )

    def unclamped(self, names: Iterable[str]) -> "Table":
        changed = {name: replace(self.columns[name], is_clamped=False) for name in names}
        return replace(self, columns={**self.columns, **changed})

    def clamp(self, column: str) -> tuple[Value, Value] | None:
        """The range that the column's values are moved into as they are read."""
        declared = self.columns[column]
        return declared.range if declared.is_clamped and not self.is_key(column) else None


Schema: TypeAlias = Mapping[str, Table]
