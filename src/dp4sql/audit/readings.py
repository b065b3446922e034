"""How far apart the inputs of one draw are on two neighbours, beside the bounds that it claims."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from fractions import Fraction
from functools import singledispatch
from heapq import nlargest
from itertools import accumulate
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.nodes import Row
from dp4sql.mechanisms.centres import Centre
from dp4sql.mechanisms.clipping import Weighting
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, AnyDraw
from dp4sql.mechanisms.gaussian_selection import GaussianSelection
from dp4sql.mechanisms.levels import LEVELS, limit_at
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.mechanisms.ordered_quantiles import OrderedQuantiles
from dp4sql.mechanisms.quantiles import Ranking
from dp4sql.mechanisms.rank_thresholds import LOSS_PARTS, RankThreshold, rank_losses
from dp4sql.mechanisms.selection import Selection
from dp4sql.mechanisms.thresholds import TopThreshold
from dp4sql.mechanisms.totals import Total
from dp4sql.mechanisms.true_totals import TrueTotals

Sides: TypeAlias = tuple[TrueTotals, TrueTotals]

_RANKS = (Fraction(0), Fraction(3, 2), Fraction(10**6))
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
    CELLS = "rows by cell"
    SQUARED_CELLS = "rows by cell, squared L2"
    THRESHOLD = "threshold"
    AIMED_THRESHOLD = "threshold at a rank"
    CENTRE = "centre"
    WEIGHTS = "weights"
    SQUARED_WEIGHTS = "weights, squared L2"
    LONE_KEYS = "lone keys"
    LONE_WEIGHT = "a lone key's weight"


_WITHOUT_SHARES = (
    Aspect.EXACT,
    Aspect.TOTALS,
    Aspect.SQUARED,
    Aspect.RANKS,
    Aspect.LONE_KEYS,
    Aspect.CENTRE,
)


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


@singledispatch
def of(draw: AnyDraw, policy: str, sides: Sides, with_l2: bool) -> Iterator[Reading]:
    raise NotImplementedError(f"the search cannot read a {type(draw).__name__}")


@of.register
def _of_total(total: Total, policy: str, sides: Sides, with_l2: bool) -> Iterator[Reading]:
    def at_level(level: int, bound: int, step: Fraction) -> Iterator[Reading]:
        gaps = _gaps(*(total.totals(side, level) for side in sides))
        if total.most_bins:
            gaps = nlargest(total.most_bins * (total.cells or 1), gaps)
        aspect = Aspect.CLIPPED_TOTALS if total.clipping else Aspect.TOTALS
        yield Reading(aspect, sum(gaps), bound, step)
        # A bound of the L1 bound squared says nothing more than that does.
        if with_l2 and total.squared[policy] != total.sensitivity[policy] ** 2:
            yield Reading(
                Aspect.CLIPPED_SQUARED if total.clipping else Aspect.SQUARED,
                sum(gap * gap for gap in gaps),
                total.squared[policy] * total.size(level) ** 2,
                step**2,
            )

    return _at_worst_level(total, policy, sides, at_level)


@of.register
def _of_quantile(quantile: Ranking, policy: str, sides: Sides, with_l2: bool) -> Iterator[Reading]:
    def at_level(level: int, bound: int, step: Fraction) -> Iterator[Reading]:
        first, second = (quantile.histograms(side, level) for side in sides)
        moved = sum(
            ranks_apart(first.get(key, Counter()), second.get(key, Counter()))
            for key in first.keys() | second.keys()
        )
        yield Reading(
            Aspect.CLIPPED_RANKS if quantile.clipping else Aspect.RANKS, moved, bound, step
        )

    return _at_worst_level(quantile, policy, sides, at_level)


@of.register
def _of_ordered_quantiles(
    quantiles: OrderedQuantiles, policy: str, sides: Sides, with_l2: bool
) -> Iterator[Reading]:
    """Cuts may fall anywhere. At worst, all that a bin gains is one part, and all it loses one."""

    def at_level(level: int, _: int, step: Fraction) -> Iterator[Reading]:
        first, second = (quantiles.histograms(side, level) for side in sides)
        size = quantiles.size(level)
        parts = [
            (rows - other.get(key, Counter())).total()
            for one, other in ((first, second), (second, first))
            for key, rows in one.items()
        ]
        yield Reading(Aspect.CELLS, sum(parts), quantiles.moved[policy] * size, step)
        if quantiles.is_gaussian:
            bound = quantiles.squared[policy] * size**2
            yield Reading(Aspect.SQUARED_CELLS, sum(rows**2 for rows in parts), bound, step**2)

    yield from _of_quantile(quantiles, policy, sides, with_l2)
    yield from _at_worst_level(quantiles, policy, sides, at_level)


@of.register
def _of_threshold(
    threshold: TopThreshold, policy: str, sides: Sides, with_l2: bool
) -> Iterator[Reading]:
    first, second = (threshold.totals[0].units_above(side)[1:] for side in sides)
    changes = {0, *map(int.__sub__, first, second)}
    bound = threshold.sensitivity[policy] * FIXED_POINT_ONE
    yield Reading(
        Aspect.THRESHOLD, max(changes) - min(changes), bound, Fraction(1, FIXED_POINT_ONE)
    )


@of.register
def _of_rank_threshold(
    threshold: RankThreshold, policy: str, sides: Sides, with_l2: bool
) -> Iterator[Reading]:
    """The rank depends on ε and the bins, so it is read at several."""
    moved = 0
    for levels in threshold.totals:
        first, second = map(levels.units_above, sides)
        for rank in _RANKS if first != second else ():
            losses = [rank_losses(above, rank, levels.power) for above in (first, second)]
            moved = max(moved, *map(abs, map(int.__sub__, *losses)))
    bound = threshold.sensitivity[policy] * LOSS_PARTS
    yield Reading(Aspect.AIMED_THRESHOLD, moved, bound, Fraction(1, LOSS_PARTS))


@of.register
def _of_centre(centre: Centre, policy: str, sides: Sides, with_l2: bool) -> Iterator[Reading]:
    changes = {0}
    if sides[0].by_key(centre.units) != sides[1].by_key(centre.units):
        changes = set(map(int.__sub__, *map(centre.losses, sides)))
    moved, bound = max(changes) - min(changes), 2 * centre.sensitivity[policy]
    yield Reading(Aspect.CENTRE, moved, bound, Fraction(1, 2))


@of.register
def _of_selection(
    selection: Selection, policy: str, sides: Sides, with_l2: bool
) -> Iterator[Reading]:
    """A key is lone if only one neighbour has it. Each neighbour's have a δ to themselves."""
    first, second = map(selection.weights, sides)
    lone = [[a[key] for key in a.keys() - b.keys()] for a, b in ((first, second), (second, first))]
    changed, part = selection.changed[policy], Fraction(1, FIXED_POINT_ONE)
    gaps = _gaps(first, second)
    if isinstance(selection, GaussianSelection):
        bound = selection.squared[policy] * FIXED_POINT_ONE**2
        yield Reading(Aspect.SQUARED_WEIGHTS, sum(gap * gap for gap in gaps), bound, part**2)
    else:
        bound = selection.sensitivity[policy] * FIXED_POINT_ONE
        yield Reading(Aspect.WEIGHTS, sum(gaps), bound, part)
    yield Reading(Aspect.LONE_KEYS, max(map(len, lone)), changed * selection.most_groups)

    def heaviest(weights: list[int]) -> Reading:
        """The more lone keys there are, the more keys one of the changed units must have."""
        keys = min(max(1, -(-len(weights) // max(1, changed))), selection.most_groups)
        bound = selection.heaviest(changed, keys) if changed else 0
        return Reading(Aspect.LONE_WEIGHT, max(weights, default=0), bound, part)

    yield max(map(heaviest, lone), key=lambda reading: reading.tightness)


def ranks_apart(first: Mapping[int, int], second: Mapping[int, int]) -> int:
    """The largest change of the rows below or above any point, between two histograms.

    That is the largest change of a cell's loss, over all ranks that may be sought: the loss counts
    the rows below the cell, less a rank that moves between not at all and as far as all rows do.
    """
    changes = (first.get(cell, 0) - second.get(cell, 0) for cell in sorted({*first, *second}))
    below = [0, *accumulate(changes)]
    return max(max(abs(rows), abs(below[-1] - rows)) for rows in below)


def _at_worst_level(
    measurement: AnyMeasurement,
    policy: str,
    sides: Sides,
    at_level: Callable[[int, int, Fraction], Iterable[Reading]],
) -> Iterator[Reading]:
    """Any threshold may be chosen. `at_level` gets a level, its bound, and what a step is worth."""
    by_level = []
    for level in _telling_levels(measurement, sides):
        size = measurement.size(level)
        step = Fraction(1, size) if measurement.clipping else measurement.step
        by_level.append(at_level(level, measurement.sensitivity[policy] * size, step))
    for readings in zip(*by_level, strict=True):
        yield max(readings, key=lambda r: (r.distance > r.bound, r.tightness))


def _telling_levels(measurement: AnyMeasurement, sides: Sides) -> list[int]:
    """Between two levels at which the sides differ, a distance over the threshold is convex in
    the threshold's inverse. So it is largest at an end of such a stretch."""
    if measurement.clipping is None:
        return [0]
    if isinstance(measurement.clipping, Weighting):
        limits = {key[-1] for side in sides for key in side.by_key(measurement.total)}
        levels = range(measurement.clipping.levels.count)
        return [next((level for level in levels if limit_at(level) in limits), 0)]
    last = measurement.clipping.levels.count - 1
    found = {0, last}
    for column in measurement.columns[:2]:
        first, second = (side.by_key(column) for side in sides)
        for key, _ in first.items() ^ second.items():
            assert isinstance(key[-1], int)
            found.update((key[-1] % LEVELS - 1, key[-1] % LEVELS))
    return sorted(level for level in found if 0 <= level <= last)


def _gaps(first: Mapping[Row, int], second: Mapping[Row, int]) -> list[int]:
    return [abs(first.get(key, 0) - second.get(key, 0)) for key in first.keys() | second.keys()]
