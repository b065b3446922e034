import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import special, stats

from dp4sql.noise import exponential
from dp4sql.noise.exponential import choose

FALSE_ALARM = 1e-9
SAMPLES = 4_000
CASES = {
    "even weights": ([1] * 12, [0, 2, *[7] * 10], Fraction(7, 3)),
    "negative losses": ([5, 8, 511, 3], [-(10**30) + k for k in (1, 3, 9, 0)], Fraction(2)),
    "weights past a float": ([1, 2**1500, 3], [0, 10400, 10], Fraction(10)),
    "huge scale": ([1, 2, 30], [0, 10**140, 3 * 10**140], Fraction(10**140)),
}


def log_masses(weights, losses, scale):
    least = min(losses)
    pairs = zip(weights, losses, strict=True)
    return np.array([math.log(weight) - float((loss - least) / scale) for weight, loss in pairs])


def fits(counts, weights, losses, scale):
    expected = special.softmax(log_masses(weights, losses, scale)) * counts.sum()
    return stats.chisquare(counts, expected).pvalue > FALSE_ALARM


def tally(weights, losses, scale):
    chosen = [choose(weights, losses, scale) for _ in range(SAMPLES)]
    return np.bincount(chosen, minlength=len(weights))


@pytest.mark.parametrize("factor", [Fraction(7, 10), Fraction(1), Fraction(13, 10)], ids=str)
@pytest.mark.parametrize("case", CASES)
def test_accepts_the_true_scale_and_rejects_one_30_percent_off(case, factor):
    weights, losses, scale = CASES[case]
    counts = tally(weights, losses, scale * factor)
    assert fits(counts, weights, losses, scale) == (factor == 1)


def test_candidates_raised_to_the_floor_keep_their_probability(monkeypatch):
    monkeypatch.setattr(exponential, "_SPARE_BITS", -2)
    assert fits(tally(*CASES["even weights"]), *CASES["even weights"])


@pytest.mark.parametrize("scale", [Fraction(0), Fraction(1, 10**100)])
def test_at_a_vanishing_scale_the_smallest_losses_share_by_weight(scale):
    counts = tally([2**500, 1, 2**500, 3], [1, 0, 1, 0], scale)
    assert counts[0] == counts[2] == 0
    assert stats.binomtest(counts[1], SAMPLES, 0.25).pvalue > FALSE_ALARM


def test_a_hopeless_candidate_can_still_be_proposed_and_gets_its_exact_chance(monkeypatch):
    tosses = []
    monkeypatch.setattr(exponential.secrets, "randbelow", lambda total: total - 1)
    monkeypatch.setattr(exponential, "scaled_exp_coin", lambda *coin: tosses.append(coin) or True)
    assert choose([1, 1], [0, 10**100], Fraction(3)) == 1
    assert tosses[0][1] == Fraction(10**100, 3)


def test_the_bounds_hold_and_are_within_two_bits():
    rng = random.Random(0)
    for _ in range(300):
        scale = Fraction(rng.randrange(1, 1000), 100) * Fraction(10) ** rng.choice([0, 3, 140])
        weights = [rng.getrandbits(rng.randrange(1, 900)) + 1 for _ in range(20)]
        losses = [int(scale * Fraction(rng.uniform(-700, 700))) for _ in weights]
        bounds = exponential._log2_bounds(weights, losses, min(losses), scale)
        slack = bounds - log_masses(weights, losses, scale) / math.log(2)
        assert 0 <= slack.min() <= slack.max() < 2.001


@pytest.mark.parametrize(
    ("weights", "losses", "scale"),
    [([], [], 1), ([1], [0, 0], 1), ([1, 0], [0, 0], 1), ([1, -1], [0, 0], 1), ([1], [0], -1)],
)
def test_bad_arguments(weights, losses, scale):
    with pytest.raises(ValueError, match=r"candidate|negative"):
        choose(weights, losses, Fraction(scale))
