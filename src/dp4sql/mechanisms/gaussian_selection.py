"""Key selection under ρ. A unit gives each of its k keys 1/√k, where Laplace noise allows 1/k."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Price, Samplers, Setting, Words
from dp4sql.mechanisms.figures import as_float, precisely, root
from dp4sql.mechanisms.selection import Selection
from dp4sql.noise import gaussian


def weight_among(keys: int) -> int:
    """In fixed point, and rounded down, so that a unit's weights have an L2 norm of at most 1."""
    return math.isqrt(FIXED_POINT_ONE**2 // keys)


@dataclass(frozen=True, eq=False)
class GaussianSelection(Selection):
    """Its scale is σ. The sensitivity counts the units that are taken away and that are put in.

    If those are a and b, their weights add up to two vectors with norms of at most a and b. Neither
    is negative anywhere, so their squared distance is at most a² + b² <= (a + b) max(a, b).
    """

    squared: Mapping[str, int]
    """By policy: the largest squared L2 distance of the weights."""

    noise_name = "Gaussian"
    sharing = ", or of 1/√k in each of k groups"

    def price(self, policy: str) -> Price:
        """Every policy that can move it must keep ρ."""
        return Price(None, Fraction(self.squared[policy], 2), takes_delta=self.changed[policy] > 0)

    def add_noise(self, weights: Sequence[int], scale: Fraction, samplers: Samplers) -> list[int]:
        return samplers.gaussian(weights, scale)

    def heaviest(self, units: int, keys: int) -> int:
        """One of the units has that many keys, and the others may each have one."""
        return (units - 1) * FIXED_POINT_ONE + weight_among(keys)

    def noise_cutoff(self, scale: Fraction, probability: Fraction) -> int:
        return gaussian.cutoff(scale, probability)

    def words(self, setting: Setting, keys: str) -> Words:
        title, _, noise, facts = super().words(setting, keys)
        l2 = {policy: as_float(root(Fraction(n))) for policy, n in self.squared.items()}
        bounds = {policy: precisely(bound) + " in L2" * bool(bound) for policy, bound in l2.items()}
        return Words(title, bounds, noise, {**facts, "l2_sensitivity": l2})
