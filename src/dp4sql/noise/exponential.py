"""The exponential mechanism, with no probability rounded."""

import secrets
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

from dp4sql.noise.coins import scaled_exp_coin
from dp4sql.noise.scales import check_scale

_BELOW_LOG2_E = Fraction(1_442_695_040_888, 10**12)
_RATE_BITS = 28
_SPARE_BITS = 6


def choose(weights: Sequence[int], losses: Sequence[int], scale: Fraction) -> int:
    """Index i with probability proportional to m(i) = weights[i] · exp(-losses[i] / scale).

    Rejection sampling: propose i in proportion to a power of two u(i) >= m(i), and accept it with
    probability exactly m(i) / u(i). A round returns i with probability m(i) / Σu, so the bounds
    decide only how many rounds it takes. Each is within about 4 times of m(i), except that those
    far below the largest are raised to a floor, which keeps the integers short and adds at most
    1/64 to their sum. So about 4 rounds are expected at worst.

    At scale 0 this is the limit: the smallest loss wins, and ties go by weight.
    """
    check_scale(scale)
    if len(weights) != len(losses) or not weights or min(weights) < 1:
        raise ValueError("there must be a candidate, and each needs a loss and a positive weight")
    least = min(losses)
    if scale == 0:
        tied = [w if loss == least else 0 for w, loss in zip(weights, losses, strict=True)]
        return _in_proportion(list(accumulate(tied)))
    powers = _log2_bounds(weights, losses, least, scale)
    floor = max(powers) - len(powers).bit_length() - _SPARE_BITS
    running = list(accumulate([1 << power - floor if power > floor else 1 for power in powers]))
    while True:
        index = _in_proportion(running)
        bound = Fraction(2) ** max(powers[index], floor)
        if scaled_exp_coin(weights[index] / bound, Fraction(losses[index] - least) / scale):
            return index


def _log2_bounds(
    weights: Sequence[int], losses: Sequence[int], least: int, scale: Fraction
) -> list[int]:
    """Integers at or above log2(weight) - (loss - least) · log2(e) / scale."""
    shift = _RATE_BITS + int(scale).bit_length()
    rate = int(_BELOW_LOG2_E * (1 << shift) / scale)
    return [
        weight.bit_length() - ((loss - least) * rate >> shift)
        for weight, loss in zip(weights, losses, strict=True)
    ]


def _in_proportion(running_totals: Sequence[int]) -> int:
    return bisect_right(running_totals, secrets.randbelow(running_totals[-1]))
