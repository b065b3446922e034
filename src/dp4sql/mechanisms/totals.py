"""Counts and sums: one whole number per bin, to which discrete noise is added."""

import sys
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import Type, from_units
from dp4sql.errors import EngineError
from dp4sql.mechanisms.draw import Drawn, Price, Samplers, Setting, Words
from dp4sql.mechanisms.figures import as_float, precisely, root
from dp4sql.mechanisms.measurement import Accuracy, Measurement, Noise, clipped_at
from dp4sql.mechanisms.thresholds import Doubt
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.model.schema import Kind, Value
from dp4sql.noise import gaussian, laplace
from dp4sql.noise.scales import largest_within

_LARGEST_FLOAT = Fraction(sys.float_info.max)


@dataclass(frozen=True, eq=False)
class Total(Measurement[int]):
    """The sensitivity is the largest L1 distance between neighbours' totals."""

    squared: Mapping[str, int]
    """By policy: the largest squared L2 distance."""
    cells: int | None
    """How many totals each bin is split into, by one more key."""
    most_bins: int | None
    """If set, the bounds hold only over so many bins."""

    @abstractmethod
    def add_noise(
        self, totals: Sequence[int], scale: Fraction, samplers: Samplers
    ) -> list[int]: ...

    @abstractmethod
    def half_width(self, scale: Fraction, miss: float) -> int: ...

    def largest_scale(self, steps: int, miss: float, drawn: Drawn) -> Fraction:
        width = steps * self.parts + (self.parts - 1) // 2
        return largest_within(self.half_width, width, miss) / self.size(self.level(drawn))

    def draw(
        self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers
    ) -> Mapping[Row, int]:
        if self.most_bins is not None and len(bins) > self.most_bins:
            raise EngineError("the public data changed while the query ran\n  Send it again.")
        totals, parts = self.totals(true, self.level(drawn)), self.parts
        bins = [key for place in range(self.cells or 1) for key in self.keys_at(bins, place)]
        listed = [totals.get(key, 0) for key in bins]
        noisy = self.add_noise(listed, self.fine_scale(drawn), samplers)
        steps = noisy if parts == 1 else [(total + parts // 2) // parts for total in noisy]
        return dict(zip(bins, steps, strict=True))

    def keys_at(self, bins: list[Row], place: int) -> list[Row]:
        return bins if self.cells is None else [(*key, place) for key in bins]

    def values(self, drawn: Drawn, bins: list[Row], place: int, of: Type) -> list[list[Value]]:
        return [self.typed(list(map(drawn[self].__getitem__, self.keys_at(bins, place))), of)]

    def typed(self, steps: list[int], of: Type) -> list[Value]:
        """Only an absurdly small ε makes noise large enough to be cut to the column's type."""
        step = self.step
        most = of.limit - 1 if of.is_exact else _LARGEST_FLOAT // step
        if steps and max(map(abs, steps)) > most:
            steps = [max(-most, min(n, most)) for n in steps]
        if not of.is_exact:
            return [n * step.numerator / step.denominator for n in steps]
        return list(steps) if of.kind is Kind.INTEGER else [from_units(n, of) for n in steps]

    def noise(self, drawn: Drawn) -> Noise:
        scale, miss, parts = self.fine_scale(drawn), drawn.settings[self].miss, self.parts

        def steps_among(k: int) -> int:
            """Rounding to a whole step can add half of one."""
            return (self.half_width(scale, miss / k) + parts // 2) // parts

        return Noise(self.step, cache(steps_among), self._doubt(drawn) is Doubt.VOID_INTERVALS)

    @property
    def parameters(self) -> object:
        return self.step, self.cells

    def noise_words(self, facts: Mapping[str, Any], times: str, miss: float) -> str:
        scale, error, margin = (
            precisely(facts[key]) + times for key in ("scale", "expected_error", "margin")
        )
        return (
            f"{facts['mechanism'].title()} noise of scale {scale}: expected error {error}, "
            f"{100 * (1 - miss):.10g}% within ±{margin}"
        )

    def notes(self, drawn: Drawn) -> Iterator[str]:
        return self.clipping_notes(drawn)

    def warnings(self, drawn: Drawn) -> Iterator[str]:
        if self.clipping and self._doubt(drawn) is not Doubt.NONE:
            yield (
                f"Warning: too few rows stand behind {self.clipping.levels.name} to choose a "
                "threshold, so the answer may be far off. Raise ε, or use declared bounds."
            )

    def _doubt(self, drawn: Drawn) -> Doubt:
        if self.clipping is None or self.clipping.factor > 1:
            return Doubt.NONE
        threshold, own = self.clipping.threshold, self.clipping.levels
        others = (levels for levels in threshold.totals if levels is not own and own.around)
        totals = {levels: m for levels in others for m in clipped_at(levels, drawn)} | {own: self}
        sizes = {
            levels: abs(sum(drawn[total].values()))
            for levels, total in totals.items()
            if isinstance(total, Total)
        }
        return threshold.doubt(own, drawn, sizes)


@dataclass(frozen=True, eq=False)
class LaplaceTotal(Total):
    def price(self, policy: str) -> Price:
        bound = self.sensitivity[policy]
        return Price(Fraction(bound), Fraction(bound**2, 2), takes_delta=False)

    def add_noise(self, totals: Sequence[int], scale: Fraction, samplers: Samplers) -> list[int]:
        return samplers.laplace(totals, scale)

    def half_width(self, scale: Fraction, miss: float) -> int:
        return laplace.half_width(scale, miss)

    def accuracy(self, scale: Fraction, miss: float) -> Accuracy:
        error = Fraction(laplace.mean_absolute_error(scale))
        return Accuracy("laplace", error, Fraction(self.half_width(scale, miss)))


@dataclass(frozen=True, eq=False)
class GaussianTotal(Total):
    """Its scale is σ. At equal ρ it errs less than Laplace noise, since L2 is never above L1."""

    def price(self, policy: str) -> Price:
        """Canonne, Kamath and Steinke (2020). Every policy that can move it must keep ρ."""
        return Price(None, Fraction(self.squared[policy], 2), takes_delta=False)

    def squared_bound(self, policy: str) -> int:
        return self.squared[policy]

    def add_noise(self, totals: Sequence[int], scale: Fraction, samplers: Samplers) -> list[int]:
        return samplers.gaussian(totals, scale)

    def half_width(self, scale: Fraction, miss: float) -> int:
        return gaussian.half_width(scale, miss)

    def accuracy(self, scale: Fraction, miss: float) -> Accuracy:
        error = Fraction(gaussian.mean_absolute_error(scale))
        return Accuracy("gaussian", error, Fraction(self.half_width(scale, miss)))

    def words(self, setting: Setting, keys: str) -> Words:
        title, bounds, noise, facts = super().words(setting, keys)
        l2 = {p: as_float(root(Fraction(n)) * self.shown_step) for p, n in self.squared.items()}
        times = " τ" * bool(self.clipping)
        bounds = {
            p: b + f", {precisely(l2[p])}{times} in L2" * bool(l2[p]) for p, b in bounds.items()
        }
        return Words(title, bounds, noise, {**facts, "l2_sensitivity": l2})
