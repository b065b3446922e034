"""From true numbers to released ones. Each function here is one draw of a plan."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.expressions import Aggregate
from dp4sql.algebra.nodes import Row
from dp4sql.model.schema import Value
from dp4sql.noise import exponential, gaussian, laplace, ranks
from dp4sql.plan.draws import LEVELS_PER_OCTAVE, WHOLE, Measurement, Threshold, limit_at

AddNoise: TypeAlias = Callable[[Sequence[int], Fraction], list[int]]


_LOW_THRESHOLD = 16
_MANY_ROWS, _LARGE_VALUE = 1_000, 10**12


class Samplers(NamedTuple):
    laplace: AddNoise
    gaussian: AddNoise
    choose: ranks.Choose


SAMPLERS = Samplers(laplace.add_noise, gaussian.add_noise, exponential.choose)


def choose_level(
    threshold: Threshold, units_above: Sequence[int], scale: Fraction, samplers: Samplers
) -> int:
    """The exponential mechanism, whose loss is the number of units that a level would clip.

    A unit that changes moves the losses of all levels within a range of 1, as its norm goes one
    way. So n such units lose n / scale, with no factor of 2. The public weights favour small
    thresholds, which settles it among the levels that clip next to nobody.
    """
    weights = _weights(threshold.step, threshold.peak, threshold.levels)
    return samplers.choose(weights, units_above, scale * WHOLE) if scale else len(weights) - 1


def may_have_collapsed(threshold: Threshold, level: int, scale: Fraction, total: int) -> bool:
    """From released numbers alone: whether the weights may have outvoted the units.

    They then pull the threshold down to about 1, and clip everyone, so that the total over the
    threshold is the number of units. It takes more than that to hold a high threshold up.
    """
    limit, weights = limit_at(level), _weights(threshold.step, threshold.peak, threshold.levels)
    high = min(threshold.peak, int(_LARGE_VALUE / threshold.step) + 1) * _MANY_ROWS
    top = min(math.ceil(LEVELS_PER_OCTAVE * math.log2(high)), threshold.levels - 1)
    needed = scale * Fraction(math.log(weights[level]) - math.log(weights[top]))
    return limit * threshold.step <= _LOW_THRESHOLD and total < needed * limit


def select_groups(
    weights: Mapping[Row, int], scale: Fraction, cutoff: int, samplers: Samplers
) -> list[Row]:
    """In the order of their keys, since the engine's order may be private."""
    noisy = samplers.laplace(list(weights.values()), scale * WHOLE)
    kept = (tuple(map(plain, key)) for key, n in zip(weights, noisy, strict=True) if n >= cutoff)
    return sorted(kept, key=lambda key: [(part is None, part) for part in key])


def fine_scale(measurement: Measurement, scale: Fraction, level: int) -> tuple[Fraction, int]:
    """The scale in the units of the true totals, and how many of those make a step."""
    if measurement.clipping is None:
        return scale, 1
    return scale * limit_at(level) * measurement.clipping.factor * WHOLE, WHOLE


def noisy_totals(totals: Sequence[int], scale: Fraction, parts: int, add: AddNoise) -> list[int]:
    drawn = add(totals, scale)
    return drawn if parts == 1 else [(total + parts // 2) // parts for total in drawn]


def quantile_cells(
    measurement: Measurement,
    counts: Mapping[int, int],
    scale: Fraction,
    miss: float,
    samplers: Samplers,
) -> tuple[int, int, int]:
    """The value and the ends of its interval, which allow for the rounding to cells."""
    assert measurement.quantile
    aggregate, grid = measurement.quantile
    rank = partial(_rank, aggregate, WHOLE if measurement.clipping else 1)
    value, low, high = ranks.quantile(counts, grid.cells, rank, scale, miss, samplers.choose)
    return value, low - grid.is_coarse, high + grid.is_coarse


def plain(value: Value) -> Value:
    """Which of 0.0 and -0.0 stands for a group depends on the order of the rows."""
    return value + 0.0 if isinstance(value, float) else value


def _rank(aggregate: Aggregate, parts: int, rows: int) -> int:
    """Ranks and `rows` count parts of a row."""
    fraction = Fraction(aggregate.op == "max") if aggregate.fraction is None else aggregate.fraction
    if aggregate.op == "quantile_cont":
        return 1 + math.floor(fraction * max(0, rows - parts) + Fraction(parts, 2))
    rank = max(1, math.ceil(fraction * rows))
    return max(1, rows + 1 - rank) if aggregate.descending else rank


@cache
def _weights(step: Fraction, peak: int, levels: int) -> list[int]:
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
