import math
from fractions import Fraction

import pytest
from scipy import stats

from dp4sql.noise import coins
from dp4sql.noise.coins import exp_coin, scaled_exp_coin

FALSE_ALARM = 1e-9
SAMPLES = 5_000
ONE_OVER_E = sum(Fraction((-1) ** k, math.factorial(k)) for k in range(200))


def fits(heads, chance):
    return stats.binomtest(heads, SAMPLES, chance).pvalue > FALSE_ALARM


@pytest.mark.parametrize("x", [Fraction(2, 3), Fraction(1), Fraction(7, 3)], ids=str)
def test_exp_coin(x):
    heads = sum(exp_coin(x.numerator, x.denominator) for _ in range(SAMPLES))
    assert [fits(heads, math.exp(-x * f)) for f in (0.7, 1, 1.3)] == [False, True, False]


@pytest.mark.parametrize(
    ("factor", "x"),
    [(Fraction(3, 4), 1), (3, 2.5), (2**2000, 1387)],
    ids=["small", "split", "huge"],
)
def test_scaled_exp_coin(factor, x):
    heads = sum(scaled_exp_coin(Fraction(factor), Fraction(x)) for _ in range(SAMPLES))
    chances = [math.exp(min(0, math.log(factor) - x * f)) for f in (0.7, 1, 1.3)]
    assert [fits(heads, chance) for chance in chances] == [False, True, False]


@pytest.mark.parametrize("digits", [16, 32, 128])
@pytest.mark.parametrize("power", [1, 2, 50])
def test_the_bounds_enclose_the_true_value(power, digits):
    low, high = coins._exp_bounds(Fraction(-power), digits)
    assert low < ONE_OVER_E**power < high < low * (1 + Fraction(100, 10**digits))


@pytest.mark.parametrize(("offset", "expected"), [(-1, True), (1, False)])
def test_a_close_call_is_decided_by_the_300th_bit(offset, expected, monkeypatch):
    uniform = 2 * ONE_OVER_E + Fraction(offset, 2**300)

    def next_bits(count):
        nonlocal uniform
        bits, uniform = divmod(uniform * 2**count, 1)
        return bits

    monkeypatch.setattr(coins.secrets, "randbits", next_bits)
    assert scaled_exp_coin(Fraction(2), Fraction(1)) is expected
