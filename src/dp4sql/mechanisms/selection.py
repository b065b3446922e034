"""Key selection: a group that cannot be listed is released if its noisy weight is high enough."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

from dp4sql.algebra.nodes import Group, Row
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Draw, Drawn, Price, Samplers, Setting, Words
from dp4sql.mechanisms.figures import as_float, precisely, roughly
from dp4sql.mechanisms.true_totals import TrueTotals, integer, plain
from dp4sql.noise import laplace


@dataclass(frozen=True, eq=False)
class Selection(Draw[list[Row]]):
    view: Group
    """Each key that occurs, with its weight in fixed point."""
    unit: str
    most_groups: int
    """That one unit adds weight to."""
    changed: Mapping[str, int]
    """By policy: how many units can change."""

    noise_name: ClassVar[str]
    sharing: ClassVar[str]
    """What becomes of a unit's weight if it has several groups, for the note."""

    @abstractmethod
    def add_noise(
        self, weights: Sequence[int], scale: Fraction, samplers: Samplers
    ) -> list[int]: ...

    @abstractmethod
    def heaviest(self, units: int, keys: int) -> int:
        """The most that so many units give one key, if one of them has this many keys."""

    @abstractmethod
    def noise_cutoff(self, scale: Fraction, probability: Fraction) -> int:
        """What the noise reaches no more often than that."""

    def weights(self, true: TrueTotals) -> dict[Row, int]:
        return {row[:-1]: integer(row[-1]) for row in true.run(self.view)}

    def cutoff(self, setting: Setting) -> int:
        """High enough that a key which only one of two neighbours has gets out with probability δ.

        All its weight comes from the units that changed, n at most. If k is the most keys that one
        of them has, there are at most nk such keys. Any k up to `most_groups` may be the worst.
        """
        scale = setting.scale * FIXED_POINT_ONE
        return max(
            self.heaviest(n, k) + self.noise_cutoff(scale, setting.deltas[policy] / (n * k))
            for policy, n in self.changed.items()
            if n
            for k in self._telling_counts(n)
        )

    def _telling_counts(self, units: int) -> Iterable[int]:
        """Of those with the same weight, the largest."""
        return {self.heaviest(units, k): k for k in range(1, self.most_groups + 1)}.values()

    def draw(
        self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers
    ) -> list[Row]:
        """In the order of their keys, since the engine's order may be private."""
        setting, weights = drawn.settings[self], self.weights(true)
        noisy = self.add_noise(list(weights.values()), setting.scale * FIXED_POINT_ONE, samplers)
        cutoff = self.cutoff(setting)
        kept = (tuple(map(plain, k)) for k, n in zip(weights, noisy, strict=True) if n >= cutoff)
        return sorted(kept, key=lambda key: [(part is None, part) for part in key])

    def limits(self, drawn: Drawn) -> Iterator[tuple[str, Fraction]]:
        yield self.name, self._limit(drawn)

    def _limit(self, drawn: Drawn) -> Fraction:
        return Fraction(self.cutoff(drawn.settings[self]), FIXED_POINT_ONE)

    def words(self, setting: Setting, keys: str) -> Words:
        scale = as_float(setting.scale)
        cutoff = as_float(Fraction(self.cutoff(setting), FIXED_POINT_ONE))
        facts = {"kind": "groups", "unit": self.unit, "threshold": cutoff}
        return Words(
            f"Choose the groups of {keys}",
            {policy: precisely(bound) for policy, bound in self.sensitivity.items()},
            f"{self.noise_name} noise of scale {precisely(scale)}, "
            f"and a threshold of {precisely(cutoff)}",
            {**facts, "sensitivity": dict(self.sensitivity), "scale": scale},
        )

    def notes(self, drawn: Drawn) -> Iterator[str]:
        spread = self.sharing * (self.most_groups > 1)
        yield (
            f"Small groups are withheld from {self.name}. A group is shown only if its noisy "
            f"weight reaches {roughly(self._limit(drawn))}, where each {self.unit} has a weight of "
            f"1{spread}."
        )


@dataclass(frozen=True, eq=False)
class LaplaceSelection(Selection):
    """A unit's weights add up to 1. The sensitivity is the L1 distance of the groups' weights."""

    noise_name = "Laplace"
    sharing = ", shared among its groups"

    def price(self, policy: str) -> Price:
        bound = self.sensitivity[policy]
        return Price(Fraction(bound), Fraction(bound**2, 2), takes_delta=self.changed[policy] > 0)

    def add_noise(self, weights: Sequence[int], scale: Fraction, samplers: Samplers) -> list[int]:
        return samplers.laplace(weights, scale)

    def heaviest(self, units: int, keys: int) -> int:
        return units * FIXED_POINT_ONE

    def noise_cutoff(self, scale: Fraction, probability: Fraction) -> int:
        return laplace.cutoff(scale, probability)
