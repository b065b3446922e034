"""Between ρ-zCDP and (ε, δ)-DP, rounded so that each figure is still a guarantee.

Canonne, Kamath and Steinke (2020): for every order a > 1, ρ-zCDP implies (ε, δ)-DP with

    ε = a ρ + (ln(1 / δ) − ln a) / (a − 1) + ln(1 − 1 / a).

Since every order is valid, floats may search for a good one. The bound at that order is then worked
out with digits to spare.
"""

import math
from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal, localcontext
from fractions import Fraction
from functools import lru_cache

_DIGITS_KEPT = 10
_WORKING_DIGITS = 90
_MARGIN = Fraction(1, 10**50)
"""Far above the rounding error at the working digits, for any order that is searched."""
_LOG_ORDER_SPAN = 40.0
_LARGEST_SEARCHED = Fraction(10**200)


@lru_cache(maxsize=1024)
def largest_rho(epsilon: Fraction, delta: Fraction) -> Fraction:
    """A ρ that implies (ε, δ)-DP, as large as can be shown."""
    target = float(min(epsilon, _LARGEST_SEARCHED))
    order = _best_order(lambda order, offset: (offset - target) / order, delta)
    return _rounded(max((epsilon - _offset(order, delta)) / order, Fraction(0)), ROUND_FLOOR)


def smallest_epsilon(rho: Fraction, delta: Fraction) -> Fraction:
    """An ε for which ρ-zCDP implies (ε, δ)-DP, as small as can be shown."""
    if not rho:
        return Fraction(0)
    slope = float(min(rho, _LARGEST_SEARCHED))
    order = _best_order(lambda order, offset: order * slope + offset, delta)
    return _rounded(max(order * rho + _offset(order, delta), Fraction(0)), ROUND_CEILING)


def _best_order(loss: Callable[[float, float], float], delta: Fraction) -> Fraction:
    """Minimises `loss(order, offset)` on ever finer grids of ln(order − 1)."""
    surprise = math.log(delta.denominator) - math.log(delta.numerator)

    def loss_at(position: float) -> float:
        excess = math.exp(position)
        return loss(1 + excess, (surprise - math.log1p(excess)) / excess - math.log1p(1 / excess))

    best, step = 0.0, 1.0
    reach = int(_LOG_ORDER_SPAN)
    while step > 1e-7:
        best = min((best + step * n for n in range(-reach, reach + 1)), key=loss_at)
        step, reach = step / 4, 4
    return 1 + Fraction(math.exp(best))


def _offset(order: Fraction, delta: Fraction) -> Fraction:
    """An upper bound on ε − a ρ."""
    return (-_ln(delta) - _ln(order)) / (order - 1) + _ln(1 - 1 / order) + _MARGIN


def _ln(value: Fraction) -> Fraction:
    with localcontext(Context(prec=_WORKING_DIGITS)):
        return Fraction((Decimal(value.numerator) / value.denominator).ln())


def _rounded(value: Fraction, rounding: str) -> Fraction:
    context = Context(prec=_DIGITS_KEPT, rounding=rounding)
    return Fraction(context.divide(value.numerator, value.denominator))
