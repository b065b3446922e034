"""Puts a clipped total together from what the engine returns."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import localcontext
from typing import Any, TypeAlias

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import EXACT
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Drawn
from dp4sql.mechanisms.levels import LEVELS, Levels, limit_at
from dp4sql.mechanisms.thresholds import Threshold
from dp4sql.mechanisms.true_totals import TrueTotals, integer
from dp4sql.model.schema import Value

_InSteps: TypeAlias = Callable[[Value], int]


@dataclass(frozen=True)
class Clipping(ABC):
    threshold: Threshold
    levels: Levels
    factor: int = field(default=1, kw_only=True)
    """A unit is clipped at this many times the threshold."""
    is_weighted: bool = field(default=False, kw_only=True)
    """The threshold is that of a count, and a unit's rows are weighted as they are in that."""

    @property
    @abstractmethod
    def columns(self) -> tuple[Column, ...]:
        """What its view has besides the total."""

    @abstractmethod
    def totals(
        self, true: TrueTotals, total: Column, steps: _InSteps, level: int
    ) -> dict[Row, int]:
        """By bin, in fixed-point steps."""

    def level(self, drawn: Drawn) -> int:
        return drawn[self.threshold][self.levels]

    def size(self, level: int) -> int:
        """The most that one unit adds, in fixed-point steps."""
        return limit_at(level) * self.factor * FIXED_POINT_ONE


@dataclass(frozen=True)
class Scaling(Clipping):
    """A unit's totals are scaled down. One scan serves every level: `plan/measure/clipping.py`."""

    share: Column
    """The total if each unit's contribution were scaled to an L1 norm of 1, in fixed point."""

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.share, self.levels.mass

    def totals(
        self, true: TrueTotals, total: Column, steps: _InSteps, level: int
    ) -> dict[Row, int]:
        """The totals up to a level, and the shares above it."""
        first = self.levels.number * LEVELS
        kept = _sums(true, total, range(first, first + level + 1))
        found = {key: steps(value) * FIXED_POINT_ONE for key, value in kept.items()}
        limit = limit_at(level) * self.factor
        for key, share in _sums(true, self.share, range(first + level + 1, first + LEVELS)).items():
            found[key] = found.get(key, 0) + integer(share) * limit
        return found


@dataclass(frozen=True)
class Weighting(Clipping):
    """The view was given the threshold, and has it as its last key: `plan/measure/distinct.py`."""

    @property
    def columns(self) -> tuple[Column, ...]:
        return ()

    def totals(
        self, true: TrueTotals, total: Column, steps: _InSteps, level: int
    ) -> dict[Row, int]:
        found = true.by_key(total).items()
        return {key[:-1]: integer(value) for key, value in found if key[-1] == limit_at(level)}


def _sums(true: TrueTotals, column: Column, levels: range) -> dict[Row, Value]:
    """By bin, over these levels. There is a row for each bin and level, so it is kept lean."""
    rows, width, place = true.columns[column]
    sums: dict[Row, Any] = defaultdict(int)
    with localcontext(EXACT):
        for row in rows:
            if integer(row[width - 1]) in levels:
                sums[row[: width - 1]] += row[place] or 0
        return sums
