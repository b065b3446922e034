"""One draw that chooses where to clip all totals of a release, each in its own units.

It aims at a rank: the size above which k units lie. Clipping k units by a little more loses as much
as it saves in noise when k is the noise of all cells together, in thresholds. A margin is added, as
the draw itself is only good to some ranks.

A level's loss is how many units it misses that rank by. That alone could not tell twice too high
from a million times, and a prior steep enough to do so would pull the threshold down to nothing
when units are few. So a level also loses what half of it falls short of rank 3k by, a quarter of
rank 9k, and so on up to the median. The prior can then be almost flat.

The loss of a choice of levels is the largest of its levels' losses. Each is the largest of terms
±(units above a size − min(a public rank, a share of all units)). A unit counts as its mass, from 0
to 1. Wherever the minimum grows at a rate s, a unit adds between -s and 1 - s to such a term, so
one that vanishes, appears or is altered moves it by at most 1. So n units lose n / scale from a
draw at twice the scale.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from dp4sql.algebra.nodes import Row
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Drawn, Samplers
from dp4sql.mechanisms.levels import LEVELS_PER_OCTAVE, Levels, level_of, limit_at
from dp4sql.mechanisms.measurement import clipped_at
from dp4sql.mechanisms.thresholds import Chosen, Doubt, Threshold
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.noise.joint import choose_jointly

LOSS_PARTS = 6 * FIXED_POINT_ONE
"""Losses count units in this many parts, so that halves and thirds are whole."""
_LOWER_RANKS = 5
_HEADROOM = 13
"""Levels by which a cautious threshold is raised: a factor of 3."""
_TRIAL_HEADROOM = 4
"""A trial's small ε aims low, and what it cuts would be large beside the answer's noise."""
_USUAL_ROWS = 2
_USUAL_TOTALS = (7, 14)
"""In octaves: a unit's rows, and its total where no range is declared."""
_SURE_LOG_ODDS, _LOG_ODDS_PER_TOTAL = 2, 1.5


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
            losses.append(rank_losses(levels.units_above(true), rank, levels.power)[:count])
        chosen = choose_jointly(priors, losses, 2 * scale * LOSS_PARTS, samplers.choose)
        return {
            levels: min(level + self._headroom(levels, drawn), levels.top(drawn))
            for levels, level in zip(self.totals, chosen, strict=True)
        }

    def _headroom(self, levels: Levels, drawn: Drawn) -> int:
        trial = _TRIAL_HEADROOM * drawn.settings[self].is_trial
        return (_HEADROOM if levels.is_cautious else trial) * levels.power

    def share(self, levels: Levels) -> Fraction:
        """More totals take more to tell apart."""
        return Fraction(1, 6) if levels.is_cautious else Fraction(5 + min(len(self.totals), 4), 22)

    def looseness(self, levels: Levels) -> int:
        return 1 if levels.is_cautious else 3

    def doubt(self, levels: Levels, drawn: Drawn, sizes: Mapping[Levels, int]) -> Doubt:
        """A sum around a centre is near 0 in any case, so the other totals speak for it."""
        if drawn[self][levels] == levels.top(drawn):
            return Doubt.NONE
        judged = [other for other in sizes if not other.around] if levels.around else [levels]
        doubtful = [other for other in judged if self._may_have_fallen(other, drawn, sizes[other])]
        if not doubtful:
            return Doubt.NONE
        # Contributions of both signs can cancel, however many there are.
        return Doubt.WARN if all(other.is_signed for other in doubtful) else Doubt.VOID_INTERVALS

    def _may_have_fallen(self, levels: Levels, drawn: Drawn, size: int) -> bool:
        """Far too low, it would clip everyone, and the total over the threshold would be the number
        of units. The draw falls so only if they are few, and then seldom stays high."""
        level, top = drawn[self][levels], levels.top(drawn)
        if level == top:
            return False
        prior = _prior(levels, top + 1)
        log_odds = math.log(sum(prior) / sum(prior[level - self._headroom(levels, drawn) :]))
        needed = _SURE_LOG_ODDS + _LOG_ODDS_PER_TOTAL * len(self.totals) - log_odds
        return size < limit_at(level) * 3 * drawn.settings[self].scale * Fraction(needed)


def rank_losses(above: list[int], rank: Fraction, power: int = 1) -> list[int]:
    """By level, from `Levels.units_above`. The level that holds the unit of this rank has none."""
    units, wanted = above[0], math.floor(rank * LOSS_PARTS)
    aim = min(wanted, 2 * units)
    found = [max(0, 6 * above[at + 1] - aim, aim - 6 * above[at]) for at in range(len(above) - 1)]
    for step in range(1, _LOWER_RANKS + 1):
        aim, down = min(wanted * 3**step, 3 * units), LEVELS_PER_OCTAVE * step * power
        for level in range(down + 1, len(found)):
            found[level] = max(found[level], aim - 6 * above[level - down])
    # Small whole thresholds span several levels, which are then equally good.
    return [found[min(level, level_of(limit_at(level)))] for level in range(len(found))]


def _prior(levels: Levels, count: int) -> list[int]:
    """Flat where a unit's contribution tends to lie, and falling gently on both sides."""
    row = math.log2(levels.peak)
    if levels.is_cautious:
        first = last = count / LEVELS_PER_OCTAVE
    elif not levels.has_range:
        first, last = (octave - math.log2(levels.step) for octave in _USUAL_TOTALS)
    elif levels.around:
        first, last = row - 4 * levels.power, row
    else:
        first, last = row - 2, max(row + 1, _USUAL_ROWS)
    return _plateau(count, first, last, 0.75 if levels.has_range else 0.5)


@lru_cache(maxsize=256)
def _plateau(count: int, first: float, last: float, fall: float) -> list[int]:
    octaves = (level / LEVELS_PER_OCTAVE for level in range(count))
    logs = [-max(0, (octave - last) * fall, (first - octave) / 2) for octave in octaves]
    lowest = min(logs)
    return [round(2 ** (log - lowest + 16)) for log in logs]
