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

    def last_release(processor):
        return (processor._tables[processor._plan.steps[-1].table], []), ()

    monkeypatch.setattr("dp4sql.release.execute.PostProcessor.answer", last_release)
    monkeypatch.setattr("dp4sql.release.execute.swamped", lambda *_: ())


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


def adaptive(sql, labels=DELETE):
    return visits.plan(sql, visits.text(labels, version=2))


def with_and_without_first(ages, rows):
    before = visits.rows(ages, rows)
    after = {"person": before["person"][1:], "visit": [v for v in before["visit"] if v[1]]}
    return [before, after]


@pytest.mark.parametrize("totals", ["SUM(paid)", "SUM(paid), COUNT(*)"])
def test_a_threshold_at_a_rank_hides_who_tips_it(totals):
    plan = adaptive(f"SELECT {totals} FROM visit")
    paid = [(person, "Oslo", ONE * (10**4 if person < 5 else 1)) for person in range(11)]
    case = plan, with_and_without_first([30] * 11, paid), _is_threshold_high
    assert not is_broken(*case, times=200)
    assert is_broken(*case, weakened("choose", 200), times=200)


def _is_threshold_high(answer):
    return thresholds(answer.drawn)["SUM(paid)"] > 5_000


def test_a_centre_hides_who_tips_the_median():
    plan = adaptive("SELECT AVG(age) FROM person")
    ((column, centre),) = plan.steps[0].chosen.items()

    def is_high(answer):
        return centre.value(answer.drawn[centre], column.type) > 89

    case = plan, with_and_without_first([90, 90, 10], []), is_high
    assert not is_broken(*case, times=200)
    assert is_broken(*case, weakened("choose", 2_000), times=200)


def test_a_sum_around_a_centre_hides_an_outlier():
    plan = adaptive("SELECT AVG(paid) FROM visit WHERE paid BETWEEN 0 AND 100")
    (total,) = (m for m in plan.measurements if m.clipping.levels.around)
    # Enough for the centre to be sure, since the sum moves with it.
    rows = [*[(0, "Oslo", ONE * 100)] * 50, *((person, "Oslo", ONE) for person in range(1, 600))]

    def is_high(answer):
        return answer.drawn[total][()] * total.step > 2_500

    case = plan, with_and_without_first([30] * 600, rows), is_high
    assert not is_broken(*case, times=60)
    with pytest.MonkeyPatch.context() as patch:
        clipped = Total.totals
        patch.setattr(Total, "totals", lambda self, true, level: clipped(self, true, 1000))
        assert is_broken(*case, times=100)


def test_a_count_of_shared_values_hides_someone_with_many_of_their_own():
    plan = adaptive("SELECT COUNT(DISTINCT city) FROM visit")
    rows = [*((0, f"city {n}", ONE) for n in range(50)), *CROWD]
    case = plan, with_and_without_first([30] * 200, rows), lambda answer: answer.rows[0][0] >= 2
    assert not is_broken(*case, times=200)
    assert is_broken(*case, weakened("laplace", 12), times=200)


@pytest.mark.parametrize("labels", [DELETE, REPLACE], ids=["delete", "replace"])
def test_totals_that_are_measured_together_hide_a_person(labels):
    sql = "SELECT COUNT(*) FILTER (age < 50), COUNT(*) FILTER (age >= 50) FROM person"
    plan = adaptive(sql, labels)
    neighbours = [visits.rows([20, 70]), visits.rows([70] if labels is DELETE else [70, 70])]
    case = plan, neighbours, lambda answer: answer.rows[0][0] >= 1
    assert len(plan.measurements) == 1
    assert not is_broken(*case)
    assert is_broken(*case, weakened("laplace", 12))


def test_a_count_in_few_bins_hides_someone_in_all_of_them():
    plan = adaptive("SELECT paid > 0, COUNT(DISTINCT person) FROM visit GROUP BY 1")
    neighbours = with_and_without_first([30], [(0, "Oslo", ONE), (0, "Oslo", -ONE)])
    case = plan, neighbours, lambda answer: all(row[1] >= 1 for row in answer.rows)
    assert plan.measurements[0].rules == {"p": "S-Bins"}
    assert not is_broken(*case)
    assert is_broken(*case, weakened("laplace", 3))
