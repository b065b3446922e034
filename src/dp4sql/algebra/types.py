"""Types of expressions. They carry a static size, from which overflow guards are decided."""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Context, Decimal

from dp4sql import limits
from dp4sql.model.schema import Kind, Table, Value

INT64 = 2**63
WIDEST = 10**38 - 1
SUMMABLE = 10**limits.MAX_DECIMAL_DIGITS - 1
MOST_SUMMED = WIDEST // SUMMABLE
"""More rows than any engine can sum."""
ANY_FLOAT = 2**1024
STORED_TEXT = 1_000
"""The nominal length of a stored text, against which growth is measured."""

EXACT = Context(prec=120)
"""Wide enough that no operation on 38-digit decimals rounds."""


@dataclass(frozen=True)
class Type:
    """`limit` bounds a number's magnitude in units of 10^-scale, or a text's length.

    It holds on every row that an engine could evaluate, whatever the filters around: an engine is
    free to compute an expression before the filter that the query put in front of it.
    """

    kind: Kind
    scale: int = 0
    limit: int = 0

    @property
    def is_exact(self) -> bool:
        return self.kind in (Kind.INTEGER, Kind.DECIMAL)

    @property
    def is_number(self) -> bool:
        return self.is_exact or self.kind is Kind.FLOAT

    @property
    def is_time(self) -> bool:
        return self.kind in (Kind.DATE, Kind.TIMESTAMP)

    def is_like(self, other: "Type") -> bool:
        return self.kind is other.kind and self.scale == other.scale

    def holding(self, size: int) -> "Type":
        """With room for ±size. A limit of INT64 stands for a bigint, which lacks +INT64."""
        return replace(self, limit=size + (size == INT64 and self.kind is Kind.INTEGER))

    def limit_at(self, scale: int) -> int:
        """`limit` in units of 10^-scale, rounded up."""
        return int(-(-self.limit * 10**scale // 10**self.scale))


BOOLEAN = Type(Kind.BOOLEAN)
BIGINT = Type(Kind.INTEGER, limit=INT64)
FLOAT = Type(Kind.FLOAT, limit=ANY_FLOAT)
TEXT = Type(Kind.TEXT, limit=STORED_TEXT)
DATE = Type(Kind.DATE)
TIMESTAMP = Type(Kind.TIMESTAMP)


def to_units(value: int | Decimal, scale: int) -> int:
    return int(EXACT.scaleb(Decimal(value), scale))


def from_units(units: int, of: Type) -> int | Decimal:
    return units if of.kind is Kind.INTEGER else EXACT.scaleb(Decimal(units), -of.scale)


def stored_type(table: Table, column: str) -> Type:
    """The type of a column before it is clamped."""
    return widest_type(table.columns[column].kind, table.columns[column].scale)


def widest_type(kind: Kind, scale: int) -> Type:
    """Of those that can be stored."""
    if kind is Kind.DECIMAL:
        return Type(Kind.DECIMAL, scale, SUMMABLE)
    return {Kind.INTEGER: BIGINT, Kind.FLOAT: FLOAT, Kind.TEXT: TEXT}.get(kind, Type(kind))


def column_type(table: Table, column: str) -> Type:
    stored, clamp = stored_type(table, column), table.clamp(column)
    if not clamp or not stored.is_number:
        return stored
    return Type(stored.kind, stored.scale, max(type_of(v).limit_at(stored.scale) for v in clamp))


def type_of(value: Value) -> Type:
    """The narrowest type of a value. NULL is an integer until its context says otherwise."""
    if isinstance(value, bool):
        return BOOLEAN
    if isinstance(value, int) or value is None:
        return BIGINT if value == -INT64 else BIGINT.holding(abs(value or 0))
    if isinstance(value, Decimal):
        scale = max(0, -int(value.as_tuple().exponent))
        return Type(Kind.DECIMAL, scale, abs(to_units(value, scale)))
    if isinstance(value, str):
        return Type(Kind.TEXT, limit=len(value))
    if isinstance(value, date):
        return TIMESTAMP if isinstance(value, datetime) else DATE
    return Type(Kind.FLOAT, limit=math.ceil(abs(value)))
