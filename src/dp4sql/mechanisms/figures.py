"""Exact amounts as `explain` and the notes give them."""

import math
import sys
from fractions import Fraction

_ROOT_DIGITS = 20


def as_float(amount: Fraction) -> float:
    return float(min(amount, Fraction(sys.float_info.max)))


def as_number(amount: Fraction) -> int | float:
    return int(amount) if amount.denominator == 1 else as_float(amount)


def precisely(number: float) -> str:
    return f"{number:,.0f}" if 1e6 <= number < 1e18 else f"{number:,.6g}"


def roughly(amount: Fraction) -> str:
    if 1e4 <= amount < 1e18:
        return f"{round(amount):,}"
    return f"{float(min(amount, Fraction(10**300))):,.4g}"


def root(square: Fraction) -> Fraction:
    """The square root, rounded up if it is not a fraction."""
    product = square.numerator * square.denominator
    if math.isqrt(product) ** 2 == product:
        return Fraction(math.isqrt(product), square.denominator)
    shift = 10**_ROOT_DIGITS
    return Fraction(math.isqrt(product * shift**2) + 1, square.denominator * shift)
