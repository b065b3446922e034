"""Each statistical check raises a false alarm with a probability of about FALSE_ALARM."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from dp4sql.noise import draws, laplace
from dp4sql.noise.laplace import add_noise, cutoff, half_width, mean_absolute_error

FALSE_ALARM = 1e-9
SAMPLES = 20_000
TOTAL = 10**30 + 7
SCALES = [Fraction(1), Fraction(7, 3), Fraction(1000), Fraction(2**50), Fraction(10**40, 3)]
FACTORS = [Fraction(7, 10), Fraction(1), Fraction(13, 10)]


@cache
def noise(scale):
    return np.array([float(x - TOTAL) for x in add_noise([TOTAL] * SAMPLES, scale)])


def beyond(width, scale):
    """P(|noise| > width), from SciPy's own distributions."""
    if scale > 10**6:
        return 2 * stats.laplace.sf(float(width / scale))
    return 2 * stats.dlaplace.sf(width, float(1 / scale))


def fits(sample, scale):
    widths = sorted({int(scale * Fraction(n, 4)) for n in (1, 2, 4, 6, 8, 12, 16)})
    tails = [beyond(width, scale) / 2 for width in widths]
    edges = [float(w) + 0.5 for w in widths]
    expected = np.diff([0, *tails[::-1], *(1 - tail for tail in tails), 1]) * len(sample)
    observed, _ = np.histogram(sample, [-np.inf, *(-edge for edge in edges[::-1]), *edges, np.inf])
    return stats.chisquare(observed, expected).pvalue > FALSE_ALARM


def is_covered(sample, scale):
    width = half_width(scale, 0.05)
    misses = int((np.abs(sample) > float(width)).sum())
    return stats.binomtest(misses, len(sample), beyond(width, scale)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("check", [fits, is_covered])
@pytest.mark.parametrize("factor", FACTORS, ids=str)
@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: f"{float(scale):.3g}")
def test_accepts_the_true_scale_and_rejects_one_30_percent_off(scale, factor, check):
    assert check(noise(scale * factor), scale) == (factor == 1)


def test_noise_is_fresh_for_each_cell_and_each_call():
    first, second = (add_noise([0] * 50, Fraction(2**49)) for _ in range(2))
    assert len({*first, *second}) == 100


def test_no_noise_at_scale_zero():
    assert add_noise((3, -(2**80)), Fraction(0)) == [3, -(2**80)]
    assert half_width(Fraction(0), 0.05) == mean_absolute_error(Fraction(0)) == 0


def test_no_cells():
    assert add_noise([], Fraction(1)) == []


def test_a_scale_below_the_smallest_float():
    tiny = Fraction(1, 10**400)
    assert add_noise([2**63, -5], tiny) == [2**63, -5]
    assert half_width(tiny, 0.05) == mean_absolute_error(tiny) == 0


def test_a_scale_above_the_largest_float():
    huge = Fraction(10**400)
    assert huge / 100 < max(map(abs, add_noise([0] * 50, huge))) < huge * 100
    assert half_width(huge, 0.05) / huge == pytest.approx(math.log(20))
    assert mean_absolute_error(huge) == huge


@pytest.fixture
def drawn_scales(monkeypatch):
    """Replaces the sampler by one that draws 0, and records the scales that it is asked for."""
    scales = []
    monkeypatch.setattr(draws, "laplace", lambda count, scale: scales.append(scale) or [0] * count)
    return scales


@pytest.mark.parametrize("scale", [Fraction(1, 3), Fraction(1, 10), Fraction(1, 10**400)])
def test_the_scale_is_rounded_up_to_the_next_float(scale, drawn_scales):
    add_noise([0], scale)
    assert math.nextafter(drawn_scales[0], 0) < scale <= drawn_scales[0]


