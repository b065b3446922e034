"""Coins whose chance of coming up True is exact, however small or irrational."""

import secrets
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction

_FIRST_BITS = 32


def exp_coin(numerator: int, denominator: int) -> bool:
    """True with probability exp(-x), where x = numerator / denominator >= 0.

    This is Algorithm 1 of Canonne, Kamath and Steinke (2020). For x <= 1, toss coins of chance
    x/1, x/2, x/3, ... until one fails. The first k succeed with probability x^k / k!, so an even
    number succeed with probability 1 - x + x²/2! - ... = exp(-x). A larger x is taken 1 at a time.
    """
    while numerator > denominator:
        if not exp_coin(1, 1):
            return False
        numerator -= denominator
    tosses = 1
    while secrets.randbelow(denominator * tosses) < numerator:
        tosses += 1
    return tosses % 2 == 1


def scaled_exp_coin(factor: Fraction, x: Fraction) -> bool:
    """True with probability factor · exp(-x), which must be at most 1, for x >= 0.

    Only as much of x as cancels the factor is evaluated: the rest is a coin of its own, so nothing
    underflows. A uniform number in [0, 1) is then revealed a few bits at a time, while the bounds
    on the probability narrow, until it lies wholly on one side of them.
    """
    evaluated = min(x, Fraction(int(factor).bit_length()))
    if not exp_coin(*(x - evaluated).as_integer_ratio()):
        return False
    bits = _FIRST_BITS
    uniform = secrets.randbits(bits)
    while True:
        low, high = _exp_bounds(-evaluated, digits=bits // 2)
        if Fraction(uniform + 1, 1 << bits) <= factor * low:
            return True
        if Fraction(uniform, 1 << bits) >= factor * high:
            return False
        uniform = uniform << bits | secrets.randbits(bits)
        bits *= 2


def _exp_bounds(x: Fraction, digits: int) -> tuple[Fraction, Fraction]:
    """`Decimal.exp` rounds correctly to the nearest, so its neighbours enclose the true value."""
    down, up = (
        Context(prec=digits, rounding=rounding, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])
        for rounding in (ROUND_FLOOR, ROUND_CEILING)
    )
    low = down.next_minus(down.exp(down.divide(x.numerator, x.denominator)))
    high = up.next_plus(up.exp(up.divide(x.numerator, x.denominator)))
    return Fraction(low), Fraction(high)
