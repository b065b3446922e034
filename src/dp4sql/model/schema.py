"""Tables, columns and keys, as declared."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from typing import TypeAlias

Value: TypeAlias = bool | int | Decimal | float | str | date | datetime | None


class Kind(StrEnum):
    INTEGER = "integer"
    DECIMAL = "decimal"
    FLOAT = "float"
    TEXT = "text"
    BOOLEAN = "boolean"
    DATE = "date"
    TIMESTAMP = "timestamp"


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

    def is_key(self, column: str) -> bool:
        """Whether a key or a frequency is declared on the column, so that it is never clamped."""
        return (
            column in self.primary_key
            or self.columns[column].max_frequency is not None
            or any(column in key.columns for key in self.foreign_keys)
        )

    def clamp(self, column: str) -> tuple[Value, Value] | None:
        """The range that the column's values are moved into as they are read."""
        declared = self.columns[column]
        return declared.range if declared.is_clamped and not self.is_key(column) else None


Schema: TypeAlias = Mapping[str, Table]
