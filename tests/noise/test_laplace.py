"""Each statistical check raises a false alarm with a probability of about FALSE_ALARM."""

import math
import subprocess
import sys
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import stats

from dp4sql.noise import laplace
from dp4sql.noise.laplace import add_noise, half_width, mean_absolute_error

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
    monkeypatch.setattr(laplace, "_draw", lambda count, scale: scales.append(scale) or [0] * count)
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


def test_opendp_is_not_imported_until_noise_is_drawn():
    code = "import sys, dp4sql.noise.laplace; sys.exit('opendp' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
