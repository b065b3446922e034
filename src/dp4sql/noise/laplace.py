"""Discrete Laplace noise: P(noise = k) is proportional to exp(-|k| / scale)."""

import math
import secrets
from collections.abc import Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction

from dp4sql.noise import draws
from dp4sql.noise.scales import (
    MAX_DIRECT_SCALE,
    check_miss,
    check_scale,
    float_at_least,
)

_PRECISION = 60
_ROUNDING_MARGIN = Decimal("1e-30")
"""Far more than the error of a number of steps that is worked out to that precision."""


def add_noise(totals: Sequence[int], scale: Fraction) -> list[int]:
    """Independent noise for each total, so that totals at L1 distance d lose at most d / scale.

    Up to a scale of 2^50 this is the discrete Laplace mechanism. Past it, the noise is drawn in
    steps of g, a power of two with s = scale / g <= 2^50. Rounding x = total / g to the nearest
    step could turn a change of 1 into a change of g, so x = k + f is rounded up with probability
    f instead, and the noise gets a scale s' >= s + 1. With p the noise's mass function, an output
    y then has probability h(x) = (1 - f) p(y - k) + f p(y - k - 1): the linear interpolation of p.
    Adjacent values of p differ by a factor of e^(1/s'), so on every segment

        |h'| / h <= (larger - smaller) / smaller = e^(1/s') - 1 <= 1 / (s' - 1) <= 1 / s,

    using e^t <= 1 / (1 - t) for t < 1. As h is continuous, moving a total by d, and so x by d / g,
    moves ln h by at most d / (g s) = d / scale.
    """
    if scale == 0 or not totals:
        return list(totals)
    step, scale_in_steps = _grid(scale)
    noise = draws.laplace(len(totals), scale_in_steps)
    if step == 1:
        return [total + draw for total, draw in zip(totals, noise, strict=True)]
    return [
        (_round_at_random(total, step) + draw) * step
        for total, draw in zip(totals, noise, strict=True)
    ]


def half_width(scale: Fraction, miss: float) -> int:
    """The smallest w with P(|noise| > w) <= miss.

    Past a scale of 2^50 the random rounding can add almost a step, so w includes one more.
    """
    check_miss(miss)
    if scale == 0:
        return 0
    step, scale_in_steps = _grid(scale)
    # P(|draw| > w) = 2 q^(w + 1) / (1 + q), where q = exp(-1 / scale). A float cannot settle the
    # last unit of a w near 2^50.
    with localcontext(Context(prec=_PRECISION)):
        s = Decimal(scale_in_steps)
        q = (-1 / s).exp()
        steps = max(0, math.ceil(s * (2 / ((1 + q) * Decimal(miss))).ln()) - 1)
    return steps if step == 1 else (steps + 1) * step


def cutoff(scale: Fraction, probability: Fraction) -> int:
    """The smallest t with P(noisy total - total >= t) <= probability, whatever the total.

    With q = exp(-1 / scale), P(draw >= t) is q^t / (1 + q) for t >= 0, and by symmetry
    1 - q^(1 - t) / (1 + q) for t <= 1. Past a scale of 2^50, t is rounded up to whole steps: the
    random rounding adds less than a step, so it takes a draw of c or more to gain c steps.
    """
    if not 0 < probability < 1:
        raise ValueError("a cutoff needs a probability above 0 and below 1")
    if scale == 0:
        return 1
    step, scale_in_steps = _grid(scale)
    tail = min(probability, 1 - probability)
    with localcontext(Context(prec=_PRECISION)):
        s = Decimal(scale_in_steps)
        q = (-1 / s).exp()
        distance = s * (tail.denominator / ((1 + q) * tail.numerator)).ln()
        if tail == probability:
            return math.ceil(distance + _ROUNDING_MARGIN) * step
        return min(1, math.ceil(1 - distance + _ROUNDING_MARGIN)) * step


def mean_absolute_error(scale: Fraction) -> Fraction | float:
    """1 / sinh(1 / scale). Past 2^50 that is the scale, which may be too large for a float."""
    if scale == 0 or scale > MAX_DIRECT_SCALE:
        return scale
    rate = 1 / _grid(scale)[1]
    return 2 * math.exp(-rate) / -math.expm1(-2 * rate)


def _grid(scale: Fraction) -> tuple[int, float]:
    """The step between outputs, and the scale to draw with in such steps."""
    check_scale(scale)
    if scale <= MAX_DIRECT_SCALE:
        return 1, float_at_least(scale)
    step = 1 << (math.ceil(scale / MAX_DIRECT_SCALE) - 1).bit_length()
    return step, float_at_least(scale / step + 1)


def _round_at_random(total: int, step: int) -> int:
    """total / step, rounded so that its mean is exact."""
    return (total + secrets.randbelow(step)) // step
