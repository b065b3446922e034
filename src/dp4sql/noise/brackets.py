"""Intervals for any number of quantiles, from one noisy histogram around their released values.

Its edges lie 1, 2, 4, … cells from each value. An edge is *surely below* a quantile q if the noisy
rows before it fall short of q times all noisy rows, by more than the noise can explain. The low end
is the last edge before the first one that is not. It is wrong only if the first edge that lies
above the quantile passed for below. That is one edge, fixed before the noise, so no union bound is
needed. The high end is found in the same way, from the top.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

Tail: TypeAlias = Callable[[Sequence[tuple[int, float]], float], float]
"""Takes how many draws have each weight, and a probability. Their weighted sum passes the result,
in scales, no more often than that."""

_FLOAT_MARGIN = 1 + 1e-9
"""Covers the floats here, and the rounding of a scale."""


def edges(values: Sequence[int], cells: int) -> list[int]:
    """From 0 to `cells`. An edge is the first cell of a part, and each value is a part."""
    found, marks = {0, cells}, sorted(set(values))
    limits = [0, *((a + b + 1) // 2 for a, b in pairwise(marks)), cells]
    for value, (low, high) in zip(marks, pairwise(limits), strict=True):
        steps = [1 << power for power in range(cells.bit_length())]
        found.update(max(low, value + 1 - step) for step in steps)
        found.update(min(high, value + step) for step in steps)
    return sorted(found)


def surely_before(
    noisy: Sequence[int], fraction: Fraction, spare: int, scale: float, miss: float, tail: Tail
) -> int:
    """How many of the first parts hold over `spare` rows fewer than this fraction of all.

    That is wrong at most `miss` of the time.
    """
    above, below = fraction.as_integer_ratio()
    sought, share, before = above * sum(noisy) - below * spare, float(fraction), 0
    for parts, rows in enumerate(noisy[:-1], start=1):
        before += rows
        margin = scale * tail([(parts, 1 - share), (len(noisy) - parts, share)], miss)
        if sought - below * before <= below * margin * _FLOAT_MARGIN:
            return parts - 1
    return len(noisy) - 1


def laplace_tail(weights: Sequence[tuple[int, float]], miss: float) -> float:
    """Chernoff's bound. At scale 1, E exp(tX) <= 1 / (1 - t²), for discrete noise too."""
    surprise, squares = -math.log(miss), sum(n * weight**2 for n, weight in weights)
    rate = 1 / math.sqrt(squares / surprise + max(weight for _, weight in weights) ** 2)
    return (surprise - sum(n * math.log1p(-((rate * w) ** 2)) for n, w in weights)) / rate


def gaussian_tail(weights: Sequence[tuple[int, float]], miss: float) -> float:
    """Chernoff's bound. At σ = 1, E exp(tX) <= exp(t² / 2), for discrete noise too."""
    return math.sqrt(-2 * math.log(miss) * sum(n * weight**2 for n, weight in weights))
