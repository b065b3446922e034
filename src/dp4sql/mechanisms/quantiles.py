"""Quantiles for each bin, from the counts by cell of a grid."""

import math
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeAlias

from dp4sql.algebra.expressions import Aggregate
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import Type
from dp4sql.checkpoints import checkpoint
from dp4sql.mechanisms.draw import Drawn, Price, Samplers
from dp4sql.mechanisms.figures import precisely
from dp4sql.mechanisms.grid import Grid
from dp4sql.mechanisms.measurement import Accuracy, Measurement
from dp4sql.mechanisms.true_totals import TrueTotals, integer
from dp4sql.model.schema import Value
from dp4sql.noise import ranks

Cells: TypeAlias = tuple[int, int, int]
"""Of the value, and of the ends of its interval."""
_ENDS = {"min": "smallest", "max": "largest"}


@dataclass(frozen=True, eq=False)
class Ranking(Measurement[list[Cells]]):
    """Its view counts rows by bin and by cell of `grid`. The sensitivity is how far ranks move."""

    aggregates: tuple[Aggregate, ...]
    """All of one value, by the place of their columns."""
    grid: Grid

    @abstractmethod
    def cells(
        self, counts: Mapping[int, int], scale: Fraction, miss: float, samplers: Samplers
    ) -> list[Cells]:
        """For each aggregate, in one bin."""

    def draw(
        self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers
    ) -> Mapping[Row, list[Cells]]:
        histograms, setting = self.histograms(true, self.level(drawn)), drawn.settings[self]
        scale, miss = self.fine_scale(drawn), setting.miss / setting.sharing
        return {key: self.cells(histograms.get(key, {}), scale, miss, samplers) for key in bins}

    def histograms(self, true: TrueTotals, level: int = 0) -> dict[Row, Counter[int]]:
        """For each bin, its rows by cell."""
        last, found = self.grid.cells - 1, dict[Row, Counter[int]]()
        for key, rows in self.totals(true, level).items():
            if key[-1] is not None and rows:
                found.setdefault(key[:-1], Counter())[max(0, min(integer(key[-1]), last))] += rows
        return found

    def values(self, drawn: Drawn, bins: list[Row], place: int, of: Type) -> list[list[Value]]:
        """The ends allow for the rounding to cells."""
        grid, outcomes = self.grid, [drawn[self][key][place] for key in bins]
        return [
            [grid.value(cells[part] + outwards * grid.is_coarse, of) for cells in outcomes]
            for part, outwards in enumerate((0, -1, 1))
        ]

    def noise(self, drawn: Drawn) -> None:
        return None

    @property
    def parameters(self) -> object:
        return tuple(replace(aggregate, arg=None) for aggregate in self.aggregates), self.grid

    @property
    def needs_many_rows(self) -> bool:
        return True

    def noise_words(self, facts: Mapping[str, Any], times: str, miss: float) -> str:
        error, margin = (precisely(facts[key]) + times for key in ("expected_error", "margin"))
        return f"Exponential mechanism: about {error} ranks off, interval of ±{margin} ranks"

    def notes(self, drawn: Drawn) -> Iterator[str]:
        yield from self.clipping_notes(drawn, counted=" rows")
        ends = [_ENDS[aggregate.op] for aggregate in self.aggregates if aggregate.op in _ENDS]
        steps = f", in steps of {self.grid.spacing}" * self.grid.is_coarse
        if len(self.aggregates) > 1:
            extremes = f" None is the {' or the '.join(ends)} value itself." * bool(ends)
            yield (
                f"{self.name} are values near those ranks, in order and without interpolation"
                f"{steps}.{extremes} With too few rows they are any values in range."
            )
            return
        what = "a value near that rank, without interpolation"
        if ends:
            what = f"an extreme quantile: a value near the {ends[0]}, and not the {ends[0]} itself"
        yield f"{self.name} is {what}{steps}. With too few rows it is any value in range."


@dataclass(frozen=True, eq=False)
class Quantile(Ranking):
    """One on its own, by three exponential draws. `noise/ranks.py` has the argument."""

    def price(self, policy: str) -> Price:
        bound = self.sensitivity[policy]
        rho = bound**2 * sum(share**2 for share in ranks.SHARES) / Fraction(8)
        return Price(Fraction(bound), rho, takes_delta=False)

    def cells(
        self, counts: Mapping[int, int], scale: Fraction, miss: float, samplers: Samplers
    ) -> list[Cells]:
        checkpoint()
        return [ranks.quantile(counts, self.grid.cells, self._rank, scale, miss, samplers.choose)]

    def _rank(self, rows: int) -> int:
        """Ranks and `rows` count parts of a row."""
        (aggregate,), parts = self.aggregates, self.parts
        op, fraction = aggregate.op, aggregate.fraction
        fraction = Fraction(op == "max") if fraction is None else fraction
        if op == "quantile_cont":
            return 1 + math.floor(fraction * max(0, rows - parts) + Fraction(parts, 2))
        rank = max(1, math.ceil(fraction * rows))
        return max(1, rows + 1 - rank) if aggregate.descending else rank

    def accuracy(self, scale: Fraction, miss: float) -> Accuracy:
        value, end = ranks.scales(scale)
        return Accuracy("exponential", value, Fraction(ranks.shift(end, self.grid.cells, miss)))
