"""The geometric grid of sizes at which a total can be clipped."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

from dp4sql.algebra.expressions import Column
from dp4sql.mechanisms.centres import Around
from dp4sql.mechanisms.draw import Drawn
from dp4sql.mechanisms.true_totals import TrueTotals, integer

LEVELS_PER_OCTAVE = 8
LEVELS = 128 * LEVELS_PER_OCTAVE
LEVEL_SLACK = 1e-6
"""Far more than the error of any engine's logarithm."""


def limit_at(level: int) -> int:
    """The clipping threshold of a level. No contribution on this level or a lower one is larger."""
    return math.floor(2 ** ((level + 2 * LEVEL_SLACK) / LEVELS_PER_OCTAVE))


def level_of(size: float | Fraction) -> int:
    """The first level that holds a contribution of this many steps."""
    return min(LEVELS - 1, math.ceil(LEVELS_PER_OCTAVE * math.log2(max(1, min(size, 2**128)))))


@dataclass(frozen=True, eq=False)
class Levels:
    """Those of one total. The last key of its view is `number * LEVELS + level`."""

    name: str
    unit: str
    pools_ownerless_rows: bool
    """Rows that belong to no unit are clipped together, as one."""
    number: int
    mass: Column
    """The number of units, in fixed point."""
    step: Fraction
    peak: int
    """The most steps that one row adds."""
    most_rows: float
    """Of one unit."""
    has_range: bool
    is_signed: bool
    cells: int = 1
    """How many noisy numbers each bin has."""
    is_cautious: bool = False
    """The declared bound is likely to be tight, and is kept unless the data lies far within it."""
    around: Around | None = None

    @property
    def count(self) -> int:
        return level_of(self.most_rows * self.peak) + 1

    @property
    def power(self) -> int:
        return self.around.power if self.around else 1

    def top(self, drawn: Drawn) -> int:
        """The lowest level that is sure to clip nobody."""
        if self.around is None or math.isinf(self.most_rows):
            return self.count - 1
        largest = int(self.most_rows) * self.around.farthest(drawn) / self.step
        return min(self.count - 1, level_of(largest))

    def units_above(self, true: TrueTotals) -> list[int]:
        """In fixed point: all units that add anything, then those that each level would clip."""
        rows, width, place = true.columns[self.mass]
        by_level = [0] * (self.count + 1)
        for row in rows:
            number, level = divmod(integer(row[width - 1]), LEVELS)
            if number == self.number:
                by_level[min(level, len(by_level) - 1)] += integer(row[place])
        return list(accumulate(reversed(by_level)))[::-1]
