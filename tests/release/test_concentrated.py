"""Budgets in zCDP: which noise is drawn, and what it costs."""

import math

import pytest
from scipy import stats

import dp4sql
from tests.release import shop

RHO = {"budget": {"rho": 100}}
SPREAD = "SELECT store, COUNT(DISTINCT customer) FROM purchase GROUP BY store"


def explained(folder, sql, **policies):
    with dp4sql.connect(shop.make(folder, **policies)) as db:
        return db.explain(sql).to_dict()


def test_a_customer_in_two_bins_has_a_smaller_l2_bound(tmp_path):
    facts = explained(tmp_path, SPREAD, p=shop.presence(**RHO))
    (measurement,) = facts["measurements"]
    assert (measurement["mechanism"], measurement["sensitivity"]) == ("gaussian", {"p": 2})
    assert measurement["l2_sensitivity"]["p"] == measurement["scale"] == pytest.approx(2**0.5)
    assert (facts["cost"], facts["units"]) == ({"p": 0.5}, {"p": "rho"})


def test_a_pure_policy_that_can_move_a_measurement_keeps_it_laplace(tmp_path):
    sql = "SELECT COUNT(*), SUM(price) FROM purchase"
    facts = explained(tmp_path, sql, p=shop.presence(**RHO), q=shop.prices())
    count, total = facts["measurements"]
    assert (count["mechanism"], total["mechanism"]) == ("gaussian", "laplace")
    rho = sum((m["sensitivity"]["p"] / m["scale"]) ** 2 / 2 for m in (count, total))
    assert facts["cost"] == pytest.approx({"p": rho, "q": 20 / total["scale"]})
    assert facts["cost"]["p"] == 0.5 and facts["cost"]["q"] <= 1


def test_the_noise_has_the_stated_sigma_and_the_ledger_counts_rho(tmp_path):
    with dp4sql.connect(shop.make(tmp_path, 3_000, p=shop.presence(**RHO))) as db:
        result = db.query("SELECT COUNT(*) FROM purchase GROUP BY store", 0.1)
        assert db.budget()["p"]["spent"] == result.cost["p"] == 0.005
    squares = sum((count - shop.SALES) ** 2 for (count,) in result.rows)

    def fits(sigma):
        return 1e-8 < stats.chi2.cdf(squares / sigma**2, 3_000) < 1 - 1e-8

    assert [fits(20 * factor) for factor in (0.7, 1, 1.3)] == [False, True, False]


def test_choosing_by_the_exponential_mechanism_costs_an_eighth_of_its_square(tmp_path):
    facts = explained(
        tmp_path, "SELECT SUM(id), MEDIAN(price) FROM purchase", p=shop.presence(**RHO)
    )
    (total, median), (threshold,) = facts["measurements"], facts["thresholds"]
    parts = [
        1 / total["scale"] ** 2 / 2,
        1 / threshold["scale"] ** 2 / 8,
        sum((2 / median["scale"] * share) ** 2 / 8 for share in (0.5, 0.25, 0.25)),
    ]
    assert math.fsum(parts) == pytest.approx(0.5) and facts["cost"] == {"p": 0.5}
