"""How far apart the inputs of one draw are on two neighbours, beside the bounds that it claims."""

from collections import Counter
from collections.abc import Iterator, Mapping
from enum import StrEnum
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.nodes import Row
from dp4sql.plan.draws import LEVELS, WHOLE, Measurement, Selection, Threshold
from dp4sql.release.mechanisms import fine_scale
from dp4sql.release.totals import TrueTotals

Sides: TypeAlias = tuple[TrueTotals, TrueTotals]

_ROUNDING = 1e-4
"""Shares are rounded down, so a worst case that is made of them falls just short of its bound."""


class Aspect(StrEnum):
    """What is compared."""

    EXACT = "exact rows"
    TOTALS = "totals"
    SQUARED = "squared L2"
    RANKS = "ranks"
    CLIPPED_TOTALS = "clipped"
    CLIPPED_SQUARED = "clipped, squared L2"
    CLIPPED_RANKS = "clipped ranks"
    THRESHOLD = "threshold"
    WEIGHTS = "weights"
    LONE_KEYS = "lone keys"
    LONE_WEIGHT = "a lone key's weight"


_WITHOUT_SHARES = (Aspect.EXACT, Aspect.TOTALS, Aspect.SQUARED, Aspect.RANKS, Aspect.LONE_KEYS)


class Reading(NamedTuple):
    """`distance` and `bound` count steps. A step is worth `step` rows, units or thresholds, or
    that much in the aggregate's own units."""

    aspect: Aspect
    distance: int
    bound: int
    step: Fraction = Fraction(1)

    @property
    def tightness(self) -> float:
        """Above 1 where the bound is broken."""
        return self.distance / self.bound if self.bound else 2.0 * self.distance

    @property
    def is_reached(self) -> bool:
        if self.aspect in _WITHOUT_SHARES:
            return self.distance >= self.bound
        return self.distance >= self.bound * (1 - _ROUNDING)


def of_measurement(
    measurement: Measurement, policy: str, sides: Sides, with_l2: bool
) -> Iterator[Reading]:
    """Any threshold may be chosen, so each aspect is read at the one where it is worst."""
    by_level = (
        _at_level(measurement, policy, sides, level, with_l2)
        for level in _telling_levels(measurement, sides)
    )
    for readings in zip(*by_level, strict=True):
        yield max(readings, key=lambda r: (r.distance > r.bound, r.tightness))


def of_threshold(threshold: Threshold, policy: str, sides: Sides) -> Iterator[Reading]:
    first, second = (side.units_above(threshold) for side in sides)
    changes = {0, *map(int.__sub__, first, second)}
    bound = threshold.sensitivity[policy] * WHOLE
    yield Reading(Aspect.THRESHOLD, max(changes) - min(changes), bound, Fraction(1, WHOLE))


def of_selection(selection: Selection, policy: str, sides: Sides) -> Iterator[Reading]:
    """A key is lone if only one neighbour has it. Each neighbour's have a δ to themselves."""
    first, second = (side.weights(selection) for side in sides)
    lone = [[a[key] for key in a.keys() - b.keys()] for a, b in ((first, second), (second, first))]
    changed, part = selection.changed[policy], Fraction(1, WHOLE)
    moved = sum(_gaps(first, second))
    yield Reading(Aspect.WEIGHTS, moved, selection.sensitivity[policy] * WHOLE, part)
    yield Reading(Aspect.LONE_KEYS, max(map(len, lone)), changed * selection.most_groups)
    yield Reading(Aspect.LONE_WEIGHT, max([0, *lone[0], *lone[1]]), changed * WHOLE, part)


def ranks_apart(first: Mapping[int, int], second: Mapping[int, int]) -> int:
    """The largest change of the rows below or above any point, between two histograms.

    That is the largest change of a cell's loss, over all ranks that may be sought: the loss counts
    the rows below the cell, less a rank that moves between not at all and as far as all rows do.
    """
    changes = (first.get(cell, 0) - second.get(cell, 0) for cell in sorted({*first, *second}))
    below = [0, *accumulate(changes)]
    return max(max(abs(rows), abs(below[-1] - rows)) for rows in below)


def _at_level(
    measurement: Measurement, policy: str, sides: Sides, level: int, with_l2: bool
) -> Iterator[Reading]:
    is_clipped = measurement.clipping is not None
    size = int(fine_scale(measurement, Fraction(1), level)[0])
    step = Fraction(1, size) if is_clipped else measurement.step
    bound = measurement.sensitivity[policy] * size
    if measurement.quantile:
        first, second = (side.histograms(measurement, level) for side in sides)
        moved = sum(
            ranks_apart(first.get(key, Counter()), second.get(key, Counter()))
            for key in first.keys() | second.keys()
        )
        yield Reading(Aspect.CLIPPED_RANKS if is_clipped else Aspect.RANKS, moved, bound, step)
        return
    gaps = _gaps(*(side.totals(measurement, level) for side in sides))
    yield Reading(Aspect.CLIPPED_TOTALS if is_clipped else Aspect.TOTALS, sum(gaps), bound, step)
    # A bound of the L1 bound squared says nothing more than that does.
    if with_l2 and measurement.squared[policy] != measurement.sensitivity[policy] ** 2:
        yield Reading(
            Aspect.CLIPPED_SQUARED if is_clipped else Aspect.SQUARED,
            sum(gap * gap for gap in gaps),
            measurement.squared[policy] * size**2,
            step**2,
        )


def _telling_levels(measurement: Measurement, sides: Sides) -> list[int]:
    """Between two levels at which the sides differ, a distance over the threshold is convex in
    the threshold's inverse. So it is largest at an end of such a stretch."""
    if measurement.clipping is None:
        return [0]
    last = measurement.clipping.threshold.levels - 1
    found = {0, last}
    for column in (measurement.total, measurement.clipping.share):
        first, second = (side.exact(column) for side in sides)
        for key, _ in first.items() ^ second.items():
            assert isinstance(key[-1], int)
            found.update((key[-1] % LEVELS - 1, key[-1] % LEVELS))
    return sorted(level for level in found if 0 <= level <= last)


def _gaps(first: Mapping[Row, int], second: Mapping[Row, int]) -> list[int]:
    return [abs(first.get(key, 0) - second.get(key, 0)) for key in first.keys() | second.keys()]
