"""Discrete Gaussian noise: P(noise = k) is proportional to exp(-k² / 2σ²), where σ is the scale."""

import math
import secrets
from collections.abc import Sequence
from fractions import Fraction
from statistics import NormalDist

from dp4sql.noise import draws
from dp4sql.noise.coins import exp_coin
from dp4sql.noise.scales import (
    MAX_DIRECT_SCALE,
    check_miss,
    check_scale,
    float_at_least,
)

_MAX_SUMMED_SCALE = 32
_SMALLEST_INVERTED = 1e-300
_FLOAT_MARGIN = 1 + 2**-36
"""Far more than the relative error of the floats behind a half width."""


def add_noise(totals: Sequence[int], scale: Fraction) -> list[int]:
    """Independent noise for each total, so that totals at L2 distance d lose at most d² / 2σ².

    The loss is ρ of zCDP, by Theorem 14 of Canonne, Kamath and Steinke (2020). It falls as σ
    grows, so σ is rounded up: to a float for OpenDP, and past 2^50 to a whole number.
    """
    check_scale(scale)
    if scale == 0 or not totals:
        return list(totals)
    if scale > MAX_DIRECT_SCALE:
        sigma = math.ceil(scale)
        return [total + _draw_unbounded(sigma) for total in totals]
    noise = draws.gaussian(len(totals), float_at_least(scale))
    return [total + draw for total, draw in zip(totals, noise, strict=True)]


def half_width(scale: Fraction, miss: float) -> int:
    """A w with P(|noise| > w) <= miss: the smallest, or past σ = 32 at most 1 + w / 10^10 more.

    Past 32, the continuous Gaussian's mass beyond w + 1/2 bounds ours beyond w. With f the bell
    curve, f(k) is at most the area from k - 1/2 to k + 1/2 where f is convex, which settles
    w + 1/2 >= σ, and at least that area where f is concave, which settles the rest. The sum of all
    f(k) exceeds the whole area by a share of about 2 exp(-2π²σ²), which the margin covers.
    """
    check_miss(miss)
    check_scale(scale)
    if scale == 0 or miss == 1:
        return 0
    if scale > _MAX_SUMMED_SCALE:
        deviations = Fraction(-NormalDist().inv_cdf(miss / 2) * _FLOAT_MARGIN)
        return math.ceil(scale * deviations - Fraction(1, 2))
    masses = _masses(scale, smallest=miss)
    width, tail = len(masses) - 1, 0.0
    while width > 0 and 2 * (tail + masses[width]) * _FLOAT_MARGIN <= miss:
        tail += masses[width]
        width -= 1
    return width


def cutoff(scale: Fraction, probability: Fraction) -> int:
    """A t with P(noise >= t) <= probability.

    The bell curve falls beyond 0, so its height at k is at most its area from k - 1 to k. All its
    heights add up to at least its whole area. So the continuous tail from t - 1 bounds ours from t.
    """
    if not 0 < probability < 1:
        raise ValueError("a cutoff needs a probability above 0 and below 1")
    check_scale(scale)
    if probability > _SMALLEST_INVERTED:
        deviations = max(0, -NormalDist().inv_cdf(float(probability) / _FLOAT_MARGIN))
    else:
        # That tail is below exp(-z² / 2).
        surprise = math.log(probability.denominator) - math.log(probability.numerator)
        deviations = math.sqrt(2 * surprise)
    return 1 + math.ceil(scale * Fraction(deviations * _FLOAT_MARGIN))


def mean_absolute_error(scale: Fraction) -> Fraction | float:
    """About σ √(2/π). Past 2^50 it is a fraction, as it may be too large for a float."""
    check_scale(scale)
    if scale == 0:
        return scale
    if scale <= _MAX_SUMMED_SCALE:
        return 2 * sum(k * mass for k, mass in enumerate(_masses(scale)))
    # The second term is Euler and Maclaurin's; the third would be below 10^-8 of the first.
    error = Fraction(math.sqrt(2 / math.pi)) * (scale - Fraction(1, 12) / scale)
    return error if scale > MAX_DIRECT_SCALE else float(error)


def _masses(scale: Fraction, smallest: float = 1.0) -> list[float]:
    """P(noise = k) for k = 0, 1, ..., until what is left is negligible beside `smallest`."""
    sigma = float_at_least(scale)
    reach = math.ceil(sigma * math.sqrt(2 * (40 - math.log(smallest))))
    curve = [math.exp(-(k / sigma) * (k / sigma) / 2) for k in range(reach + 1)]
    whole = 2 * sum(curve) - 1
    return [height / whole for height in curve]


def _draw_unbounded(sigma: int) -> int:
    """An exact draw of any size, after Algorithms 2 and 3 of Canonne, Kamath and Steinke.

    A magnitude m = part + σ · wholes is proposed in proportion to exp(-m/σ), and kept with
    probability exp(-(m - σ)² / 2σ²). The product is exp(-m² / 2σ²) times a constant.
    """
    while True:
        part = secrets.randbelow(sigma)
        if not exp_coin(part, sigma):
            continue
        wholes = 0
        while exp_coin(1, 1):
            wholes += 1
        magnitude = part + sigma * wholes
        negative = secrets.randbits(1)
        if negative and magnitude == 0:  # Zero has one sign, and would count twice.
            continue
        if exp_coin((magnitude - sigma) ** 2, 2 * sigma**2):
            return -magnitude if negative else magnitude
