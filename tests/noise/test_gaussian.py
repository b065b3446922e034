"""Each statistical check raises a false alarm with a probability of about FALSE_ALARM."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special, stats

from dp4sql.noise import draws, gaussian, laplace
from dp4sql.noise.gaussian import add_noise, half_width, mean_absolute_error
from dp4sql.noise.scales import largest_within

FALSE_ALARM = 1e-9
SAMPLES = 5_000
TOTAL = 10**30 + 7
SCALES = [Fraction(1), Fraction(7, 3), Fraction(1000), Fraction(2**50), Fraction(10**140, 3)]
FACTORS = [Fraction(7, 10), Fraction(1), Fraction(13, 10)]


def log_masses(scale):
    """ln P(noise = k) for k = 0, 1, ..."""
    curve = -((np.arange(int(45 * scale) + 10) / float(scale)) ** 2) / 2
    return curve - math.log(2 * np.exp(curve).sum() - 1)


def beyond(width, scale):
    """P(|noise| > width)."""
    if scale > 10**6:
        return 2 * stats.norm.sf(float(width / scale))
    return 2 * math.exp(special.logsumexp(log_masses(scale)[width + 1 :]))


def fits(sample, scale):
    widths = sorted({int(scale * Fraction(n, 4)) for n in (1, 2, 4, 6, 8)})
    tails = [beyond(width, scale) / 2 for width in widths]
    edges = [float(w) + 0.5 for w in widths]
    expected = np.diff([0, *tails[::-1], *(1 - tail for tail in tails), 1]) * len(sample)
    observed, _ = np.histogram(sample, [-np.inf, *(-edge for edge in edges[::-1]), *edges, np.inf])
    return stats.chisquare(observed, expected).pvalue > FALSE_ALARM


@pytest.mark.parametrize("factor", FACTORS, ids=str)
@pytest.mark.parametrize("scale", SCALES, ids=lambda scale: f"{float(scale):.3g}")
def test_accepts_the_true_scale_and_rejects_one_30_percent_off(scale, factor):
    sample = [float(x - TOTAL) for x in add_noise([TOTAL] * SAMPLES, scale * factor)]
    assert fits(sample, scale) == (factor == 1)


@pytest.mark.parametrize("sigma", [1, 3])
def test_the_sampler_for_huge_scales_is_right_where_single_values_show(sigma):
    sample = [gaussian._draw_unbounded(sigma) for _ in range(SAMPLES)]
    assert [fits(sample, sigma * factor) for factor in FACTORS] == [False, True, False]


def test_huge_noise_hides_the_low_bits():
    residues = [x % 16 for x in add_noise([TOTAL] * 2_000, Fraction(10**140))]
    assert stats.chisquare(np.bincount(residues, minlength=16)).pvalue > FALSE_ALARM


@pytest.mark.parametrize("scale", [Fraction(0), Fraction(1, 10**100), Fraction(1, 10**400)])
def test_no_noise_at_a_vanishing_scale(scale):
    assert add_noise((3, -(2**80)), scale) == [3, -(2**80)]
    assert half_width(scale, 0.05) == mean_absolute_error(scale) == 0


def test_no_cells():
    assert add_noise([], Fraction(1)) == []


def test_a_scale_above_the_largest_float():
    huge = Fraction(10**400)
    assert huge / 100 < max(map(abs, add_noise([0] * 50, huge))) < huge * 100
    assert half_width(huge, 0.05) / huge == pytest.approx(1.959964)
    assert mean_absolute_error(huge) / huge == pytest.approx(0.7978846)


def test_the_scale_is_rounded_up(monkeypatch):
    scales = []
    monkeypatch.setattr(draws, "gaussian", lambda count, scale: scales.append(scale) or [0])
    monkeypatch.setattr(gaussian, "_draw_unbounded", lambda sigma: scales.append(sigma) or 0)
    add_noise([0], Fraction(1, 3))
    add_noise([0], 2**60 + Fraction(1, 3))
    assert scales == [math.nextafter(1 / 3, 1), 2**60 + 1]


@pytest.mark.parametrize("miss", [1, 0.999, 0.5, 0.05, 1e-9, 1e-300])
def test_half_width_is_the_smallest_that_covers(miss):
    for scale in map(Fraction, np.geomspace(0.05, 32, 60)):
        width = half_width(scale, miss)
        assert beyond(width, scale) <= miss
        assert width == 0 or miss < beyond(width - 1, scale)


@pytest.mark.parametrize("miss", [0.999, 0.5, 0.32, 0.05, 1e-9, 1e-300])
def test_half_width_of_a_large_scale_covers_with_at_most_one_to_spare(miss):
    for width in [half_width(Fraction(scale), miss) for scale in (33, 47, 287, 2000)]:
        # The bound is closest to failing just before it steps up.
        scale = largest_within(gaussian.half_width, width, miss)
        assert beyond(width, scale) <= miss
        assert width < 2 or miss < beyond(width - 2, scale)


@pytest.mark.parametrize("scale", [Fraction(1, 4), Fraction(1), Fraction(32), Fraction(33)])
def test_mean_absolute_error(scale):
    masses = np.exp(log_masses(scale))
    expected = 2 * (np.arange(len(masses)) * masses).sum()
    assert mean_absolute_error(scale) == pytest.approx(expected, rel=1e-8)


def test_at_equal_rho_the_gaussian_is_never_worse_than_the_laplace():
    """A change of 1 costs ρ = 1 / 2σ², and under Laplace noise ε² / 2 = 1 / 2b²."""
    for scale in map(Fraction, [*np.geomspace(0.01, 100, 900), *np.geomspace(100, 1e140, 100)]):
        assert mean_absolute_error(scale) < laplace.mean_absolute_error(scale)
        assert half_width(scale, 0.05) <= laplace.half_width(scale, 0.05)


def test_bad_arguments():
    with pytest.raises(ValueError, match="negative"):
        add_noise([0], Fraction(-1))
    with pytest.raises(ValueError, match="probability"):
        half_width(Fraction(1), 0)
