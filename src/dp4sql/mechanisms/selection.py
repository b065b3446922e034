"""Key selection: a group that cannot be listed is released if its noisy weight is high enough."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from dp4sql.algebra.nodes import Group, Row
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Draw, Drawn, Price, Samplers, Setting, Words
from dp4sql.mechanisms.figures import as_float, precisely, roughly
from dp4sql.mechanisms.true_totals import TrueTotals, integer, plain
from dp4sql.noise import laplace


@dataclass(frozen=True, eq=False)
class Selection(Draw[list[Row]]):
    """The sensitivity is the L1 distance of the groups' weights."""

    view: Group
    """Each key that occurs, with its weight in fixed point."""
    unit: str
    most_groups: int
    """That one unit adds weight to."""
    changed: Mapping[str, int]
    """By policy: how many units can change."""

    def price(self, policy: str) -> Price:
        bound = self.sensitivity[policy]
        return Price(Fraction(bound), Fraction(bound**2, 2), takes_delta=self.changed[policy] > 0)

    def weights(self, true: TrueTotals) -> dict[Row, int]:
        return {row[:-1]: integer(row[-1]) for row in true.run(self.view)}

    def cutoff(self, setting: Setting) -> int:
        """High enough that a key which only one of two neighbours has gets out with probability δ.

        All its weight comes from the n units that changed. So there are at most n times
        `most_groups` such keys, and none weighs more than n.
        """
        scale = setting.scale * FIXED_POINT_ONE
        return max(
            n * FIXED_POINT_ONE + laplace.cutoff(scale, setting.deltas[p] / (n * self.most_groups))
            for p, n in self.changed.items()
            if n
        )

    def draw(
        self, true: TrueTotals, bins: list[Row], drawn: Drawn, samplers: Samplers
    ) -> list[Row]:
        """In the order of their keys, since the engine's order may be private."""
        setting, weights = drawn.settings[self], self.weights(true)
        noisy = samplers.laplace(list(weights.values()), setting.scale * FIXED_POINT_ONE)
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
            f"Laplace noise of scale {precisely(scale)}, and a threshold of {precisely(cutoff)}",
            {**facts, "sensitivity": dict(self.sensitivity), "scale": scale},
        )

    def notes(self, drawn: Drawn) -> Iterator[str]:
        spread = ", shared among its groups" * (self.most_groups > 1)
        yield (
            f"Small groups are withheld from {self.name}. A group is shown only if its noisy "
            f"weight reaches {roughly(self._limit(drawn))}, where each {self.unit} has a weight of "
            f"1{spread}."
        )