@pytest.mark.parametrize("steps", [-3, 0, 10**20])
def test_coarse_noise_rounds_without_bias_and_pays_for_it(steps, drawn_scales):
    step = 2**10
    results = add_noise([steps * step + step // 4] * SAMPLES, Fraction(2**60))
    assert drawn_scales == [2**50 + 1]
    assert set(results) == {steps * step, (steps + 1) * step}
    assert stats.binomtest(results.count((steps + 1) * step), SAMPLES, 0.25).pvalue > FALSE_ALARM


@pytest.mark.parametrize("scale", [1, 5, 40])
def test_the_coarse_mechanism_loses_at_most_one_over_the_scale(scale):
    """The argument of `add_noise` with a step of 8, where the margin is large enough to see."""
    step = 8

    def worst_loss(scale_in_steps):
        whole, part = np.divmod(np.arange(-3 * step, 3 * step), step)
        mass = stats.dlaplace(1 / scale_in_steps).pmf
        chance_of_zero = (1 - part / step) * mass(whole) + part / step * mass(whole + 1)
        return np.abs(np.diff(np.log(chance_of_zero))).max()

    assert worst_loss(scale / step + 1) <= 1 / scale < worst_loss(scale / step)


@pytest.mark.parametrize("miss", [0.5, 0.05, 1e-9])
@pytest.mark.parametrize("scale", [Fraction(1, 10), Fraction(1), Fraction(7, 3), Fraction(287)])
def test_half_width_is_the_smallest_that_covers(scale, miss):
    width = half_width(scale, miss)
    assert beyond(width, scale) <= miss < beyond(width - 1, scale)


@pytest.mark.parametrize("scale", [Fraction(1, 4), Fraction(1), Fraction(50)])
def test_mean_absolute_error(scale):
    values = np.arange(-5000, 5001)
    expected = (np.abs(values) * stats.dlaplace.pmf(values, float(1 / scale))).sum()
    assert mean_absolute_error(scale) == pytest.approx(expected)


def log_at_least(t, scale):
    """ln P(noise >= t), by adding up the mass function."""
    values = np.arange(t, max(t, 0) + int(50 * scale) + 50)
    return special.logsumexp(-np.abs(values) / float(scale)) + math.log(math.tanh(1 / scale / 2))


@pytest.mark.parametrize("probability", ["0.999", "0.51", "0.5", "0.05", "1e-9", "1e-300"])
@pytest.mark.parametrize("scale", [Fraction(1, 10), Fraction(1), Fraction(7, 3), Fraction(287)])
def test_cutoff_is_the_smallest_that_is_rare_enough(scale, probability):
    t = cutoff(scale, Fraction(probability))
    assert log_at_least(t, scale) <= math.log(float(probability)) < log_at_least(t - 1, scale)


@pytest.mark.parametrize("probability", ["0.9", "0.05", "1e-300"])
def test_cutoff_allows_for_the_rounding_of_coarse_noise(probability, monkeypatch):
    monkeypatch.setattr(laplace, "MAX_DIRECT_SCALE", 4)
    step, scale_in_steps = laplace._grid(Fraction(30))
    t = cutoff(Fraction(30), Fraction(probability))

    def chance(total, gain):
        needed = math.ceil((total + gain) / step)
        down, up = (math.exp(log_at_least(needed - k, scale_in_steps)) for k in (0, 1))
        return down + (up - down) * total / step

    assert max(chance(total, t) for total in range(step)) <= float(probability)
    assert chance(0, t - step) > float(probability)


@pytest.mark.parametrize("probability", [Fraction(1, 10**300), Fraction(9, 10)])
@pytest.mark.parametrize("scale", [Fraction(0), Fraction(1, 10**100), Fraction(1, 10**400)])
def test_cutoff_at_a_vanishing_scale(scale, probability):
    assert cutoff(scale, probability) == 1


def test_cutoff_at_a_huge_scale():
    t = cutoff(Fraction(10**140), Fraction(1, 10**300))
    assert t / 10**140 == pytest.approx(math.log(1e300 / 2), rel=1e-12)


@pytest.mark.parametrize("probability", [0, 1, -1])
def test_cutoff_needs_a_probability(probability):
    with pytest.raises(ValueError, match="probability"):
        cutoff(Fraction(1), Fraction(probability))
