"""What the draws that choose where to clip have in common, and the first release's own."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from functools import cache
from typing import TypeAlias

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import Type
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Drawn, Price, Samplers, Setting, Words
from dp4sql.mechanisms.figures import as_float, precisely
from dp4sql.mechanisms.levels import LEVELS_PER_OCTAVE, Levels, level_of, limit_at
from dp4sql.mechanisms.parameters import Parameter
from dp4sql.mechanisms.true_totals import TrueTotals

Chosen: TypeAlias = Mapping[Levels, int]

_LOW_THRESHOLD = 16
_MANY_ROWS, _LARGE_VALUE = 1_000, 10**12


class Doubt(Enum):
    """Whether the prior for small thresholds may have outweighed the data."""

    NONE = auto()
    WARN = auto()
    VOID_INTERVALS = auto()


@dataclass(frozen=True, eq=False)
class Threshold(Parameter[Chosen]):
    """Chooses a level for each of its totals. The sensitivity counts the units that can change."""

    totals: tuple[Levels, ...]

    @abstractmethod
    def share(self, levels: Levels) -> Fraction:
        """Its ε for a total, beside that of the total's noise."""

    @abstractmethod
    def looseness(self, levels: Levels) -> int:
        """How many times the usual contribution a threshold is expected to be."""

    @abstractmethod
    def doubt(self, levels: Levels, drawn: Drawn, sizes: Mapping[Levels, int]) -> Doubt:
        """From released numbers alone. `sizes` are those of its totals, over all bins."""

    @property
    def columns(self) -> tuple[Column, ...]:
        return tuple(levels.mass for levels in self.totals)

    def price(self, policy: str) -> Price:
        changed = self.sensitivity[policy]
        return Price(Fraction(changed), Fraction(changed**2, 8), takes_delta=False)

    def value(self, outcome: Chosen, of: Type) -> int:
        (level,) = outcome.values()
        return limit_at(level)

    def limits(self, drawn: Drawn) -> Iterator[tuple[str, Fraction]]:
        for levels, level in drawn[self].items():
            yield levels.name, limit_at(level) * levels.step

    def words(self, setting: Setting, keys: str) -> Words:
        scale, unit = as_float(setting.scale), self.totals[0].unit
        facts = {"kind": "clipping", "unit": unit, "aggregate": self.name}
        each = "each of " * (len(self.totals) > 1)
        return Words(
            f"Choose τ, the most that one {unit} adds to {each}{self.name}",
            {policy: precisely(changed) for policy, changed in self.sensitivity.items()},
            f"Exponential mechanism of scale {precisely(scale)}",
            {**facts, "sensitivity": dict(self.sensitivity), "scale": scale},
        )


@dataclass(frozen=True, eq=False)
class TopThreshold(Threshold):
    """Aims at the largest contribution to one total. With few units it collapses.

    A level's loss is the number of units that it would clip. A unit that changes moves the losses
    of all levels within a range of 1, as its norm goes one way. So n such units lose n / scale,
    with no factor of 2. The prior settles it among the levels that clip next to nobody.
    """

    def draw(self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers) -> Chosen:
        (levels,), scale = self.totals, drawn.settings[self].scale * FIXED_POINT_ONE
        if not scale:
            return {levels: levels.count - 1}
        prior = _falling(levels.step, levels.peak, levels.count)
        return {levels: samplers.choose(prior, levels.units_above(true)[1:], scale)}

    def share(self, levels: Levels) -> Fraction:
        return Fraction(1, 3)

    def looseness(self, levels: Levels) -> int:
        return 1

    def doubt(self, levels: Levels, drawn: Drawn, sizes: Mapping[Levels, int]) -> Doubt:
        """The prior pulls the threshold down to about 1, which clips everyone. The total over the
        threshold is then the number of units, and it takes more to hold a high threshold up."""
        level, prior = drawn[self][levels], _falling(levels.step, levels.peak, levels.count)
        high = min(levels.peak, int(_LARGE_VALUE / levels.step) + 1) * _MANY_ROWS
        top = min(level_of(high), levels.count - 1)
        odds = Fraction(math.log(prior[level]) - math.log(prior[top]))
        limit, needed = limit_at(level), drawn.settings[self].scale * odds
        is_low = limit * levels.step <= _LOW_THRESHOLD
        return Doubt.WARN if is_low and sizes[levels] < needed * limit else Doubt.NONE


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
