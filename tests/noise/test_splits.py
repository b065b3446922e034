"""A cut has the exponential mechanism's distribution, and a row moves it as priced."""

import math
from collections import Counter
from fractions import Fraction
from itertools import product
from random import Random

import pytest
from scipy import stats

from dp4sql.noise import brackets, gaussian, splits
from dp4sql.noise.exponential import choose

POINTS = 4
COUNTS = {1: 3, 2: 1, 4: 5}


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    """So that every candidate can be listed."""
    monkeypatch.setattr(splits, "_POINTS", POINTS)


def mass_before(counts, point):
    return sum(counts.get(earlier // POINTS, 0) for earlier in range(point))


def losses(counts, start, stop, width, target):
    found = {}
    for block in range(start // width, (stop - 1) // width + 1):
        low = mass_before(counts, max(start, block * width))
        high = mass_before(counts, min(stop, (block + 1) * width))
        found[block] = max(0, low - target, target - high)
    return found


@pytest.mark.parametrize(
    ("start", "stop", "width", "target", "rings"),
    [(0, 24, 1, 14, 64), (5, 19, POINTS, Fraction(27, 2), 64), (6, 18, 1, -3, 2)],
)
def test_a_block_is_drawn_by_its_loss(start, stop, width, target, rings, monkeypatch):
    monkeypatch.setattr(splits, "_RINGS", rings)
    line, scale, times = splits.Line(COUNTS, 6), Fraction(13, 2), 2_500
    drawn = Counter(
        splits.near(line, start, stop, width, Fraction(target), scale, choose) for _ in range(times)
    )
    exact = losses(COUNTS, start, stop, width, target)

    def fit(scale):
        masses = [math.exp(-loss / scale) for loss in exact.values()]
        expected = [times * mass / sum(masses) for mass in masses]
        return stats.chisquare([drawn[block] for block in exact], expected).pvalue

    assert drawn.keys() <= exact.keys()
    assert fit(scale) > 1e-8 > fit(scale / 2)


def test_a_row_moves_the_losses_of_every_split_within_its_swing():
    random, reached = Random(0), set()
    fractions = [Fraction(n, 20) for n in (0, 2, 5, 10, 13, 20)]
    waiting = [splits.arranged([splits.Aim(f, Fraction(1, 80)) for f in fractions])]
    for split in waiting:
        waiting += filter(None, (split.before, split.after))
        for _, width in product(range(40), (1, POINTS)):
            start, stop = random.randrange(8), random.randrange(16, 25)
            counts = Counter(random.choices(range(6), k=random.randrange(30)))
            masses, sides = [], []
            for rows in (counts, counts + Counter([random.randrange(6)])):
                outside = mass_before(rows, start)
                masses.append(mass_before(rows, stop) - outside)
                target = outside + splits._target(split, masses[-1], stop - start, Fraction(3))
                sides.append(losses(rows, start, stop, width, target).values())
            moves = [b - a for a, b in zip(*sides, strict=True)]
            swing, bound = max(moves) - min(moves), split.swing * (masses[1] - masses[0])
            assert swing <= bound
            reached.add(split.swing if 0 < swing == bound else None)
    assert reached >= {1, 2}


@pytest.mark.parametrize("weights", [[(1, 1.0), (3, 0.0)], [(17, 0.5), (18, 0.5)], [(9, 0.9)]])
def test_the_tails_hold_and_are_not_far_off(weights):
    factors = [weight for n, weight in weights for _ in range(n)]
    for tail, noise in (
        (brackets.laplace_tail, stats.dlaplace(1 / 5)),
        (brackets.gaussian_tail, stats.norm(scale=5)),
    ):
        sums = noise.rvs((20_000, len(factors)), random_state=0) @ factors
        margin = 5 * tail(weights, 0.025)
        assert (sums > margin).mean() < 0.025 < (sums > margin / 2.2).mean()


@pytest.mark.parametrize("sigma", [0.3, 1, 7.5, 400])
@pytest.mark.parametrize("probability", [0.7, 0.02, 1e-9, 1e-305])
def test_gaussian_noise_seldom_reaches_its_cutoff(sigma, probability):
    cutoff, reach = gaussian.cutoff(Fraction(sigma), Fraction(probability)), int(40 * sigma) + 2
    curve = {k: math.exp(-((k / sigma) ** 2) / 2) for k in range(-reach, reach)}

    def tail(start):
        return sum(height for k, height in curve.items() if k >= start) / sum(curve.values())

    assert tail(cutoff) <= probability
    assert tail(0.99 * cutoff - 3) > min(probability, 0.5)
