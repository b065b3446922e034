"""What a draw costs a policy at a given scale, and the scale at a given cost."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from dp4sql.mechanisms.draw import AnyDraw
from dp4sql.mechanisms.figures import root
from dp4sql.model.policy import Cost, Policy, Unit


def cost_at(draw: AnyDraw, policy: Policy, scale: Fraction) -> Fraction:
    if not draw.sensitivity[policy.name]:
        return Fraction(0)
    return _at_scale_one(draw, policy) / scale ** (2 if policy.unit is Unit.RHO else 1)


def scale_at(draw: AnyDraw, policy: Policy, cost: Fraction) -> Fraction:
    """The least scale at which the draw costs no more."""
    ratio = _at_scale_one(draw, policy) / cost
    return root(ratio) if policy.unit is Unit.RHO else ratio


def _at_scale_one(draw: AnyDraw, policy: Policy) -> Fraction:
    price = draw.price(policy.name)
    amount = price.rho if policy.unit is Unit.RHO else price.epsilon
    assert amount is not None, "a draw without a pure ε was planned under a budget in ε"
    return amount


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
