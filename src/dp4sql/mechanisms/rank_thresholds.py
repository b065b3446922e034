"""One draw that chooses where to clip all totals of a release, each in its own units.

It aims at a rank: the size above which k units lie. Clipping k units by a little more loses as much
as it saves in noise when k is the noise of all cells together, in thresholds. A margin is added, as
the draw itself is only good to some ranks.

A level's loss is how many units it misses that rank by. That alone could not tell twice too high
from a million times, and a prior steep enough to do so would pull the threshold down to nothing
when units are few. So a level also loses what half of it falls short of rank 2k by, a quarter of
rank 4k, and so on up to the median. The prior can then be almost flat.

The loss of a choice of levels is the largest of its levels' losses. Each is the largest of terms
±(units above a size − min(a public rank, a share of all units)). A unit that changes moves such a
term by at most 1. So n units lose n / scale from a draw at twice the scale.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from dp4sql.algebra.nodes import Row
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Drawn, Samplers
from dp4sql.mechanisms.levels import LEVELS_PER_OCTAVE, Levels, limit_at
from dp4sql.mechanisms.measurement import clipped_at
from dp4sql.mechanisms.thresholds import Chosen, Doubt, Threshold
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.noise.joint import choose_jointly

LOSS_PARTS = 6 * FIXED_POINT_ONE
"""Losses count units in this many parts, so that halves and thirds are whole."""
_LOWER_RANKS = 6
_HEADROOM = 13
"""Levels by which a cautious threshold is raised: a factor of 3."""
_TRIAL_HEADROOM = 4
"""A trial's small ε aims low, and what it cuts would be large beside the answer's noise."""
_FLAT_OCTAVES = 10
_USUAL_VALUE = 1_000
"""Stands in for the end of a range where none is declared."""
_SURE_LOG_ODDS = 2.5


@dataclass(frozen=True, eq=False)
class RankThreshold(Threshold):
    def draw(self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers) -> Chosen:
        if not (scale := drawn.settings[self].scale):
            return {levels: levels.count - 1 for levels in self.totals}
        margin = scale * Fraction(math.sqrt(len(self.totals)))
        priors, losses, is_trial = [], [], drawn.settings[self].is_trial
        for levels in self.totals:
            noise = sum(drawn.settings[m].scale for m in clipped_at(levels, drawn))
            rank = margin if is_trial else margin + noise * len(bins) * levels.cells
            count = levels.top(drawn) + 1
            priors.append(_prior(levels, count))
            losses.append(rank_losses(levels.units_above(true), rank)[:count])
        chosen = choose_jointly(priors, losses, 2 * scale * LOSS_PARTS, samplers.choose)
        return {
            levels: min(level + self._headroom(levels, drawn), levels.top(drawn))
            for levels, level in zip(self.totals, chosen, strict=True)
        }

    def _headroom(self, levels: Levels, drawn: Drawn) -> int:
        return _HEADROOM if levels.is_cautious else _TRIAL_HEADROOM * drawn.settings[self].is_trial

    def share(self, levels: Levels) -> Fraction:
        return Fraction(1, 6) if levels.is_cautious else Fraction(1, 3)

    def looseness(self, levels: Levels) -> int:
        return 1 if levels.is_cautious else 3

    def doubt(self, levels: Levels, drawn: Drawn, total: int) -> Doubt:
        """Had it fallen far too low, it would clip everyone, and the total over the threshold would
        be the number of units. The draw can fall so only if they are few, and seldom stays high.

        A sum around a centre is near 0 in any case, so there the count speaks for both.
        """
        level, top = drawn[self][levels], levels.top(drawn)
        if level == top or levels.around:
            return Doubt.NONE
        prior, units = _prior(levels, top + 1), Fraction(total, limit_at(level))
        higher = sum(prior[level - self._headroom(levels, drawn) :])
        log_odds = math.log(sum(prior) / higher) - 1.5 * (len(self.totals) - 1)
        if units >= 3 * drawn.settings[self].scale * Fraction(_SURE_LOG_ODDS - log_odds):
            return Doubt.NONE
        # Contributions of both signs can cancel, however many there are.
        return Doubt.WARN if levels.is_signed else Doubt.VOID_INTERVALS


def rank_losses(above: list[int], rank: Fraction) -> list[int]:
    """By level, from `Levels.units_above`. The level that holds the unit of this rank has none."""
    units, wanted = above[0], math.floor(rank * LOSS_PARTS)
    aim = min(wanted, 2 * units)
    found = [max(0, 6 * above[at + 1] - aim, aim - 6 * above[at]) for at in range(len(above) - 1)]
    for step in range(1, _LOWER_RANKS + 1):
        aim, down = min(wanted * 2**step, 3 * units), LEVELS_PER_OCTAVE * step
        for level in range(down + 1, len(found)):
            found[level] = max(found[level], aim - 6 * above[level - down])
    return found


def _prior(levels: Levels, count: int) -> list[int]:
    if levels.is_cautious:
        return _plateau(count, count / LEVELS_PER_OCTAVE, 0)
    row = levels.peak if levels.has_range else _USUAL_VALUE / levels.step
    return _plateau(count, math.log2(max(1, row)), _FLAT_OCTAVES)


@lru_cache(maxsize=256)
def _plateau(count: int, end: float, octaves: int) -> list[int]:
    """Flat for some octaves up to `end`, and falling as a square root on both sides."""
    sizes = (level / LEVELS_PER_OCTAVE for level in range(count))
    logs = [-max(0, size - end, end - octaves - size) / 2 for size in sizes]
    lowest = min(logs)
    return [round(2 ** (log - lowest + 16)) for log in logs]
