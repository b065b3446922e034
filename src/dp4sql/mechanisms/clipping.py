"""Puts a clipped total together from what `plan/measure/clipping.py` has the engine return."""

from collections import defaultdict
from collections.abc import Callable
from decimal import localcontext
from typing import Any, NamedTuple

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import EXACT
from dp4sql.mechanisms.draw import FIXED_POINT_ONE
from dp4sql.mechanisms.thresholds import LEVELS, Threshold, limit_at
from dp4sql.mechanisms.true_totals import TrueTotals, integer
from dp4sql.model.schema import Value


class Clipping(NamedTuple):
    threshold: Threshold
    share: Column
    """The total if every unit's contribution were scaled to an L1 norm of at most 1, in fixed
    point."""
    factor: int
    """A unit is clipped at this many times the threshold."""
    is_weighted: bool = False
    """The threshold is that of a count, and a unit's rows are weighted as they are in that."""

    def size(self, level: int) -> int:
        """The most that one unit adds, in fixed-point steps."""
        return limit_at(level) * self.factor * FIXED_POINT_ONE

    def totals(
        self, true: TrueTotals, total: Column, in_steps: Callable[[Value], int], level: int
    ) -> dict[Row, int]:
        """By bin, in fixed-point steps: the totals up to a level, and the shares above it."""
        first = self.threshold.number * LEVELS
        kept = _sums(true, total, range(first, first + level + 1))
        found = {key: in_steps(value) * FIXED_POINT_ONE for key, value in kept.items()}
        limit = limit_at(level) * self.factor
        for key, share in _sums(true, self.share, range(first + level + 1, first + LEVELS)).items():
            found[key] = found.get(key, 0) + integer(share) * limit
        return found


def _sums(true: TrueTotals, column: Column, levels: range) -> dict[Row, Value]:
    """By bin, over these levels. There is a row for each bin and level, so it is kept lean."""
    rows, width, place = true.columns[column]
    sums: dict[Row, Any] = defaultdict(int)
    with localcontext(EXACT):
        for row in rows:
            if integer(row[width - 1]) in levels:
                sums[row[: width - 1]] += row[place] or 0
    return sums
