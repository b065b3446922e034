"""All quantiles of one value together, in order, with intervals from one noisy histogram.

`noise/splits.py` draws the values, and `noise/brackets.py` finds the intervals.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from dp4sql.algebra.expressions import Aggregate
from dp4sql.checkpoints import checkpoint
from dp4sql.mechanisms.draw import Price, Samplers
from dp4sql.mechanisms.figures import as_float
from dp4sql.mechanisms.measurement import Accuracy
from dp4sql.mechanisms.quantiles import Cells, Ranking
from dp4sql.noise import brackets, splits

INTERVAL_SHARE = Fraction(3, 10)
"""Of the ε, however many quantiles there are."""


class _Scales(NamedTuple):
    """As multiples of the measurement's."""

    values: Fraction
    histogram: Fraction


@dataclass(frozen=True, eq=False)
class OrderedQuantiles(Ranking):
    moved: Mapping[str, int]
    """By policy: the L1 distance of the counts by bin and cell. A row that moves counts twice."""
    squared: Mapping[str, int]
    """By policy: their squared L2 distance, however cells are merged into parts."""
    is_gaussian: bool
    """Whether the histogram's noise is. Every policy that can move it must then keep ρ."""

    def price(self, policy: str) -> Price:
        """The levels and the histogram follow one another, so their losses add up."""
        levels = [swing / self._scales.values for swing in self._swings(policy)]
        rho, scale = sum(level**2 for level in levels) / Fraction(8), self._scales.histogram
        if self.is_gaussian:
            return Price(None, rho + self.squared[policy] / scale**2 / 2, takes_delta=False)
        counts = self.moved[policy] / scale
        return Price(sum(levels) + counts, rho + counts**2 / 2, takes_delta=False)

    def _swings(self, policy: str) -> list[Fraction]:
        """For each level, the ranges by which its draws' losses move, added up over all bins.

        Given the earlier levels, its stretches share no row. So each row that comes or goes counts
        in one, but a row that moves may count in two, and a unit's rows in any. The first level has
        one stretch, in which no loss moves further than a rank does.
        """
        first, *rest = (swing * self.moved[policy] for swing in splits.swings(self._root))
        return [min(first, Fraction(2 * self.sensitivity[policy])), *rest]

    @cached_property
    def _scales(self) -> _Scales:
        """At which the policy that moves it most loses its sensitivity."""
        policy = max(self.sensitivity, key=lambda p: (self.sensitivity[p], self.moved[p]))
        if not (bound := self.sensitivity[policy]):
            return _Scales(Fraction(1), Fraction(1))
        values = sum(self._swings(policy)) / (1 - INTERVAL_SHARE)
        return _Scales(values / bound, self.moved[policy] / INTERVAL_SHARE / bound)

    @cached_property
    def _aims(self) -> list[splits.Aim]:
        """Inside the row that SQL takes, or that is nearest to what SQL interpolates."""
        nudge = Fraction(1, 4 * max(_fraction(a).denominator for a in self.aggregates))
        return [splits.Aim(_fraction(a), _offset(a, nudge) * self.parts) for a in self.aggregates]

    @cached_property
    def _root(self) -> splits.Split:
        root = splits.arranged(sorted(set(self._aims)))
        assert root
        return root

    def cells(
        self, counts: Mapping[int, int], scale: Fraction, miss: float, samplers: Samplers
    ) -> list[Cells]:
        cells, scales = self.grid.cells, self._scales
        values = splits.quantiles(counts, cells, self._root, scale * scales.values, samplers.choose)
        by_aim = dict(zip(sorted(set(self._aims)), values, strict=True))
        edges = brackets.edges(values, cells)
        parts = [0] * (len(edges) - 1)
        for cell, rows in counts.items():
            parts[bisect_right(edges, cell) - 1] += rows
        add_noise = samplers.gaussian if self.is_gaussian else samplers.laplace
        noisy = add_noise(parts, scale * scales.histogram)
        bound = as_float(scale * scales.histogram), miss / 2, self._tail
        found = []
        for aggregate, aim in zip(self.aggregates, self._aims, strict=True):
            checkpoint()
            # An interpolated value needs the rows on both its sides.
            value, spare = by_aim[aim], self.parts * (aggregate.op == "quantile_cont")
            below = brackets.surely_before(noisy, aim.fraction, spare, *bound)
            above = brackets.surely_before(noisy[::-1], 1 - aim.fraction, spare, *bound)
            found.append((value, min(value, edges[below]), max(value, edges[-1 - above] - 1)))
        return found

    @property
    def _tail(self) -> brackets.Tail:
        return brackets.gaussian_tail if self.is_gaussian else brackets.laplace_tail

    def accuracy(self, scale: Fraction, miss: float) -> Accuracy:
        """The margin is the widest, if the values were spread evenly over the range."""
        cells, fractions = self.grid.cells, [float(aim.fraction) for aim in self._aims]
        values = [round(fraction * (cells - 1)) for fraction in fractions]
        edges = brackets.edges(values, cells)
        before = (bisect_right(edges, value) for value in values)
        margin = max(
            self._tail([(parts, 1 - fraction), (len(edges) - parts, fraction)], miss / 2)
            for parts, fraction in zip(before, fractions, strict=True)
        )
        widest = Fraction(round(scale * self._scales.histogram * Fraction(margin)))
        return Accuracy("exponential", scale * self._scales.values, widest)


def _fraction(aggregate: Aggregate) -> Fraction:
    """From the low end."""
    if aggregate.fraction is None:
        return Fraction(aggregate.op == "max")
    return 1 - aggregate.fraction if aggregate.descending else aggregate.fraction


def _offset(aggregate: Aggregate, nudge: Fraction) -> Fraction:
    """`nudge` settles an aim that falls between two rows, and is too small to pass a row."""
    fraction = _fraction(aggregate)
    if aggregate.op == "quantile_cont":
        return Fraction(1, 2) - fraction + nudge
    return nudge if not fraction or (aggregate.descending and fraction < 1) else -nudge
