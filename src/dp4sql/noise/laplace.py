"""Discrete Laplace noise: P(noise = k) is proportional to exp(-|k| / scale)."""

import math
import secrets
from collections.abc import Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction

MISS_RATE = 0.05
"""How often an interval that we report may miss the true value."""
_MAX_DIRECT_SCALE = 2**50
"""OpenDP saturates at 2^63, which a draw at this scale reaches with probability exp(-8192)."""
_PRECISION = 60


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
    draws = _draw(len(totals), scale_in_steps)
    return [
        (_round_at_random(total, step) + draw) * step
        for total, draw in zip(totals, draws, strict=True)
    ]


def half_width(scale: Fraction, miss: float) -> int:
    """The smallest w with P(|noise| > w) <= miss.

    Past a scale of 2^50 the random rounding can add almost a step, so w includes one more.
    """
    if not 0 < miss <= 1:
        raise ValueError("miss is a probability above 0")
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


def mean_absolute_error(scale: Fraction) -> Fraction | float:
    """1 / sinh(1 / scale). Past 2^50 that is the scale, which may be too large for a float."""
    if scale == 0 or scale > _MAX_DIRECT_SCALE:
        return scale
    rate = 1 / _grid(scale)[1]
    return 2 * math.exp(-rate) / -math.expm1(-2 * rate)


def _grid(scale: Fraction) -> tuple[int, float]:
    """The step between outputs, and the scale to draw with in such steps."""
    if scale < 0:
        raise ValueError("a scale cannot be negative")
    if scale <= _MAX_DIRECT_SCALE:
        return 1, _float_at_least(scale)
    step = 1 << (math.ceil(scale / _MAX_DIRECT_SCALE) - 1).bit_length()
    return step, _float_at_least(scale / step + 1)


def _float_at_least(exact: Fraction) -> float:
    nearest = float(exact)
    return nearest if nearest >= exact else math.nextafter(nearest, math.inf)


def _round_at_random(total: int, step: int) -> int:
    """total / step, rounded so that its mean is exact."""
    return total if step == 1 else (total + secrets.randbelow(step)) // step


def _draw(count: int, scale: float) -> list[int]:
    """Draws around zero: OpenDP would silently clip a total that is near or past 64 bits."""
    # Importing OpenDP takes longer than everything that `explain` or an exact query does.
    from opendp.domains import atom_domain, vector_domain
    from opendp.measurements import make_laplace
    from opendp.metrics import l1_distance
    from opendp.mod import enable_features

    enable_features("contrib")
    laplace = make_laplace(vector_domain(atom_domain(T="i64")), l1_distance(T="i64"), scale=scale)
    return list(laplace([0] * count))
