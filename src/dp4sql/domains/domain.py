"""An over-estimate of the values that an expression can take."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from dp4sql.algebra.types import Type, from_units, to_units
from dp4sql.model.schema import Kind, Value


@dataclass(frozen=True)
class Domain:
    """Bounds are inclusive, and None where there is none. `values`, if known, lists them all."""

    low: Any = None
    high: Any = None
    values: frozenset[Any] | None = None
    nullable: bool = True

    @staticmethod
    def listing(values: Iterable[Value], nullable: bool = False) -> "Domain":
        listed = frozenset(values)
        known: frozenset[Any] = listed - {None}
        low, high = min(known, default=None), max(known, default=None)
        return Domain(low, high, known, nullable or None in listed)

    @property
    def is_empty(self) -> bool:
        """No value is possible, other than NULL."""
        return self.values is not None and not self.values

    @property
    def is_bounded(self) -> bool:
        return self.is_empty or (self.low is not None and self.high is not None)

    def with_null(self, nullable: bool = True) -> "Domain":
        return self if nullable == self.nullable else replace(self, nullable=nullable)

    def __or__(self, other: "Domain") -> "Domain":
        nullable = self.nullable or other.nullable
        if self.is_empty or other.is_empty:
            return (other if self.is_empty else self).with_null(nullable)
        lows, highs = (self.low, other.low), (self.high, other.high)
        return Domain(
            None if None in lows else min(lows),
            None if None in highs else max(highs),
            None if self.values is None or other.values is None else self.values | other.values,
            nullable,
        )

    def __and__(self, other: "Domain") -> "Domain":
        nullable = self.nullable and other.nullable
        low = max((d.low for d in (self, other) if d.low is not None), default=None)
        high = min((d.high for d in (self, other) if d.high is not None), default=None)
        if lists := [d.values for d in (self, other) if d.values is not None]:
            shared = frozenset.intersection(*lists)
            return Domain.listing((v for v in shared if low <= v <= high), nullable)
        if low is not None and high is not None and low >= high:
            return Domain.listing([low] if low == high else [], nullable)
        return Domain(low, high, None, nullable)

    def size(self, of: Type) -> int | None:
        """How many non-NULL values there are, if they can be listed."""
        if self.values is not None:
            return len(self.values)
        if not self.is_bounded:
            return None
        if of.is_exact:
            return to_units(self.high, of.scale) - to_units(self.low, of.scale) + 1
        return int((self.high - self.low).days) + 1 if of.kind is Kind.DATE else None

    def count(self, of: Type) -> float:
        """With NULL, and infinite if they cannot be listed."""
        size = self.size(of)
        return math.inf if size is None else size + self.nullable

    def holds(self, value: Any) -> bool:
        if value is None:
            return self.nullable
        if self.values is not None:
            return value in self.values
        return (self.low is None or self.low <= value) and (self.high is None or value <= self.high)

    def listed(self, of: Type, most: int) -> list[Value] | None:
        """The non-NULL values in order, unless there are more than `most`."""
        size = self.size(of)
        if size is None or size > most:
            return None
        if self.values is not None:
            return sorted(self.values)
        if of.is_exact:
            first = to_units(self.low, of.scale)
            units = range(first, first + size)
            return list(units) if of.kind is Kind.INTEGER else [from_units(n, of) for n in units]
        return [self.low + timedelta(days=step) for step in range(size)]


ANY = Domain()
NOT_NULL = Domain(nullable=False)
ONLY_NULL = Domain.listing([None])
NOTHING = Domain.listing([])
