"""A centre for an average: a private median of the units' own means.

Sums are taken around it, so that their noise follows the data's spread and not its range. Any
centre gives the same average in the end, so a poor one costs accuracy and adds no bias.
"""

from bisect import bisect_right
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import FLOAT, Type
from dp4sql.mechanisms.draw import Drawn, Price, Samplers, Setting, Words
from dp4sql.mechanisms.figures import as_float, precisely
from dp4sql.mechanisms.grid import Grid
from dp4sql.mechanisms.parameters import Parameter
from dp4sql.mechanisms.true_totals import TrueTotals, integer
from dp4sql.model.schema import Value

CENTRE_SHARE = Fraction(1, 6)
"""Its ε beside that of a sum around it."""
_EVEN_SPANS = 1024
_SPANS_PER_OCTAVE = 32


@dataclass(frozen=True, eq=False)
class Centre(Parameter[int]):
    """The exponential mechanism over spans of a grid's cells. It gives a span's middle cell.

    A span's loss is how far the units on its fuller side are above half of all. A unit that
    vanishes or appears moves that by 1/2 either way, and one whose mean is altered by 1. The
    sensitivity is the range of those moves: 1 and 2.
    """

    unit: str
    units: Column
    """Their number, by the cell that holds their mean."""
    grid: Grid

    @property
    def columns(self) -> tuple[Column, ...]:
        return (self.units,)

    def price(self, policy: str) -> Price:
        bound = self.sensitivity[policy]
        return Price(Fraction(bound), Fraction(bound**2, 8), takes_delta=False)

    def losses(self, true: TrueTotals) -> list[int]:
        """In halves."""
        edges = _edges(self.grid)
        by_span = [0] * (len(edges) - 1)
        for (cell,), units in true.by_key(self.units).items():
            if cell is not None:
                inside = max(0, min(integer(cell), self.grid.cells - 1))
                by_span[bisect_right(edges, inside) - 1] += integer(units)
        below = [0, *accumulate(by_span)]
        return [max(0, 2 * a - below[-1], below[-1] - 2 * b) for a, b in pairwise(below)]

    def draw(self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers) -> int:
        losses, edges = self.losses(true), _edges(self.grid)
        span = samplers.choose([1] * len(losses), losses, 2 * drawn.settings[self].scale)
        return (edges[span] + edges[span + 1] - 1) // 2

    def value(self, outcome: int, of: Type) -> Value:
        return self.grid.value(outcome, of)

    def words(self, setting: Setting, keys: str) -> Words:
        scale = as_float(setting.scale)
        facts = {"kind": "centre", "unit": self.unit, "aggregate": self.name}
        return Words(
            f"Choose a centre for {self.name}, among the means of each {self.unit}",
            {policy: precisely(bound) for policy, bound in self.sensitivity.items()},
            f"Exponential mechanism of scale {precisely(scale)}",
            {**facts, "sensitivity": dict(self.sensitivity), "scale": scale},
        )


class Around(NamedTuple):
    """A row adds its distance from a centre, to this power."""

    centre: Centre
    power: int

    def farthest(self, drawn: Drawn) -> Fraction:
        grid, point = self.centre.grid, self.centre.value(drawn[self.centre], FLOAT)
        assert isinstance(point, float)
        ends = (abs(Fraction(end) - Fraction(point)) for end in (grid.low, grid.high))
        return max(ends) ** self.power


@lru_cache(maxsize=64)
def _edges(grid: Grid) -> list[int]:
    """Even spans, and ever finer ones towards 0, where most values of a wide range tend to be."""
    zero = max(0, min(round(-grid.origin / grid.width), grid.cells - 1))
    sizes = range(_SPANS_PER_OCTAVE * grid.cells.bit_length())
    offsets = {round(2 ** (size / _SPANS_PER_OCTAVE)) for size in sizes}
    near = {zero, *(zero + sign * offset for offset in offsets for sign in (-1, 1))}
    even = range(0, grid.cells, max(1, grid.cells // _EVEN_SPANS))
    return sorted({*even, grid.cells, *(edge for edge in near if 0 < edge < grid.cells)})
