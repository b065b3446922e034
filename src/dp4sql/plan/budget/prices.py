"""What a draw costs a policy at a given scale, and the scale at a given cost."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from dp4sql.model.policy import Cost, Policy, Unit
from dp4sql.noise.ranks import SHARES
from dp4sql.plan.draws import Draw, Measurement, Threshold

_ROOT_DIGITS = 20


class Prices:
    def __init__(self, draws: Sequence[Draw], policies: Mapping[str, Policy]) -> None:
        self.policies = policies
        self.gaussian = frozenset(draw for draw in draws if self._can_be_gaussian(draw))
        """At equal ρ it errs less than Laplace noise, since an L2 bound is never above the L1."""

    def cost(self, draw: Draw, policy: str, scale: Fraction) -> Fraction:
        if not draw.sensitivity[policy]:
            return Fraction(0)
        if self.policies[policy].unit is Unit.EPSILON:
            return draw.sensitivity[policy] / scale
        return self._concentrated(draw, policy) / scale**2

    def scale(self, draw: Draw, policy: str, cost: Fraction) -> Fraction:
        """The least scale at which the draw costs no more."""
        if self.policies[policy].unit is Unit.EPSILON:
            return draw.sensitivity[policy] / cost
        return root(self._concentrated(draw, policy) / cost)

    def _concentrated(self, draw: Draw, policy: str) -> Fraction:
        """ρ at a scale of 1.

        ε-DP implies ρ = ε² / 2 (Bun and Steinke 2016). The exponential mechanism has a bounded
        range, which gives ε² / 8 (Cesar and Rogers 2021).
        """
        squared = draw.sensitivity[policy] ** 2
        if isinstance(draw, Threshold):
            return Fraction(squared, 8)
        if isinstance(draw, Measurement) and draw.quantile:
            return squared * sum(share**2 for share in SHARES) / Fraction(8)
        if isinstance(draw, Measurement) and draw in self.gaussian:
            return Fraction(draw.squared[policy], 2)
        return Fraction(squared, 2)

    def _can_be_gaussian(self, draw: Draw) -> bool:
        """Gaussian noise has no pure ε, so every policy that can move the draw must keep ρ."""
        units = {self.policies[policy].unit for policy, n in draw.sensitivity.items() if n}
        return isinstance(draw, Measurement) and not draw.quantile and units == {Unit.RHO}


def root(square: Fraction) -> Fraction:
    """The square root, rounded up if it is not a fraction."""
    product = square.numerator * square.denominator
    if math.isqrt(product) ** 2 == product:
        return Fraction(math.isqrt(product), square.denominator)
    shift = 10**_ROOT_DIGITS
    return Fraction(math.isqrt(product * shift**2) + 1, square.denominator * shift)


def rounded_up(amount: Fraction, digits: int) -> Fraction:
    size = math.floor(math.log10(amount.numerator) - math.log10(amount.denominator))
    unit = Fraction(10) ** (size + 1 - digits)
    return math.ceil(amount / unit) * unit


def priced(cost: Mapping[str, Cost], units: Mapping[str, Unit]) -> dict[str, Any]:
    """The fields of a result or an explanation that say what it costs."""
    return {
        "cost": {policy: float(price.amount) for policy, price in cost.items()},
        "delta": {policy: float(price.delta) for policy, price in cost.items()},
        "units": {policy: str(units[policy]) for policy in cost},
    }
