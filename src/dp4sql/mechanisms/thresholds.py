"""Chooses where to clip, from a geometric grid of levels."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import accumulate

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Draw, Drawn, Price, Samplers, Setting, Words
from dp4sql.mechanisms.figures import as_float, precisely
from dp4sql.mechanisms.true_totals import TrueTotals, integer

LEVELS_PER_OCTAVE = 8
LEVELS = 128 * LEVELS_PER_OCTAVE
LEVEL_SLACK = 1e-6
"""Far more than the error of any engine's logarithm."""

_LOW_THRESHOLD = 16
_MANY_ROWS, _LARGE_VALUE = 1_000, 10**12


def limit_at(level: int) -> int:
    """The clipping threshold of a level. No contribution on this level or a lower one is larger."""
    return math.floor(2 ** ((level + 2 * LEVEL_SLACK) / LEVELS_PER_OCTAVE))


@dataclass(frozen=True, eq=False)
class Threshold(Draw[int]):
    """The exponential mechanism over the levels. The sensitivity counts the units that can change.

    The last key of its view is `number * LEVELS + level`, by the size of a unit's contribution.
    """

    unit: str
    pools_ownerless_rows: bool
    """Rows that belong to no unit are clipped together, as one."""
    number: int
    mass: Column
    """The number of units, in fixed point."""
    step: Fraction
    peak: int
    """The most steps that one row adds."""
    levels: int
    """How many levels there are to choose from."""

    @abstractmethod
    def losses(self, true: TrueTotals, bins: list[Row], drawn: Drawn) -> list[int]:
        """By level, in fixed point. One unit moves them all within a range of 1."""

    @abstractmethod
    def prior(self) -> list[int]: ...

    @abstractmethod
    def is_doubtful(self, drawn: Drawn, total: int) -> bool:
        """From released numbers alone: whether the prior may have outweighed the data."""

    def price(self, policy: str) -> Price:
        """n units move the losses within a range of n, so there is no factor of 2."""
        changed = self.sensitivity[policy]
        return Price(Fraction(changed), Fraction(changed**2, 8), takes_delta=False)

    def draw(self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers) -> int:
        if not (scale := drawn.settings[self].scale):
            return self.levels - 1
        losses = self.losses(true, bins, drawn)
        return samplers.choose(self.prior(), losses, scale * FIXED_POINT_ONE)

    def units_above(self, true: TrueTotals) -> list[int]:
        """For each level to choose from: the units that it would clip, in fixed point."""
        rows, width, place = true.columns[self.mass]
        by_level = [0] * (self.levels + 1)
        for row in rows:
            number, level = divmod(integer(row[width - 1]), LEVELS)
            if number == self.number:
                by_level[min(level, self.levels)] += integer(row[place])
        return list(accumulate(reversed(by_level)))[-2::-1]

    def limit(self, drawn: Drawn) -> Fraction | None:
        return limit_at(drawn[self]) * self.step if self in drawn else None

    def words(self, setting: Setting, keys: str) -> Words:
        scale = as_float(setting.scale)
        facts = {"kind": "clipping", "unit": self.unit, "aggregate": self.name}
        return Words(
            f"Choose τ, the most that one {self.unit} adds to {self.name}",
            {policy: precisely(changed) for policy, changed in self.sensitivity.items()},
            f"Exponential mechanism of scale {precisely(scale)}",
            {**facts, "sensitivity": dict(self.sensitivity), "scale": scale},
        )

    def notes(self, drawn: Drawn) -> Iterator[str]:
        """What is clipped says so itself."""
        yield from ()


@dataclass(frozen=True, eq=False)
class TopThreshold(Threshold):
    """Aims at the largest contribution. With few units the prior wins, and it collapses."""

    def losses(self, true: TrueTotals, bins: list[Row], drawn: Drawn) -> list[int]:
        """The units that a level would clip. One unit's norm moves one way, and so do these."""
        return self.units_above(true)

    def prior(self) -> list[int]:
        """It favours small thresholds, which settles it among those that clip next to nobody."""
        return _falling(self.step, self.peak, self.levels)

    def is_doubtful(self, drawn: Drawn, total: int) -> bool:
        """The prior pulls the threshold down to about 1, which clips everyone. The total over the
        threshold is then the number of units, and it takes more to hold a high threshold up."""
        level, weights = drawn[self], self.prior()
        high = min(self.peak, int(_LARGE_VALUE / self.step) + 1) * _MANY_ROWS
        top = min(math.ceil(LEVELS_PER_OCTAVE * math.log2(high)), self.levels - 1)
        odds = Fraction(math.log(weights[level]) - math.log(weights[top]))
        limit, needed = limit_at(level), drawn.settings[self].scale * odds
        return limit * self.step <= _LOW_THRESHOLD and total < needed * limit


@cache
def _falling(step: Fraction, peak: int, levels: int) -> list[int]:
    """They fall as τ^-2, and as τ^-3 past what one row can add.

    A steeper fall would overshoot less, but would take more units to outweigh: with too few, the
    threshold collapses. Below 1 they fall as τ^-0.5, so that a finer step makes little difference.
    """
    octaves = [level / LEVELS_PER_OCTAVE for level in range(levels)]
    one, row = -math.log2(step), math.log2(peak)
    logs = [
        -0.5 * size - 1.5 * max(0, size - min(one, row)) - max(0, size - row) for size in octaves
    ]
    return [round(2 ** (log - logs[-1] + 16)) for log in logs]
