"""Each mechanism keeps its promise on two neighbours, and breaks it once it is weakened.

A promise is broken if some event is surely more likely on one neighbour than the loss allows.
"""

import math
from decimal import Decimal

import pytest
from scipy import stats

from dp4sql.mechanisms.draw import FIXED_POINT_ONE, SAMPLERS
from dp4sql.mechanisms.selection import Selection
from dp4sql.mechanisms.totals import GaussianTotal, Total
from dp4sql.plan.reports.notes import thresholds
from tests.release import visits
from tests.release.samplers import NOISELESS
from tests.release.visits import DELETE, REPLACE, answers

ALARM = 1e-8
TIMES = 500
ONE = Decimal("1.00")


@pytest.fixture(autouse=True)
def without_post_processing(monkeypatch):
    """It sees only what was released, and would take most of the time."""

    def last_release(plan, tables, drawn, _run):
        return tables[plan.steps[-1].table], []

    monkeypatch.setattr("dp4sql.release.execute._post_process", last_release)


def chance(hits, times):
    """Ends between which the true probability surely lies."""
    return stats.binomtest(hits, times).proportion_ci(1 - ALARM)


def is_broken(plan, neighbours, event, samplers=SAMPLERS, times=TIMES):
    amount, delta = map(float, plan.spending.cost["p"])
    if plan.spending.units["p"] == "rho":
        # Rényi divergence of order 2 is at most 2ρ, so P(E)² <= e^(2ρ) Q(E).
        def allows(p, q):
            return p**2 <= math.exp(2 * amount) * q
    else:

        def allows(p, q):
            return p <= math.exp(amount) * q + delta

    hits = [sum(map(event, answers(plan, side, times, samplers))) for side in neighbours]
    return not all(
        allows(chance(a, times).low, chance(b, times).high)
        for first, second in (hits, [times - n for n in hits])
        for a, b in ((first, second), (second, first))
    )


def weakened(name, factor):
    sampler = getattr(SAMPLERS, name)
    return SAMPLERS._replace(**{name: lambda *args: sampler(*args[:-1], args[-1] / factor)})


CROWD = [(person, "Oslo", ONE) for person in range(1, 200)]
OUTLIER = {
    "delete": (DELETE, [(0, "Oslo", ONE)] * 500, [], 199.5),
    "replace": (REPLACE, [(0, "Oslo", ONE)] * 500, [(0, "Oslo", -ONE)] * 500, 199),
}


def clipping_case(label):
    labels, before, after, middle = OUTLIER[label]
    plan = visits.plan("SELECT SUM(paid) FROM visit", visits.text(labels))
    neighbours = [visits.rows([30] * 200, CROWD + own) for own in (before, after)]
    if labels is DELETE:
        del neighbours[1]["person"][0]
    return plan, neighbours, lambda answer: answer.rows[0][0] > middle


@pytest.mark.parametrize("label", OUTLIER)
def test_a_clipped_sum_hides_an_outlier(label, monkeypatch):
    case = clipping_case(label)
    assert not is_broken(*case)
    assert is_broken(*case, weakened("laplace", 12))

    clipped = Total.totals
    monkeypatch.setattr(Total, "totals", lambda self, true, level: clipped(self, true, 1000))
    assert is_broken(*case)


def test_the_threshold_hides_an_outlier():
    plan, neighbours, _ = clipping_case("delete")

    def is_high(answer):
        return max(thresholds(answer.drawn).values()) > 4

    assert not is_broken(plan, neighbours, is_high)
    assert is_broken(plan, neighbours, is_high, SAMPLERS._replace(choose=NOISELESS.choose))
    assert is_broken(plan, neighbours, is_high, weakened("choose", 100))


CITIES = "SELECT DISTINCT city FROM visit"
DELTA = 0.02


@pytest.mark.parametrize("labels", [DELETE, REPLACE], ids=["delete", "replace"])
@pytest.mark.parametrize("cities", [1, 32, 200])
def test_lone_keys_get_out_at_a_rate_within_delta(labels, cities, monkeypatch):
    plan = visits.plan(CITIES, visits.text(labels, delta=DELTA, delta_budget=DELTA))
    tables = visits.rows([30], [(0, f"city {n}", ONE) for n in range(cities)])

    def rate():
        return chance(sum(bool(a.rows) for a in answers(plan, tables, TIMES)), TIMES)

    assert rate().low <= DELTA
    cutoff = Selection.cutoff
    monkeypatch.setattr(Selection, "cutoff", lambda *args: cutoff(*args) // 4)
    assert rate().low > DELTA


def test_a_key_near_the_cutoff_hides_one_more_person():
    plan = visits.plan(CITIES, visits.text(delta=1e-6, delta_budget=1e-6))
    ((selection, setting),) = plan.spending.settings.items()
    below = selection.cutoff(setting) // FIXED_POINT_ONE
    neighbours = [
        visits.rows([30] * people, [(p, "Oslo", ONE) for p in range(people)])
        for people in (below + 1, below)
    ]
    assert not is_broken(plan, neighbours, lambda answer: bool(answer.rows))
    assert is_broken(plan, neighbours, lambda answer: bool(answer.rows), weakened("laplace", 12))


@pytest.mark.parametrize(("aggregate", "others"), [("MEDIAN(age)", [0, 99]), ("MAX(age)", [])])
def test_a_quantile_hides_a_value_that_moves_while_the_count_stays(aggregate, others):
    plan = visits.plan(f"SELECT {aggregate} FROM person", visits.text(REPLACE))
    neighbours = [visits.rows([age, *others]) for age in (0, 99)]

    def is_high(answer):
        return answer.rows[0][0] >= 50

    assert not is_broken(plan, neighbours, is_high)
    assert is_broken(plan, neighbours, is_high, weakened("choose", 200))


def test_gaussian_noise_hides_a_person():
    plan = visits.plan("SELECT COUNT(*) FROM person", visits.text(budget={"rho": 1}))
    neighbours = [visits.rows([30] * people) for people in (5, 4)]

    def is_high(answer):
        return answer.rows[0][0] >= 5

    assert isinstance(plan.measurements[0], GaussianTotal)
    assert not is_broken(plan, neighbours, is_high)
    assert is_broken(plan, neighbours, is_high, weakened("gaussian", 4))


def test_a_variance_hides_a_value():
    plan = visits.plan("SELECT VARIANCE(age) FROM person", visits.text(REPLACE))
    neighbours = [visits.rows([49, 49, age]) for age in (49, 99)]

    def is_spread(answer):
        _, total, squares = answer.rows[0]
        return total > 25 and squares > -2_500

    assert not is_broken(plan, neighbours, is_spread)
    assert is_broken(plan, neighbours, is_spread, weakened("laplace", 12))
