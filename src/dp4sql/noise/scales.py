"""What the Laplace and the Gaussian noise share in handling their scales."""

import math
from collections.abc import Callable
from fractions import Fraction

MAX_DIRECT_SCALE = 2**50
"""OpenDP saturates at 2^63, which a draw at this scale reaches with probability exp(-8192)."""
_HALVINGS = 21


def check_scale(scale: Fraction) -> None:
    if scale < 0:
        raise ValueError("a scale cannot be negative")


def check_miss(miss: float) -> None:
    if not 0 < miss <= 1:
        raise ValueError("miss is a probability above 0")


def float_at_least(exact: Fraction) -> float:
    nearest = float(exact)
    return nearest if nearest >= exact else math.nextafter(nearest, math.inf)


def largest_within(
    half_width: Callable[[Fraction, float], int], width: int, miss: float
) -> Fraction:
    """A scale whose half width is at most `width`, within a millionth of the largest such."""
    if width < 0:
        raise ValueError("a width cannot be negative")
    if not 0 < miss < 1:
        raise ValueError("miss is a probability above 0 and below 1")
    low = Fraction(width + 1)
    while half_width(low, miss) <= width:
        low *= 2
    while half_width(low, miss) > width:
        low /= 2
    gap = low
    for _ in range(_HALVINGS):
        gap /= 2
        if half_width(low + gap, miss) <= width:
            low += gap
    return low
