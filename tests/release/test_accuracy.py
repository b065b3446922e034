"""What an analyst can ask of the noise, and the intervals of variances and quantiles."""

import statistics
from decimal import Decimal

import pytest
from scipy import stats

import dp4sql
from dp4sql.plan.reports.notes import notes
from tests.release import shop, visits

COUNT = "SELECT COUNT(*) FROM purchase"
BY_STORE = "FROM purchase GROUP BY store"
ALARM = 1e-8


@pytest.fixture(scope="module", params=[1e60, {"rho": 1e60}], ids=["epsilon", "rho"])
def db(request, tmp_path_factory):
    path = shop.make(tmp_path_factory.mktemp("shop"), 400, p=shop.presence(budget=request.param))
    with dp4sql.connect(path) as db:
        yield db


def margins(result):
    return {float(high - low) / 2 for row in result.intervals for low, high in filter(None, row)}


@pytest.mark.parametrize(
    "sql",
    [
        COUNT,
        f"SELECT store, SUM(price) {BY_STORE}",
        "SELECT SUM(weight) FROM purchase",
        "SELECT COUNT(*), SUM(price) / 4 FROM purchase",
        "SELECT SUM(price) - 2 * COUNT(*) FROM purchase",
        f"{COUNT} UNION ALL SELECT COUNT(*) FROM customer",
    ],
)
def test_within_buys_that_margin_at_the_price_that_explain_states(db, sql):
    result = db.query(sql, within=60)
    assert result.cost == db.explain(sql, within=60).to_dict()["cost"]
    assert all(59 <= margin <= 60 + 1e-6 for margin in margins(result))


@pytest.mark.parametrize("confidence", [0.5, 0.95, "99.9%"])
def test_no_smaller_epsilon_is_within_the_margin(db, confidence):
    facts = db.explain(COUNT, within=10, confidence=confidence).to_dict()
    epsilon = 2 / facts["measurements"][0]["scale"]
    found = [
        db.explain(COUNT, epsilon * factor, confidence=confidence).to_dict()["measurements"][0]
        for factor in (1.00001, 0.998)
    ]
    assert [measurement["margin"] for measurement in found] == [10, 11]


@pytest.mark.parametrize(
    ("sql", "settings", "reason"),
    [
        (
            "SELECT COALESCE(AVG(price), 0) AS a FROM purchase",
            {},
            "margin of a depends on the data",
        ),
        ("SELECT MEDIAN(price) FROM purchase", {}, "depends on the data"),
        (COUNT, {"epsilon": 1}, "both epsilon and within"),
        (COUNT, {"within": -1}, "within must be a positive number"),
        (COUNT, {"confidence": 95}, "confidence must lie between 0 and 1"),
        (COUNT, {"nonnegative": "perhaps"}, "must be on or off"),
    ],
)
def test_what_cannot_be_priced_is_refused_for_free(db, sql, settings, reason):
    before = db.budget()
    with pytest.raises(dp4sql.QueryError, match=reason):
        db.query(sql, **{"within": 5, **settings})
    assert db.budget() == before


def test_within_costs_nothing_for_a_public_query(db):
    result = db.query("SELECT COUNT(*) FROM store", within=1)
    assert (result.rows, result.cost) == ([(400,)], {"p": 0})


@pytest.mark.parametrize("confidence", [0.5, 0.99])
def test_intervals_have_the_confidence_that_was_asked_for(db, confidence):
    results = [db.query(f"SELECT SUM(price) {BY_STORE}", confidence=confidence) for _ in range(5)]
    true = shop.SALES * shop.PRICE
    hits = sum(low <= true <= high for r in results for ((low, high),) in r.intervals)
    assert results[0].confidence == confidence
    assert stats.binomtest(hits, 2_000, confidence).pvalue > ALARM


def test_counts_can_be_negative_unless_the_analyst_says_otherwise(db):
    sql = "SELECT COUNT(*), SUM(price), SUM(weight) FROM purchase WHERE id < 0 GROUP BY store"
    plain, floored = db.query(sql), db.query(sql, nonnegative=True)
    assert [min(column) < 0 for column in zip(*plain.rows, strict=True)] == [True, True, True]
    assert [min(column) < 0 for column in zip(*floored.rows, strict=True)] == [False, False, True]
    assert min(row[0][0] for row in floored.intervals) == 0


def test_the_split_errs_less_than_an_even_one_and_spends_it_all(db):
    sql = "SELECT COUNT(*), COUNT(DISTINCT customer) FROM purchase"
    facts = db.explain(sql).to_dict()
    is_rho = facts["units"]["p"] == "rho"
    even = (2 + 1) * (2**0.5 if is_rho else 2)
    assert sum(m["scale"] for m in facts["measurements"]) < 0.99 * even
    assert facts["cost"] == {"p": 0.5 if is_rho else 1}


def test_a_unit_of_measure_does_not_change_the_split(db):
    shares = [
        [m["cost"] for m in db.explain(sql).to_dict()["measurements"]]
        for sql in (f"SELECT COUNT(*), SUM(price * {n}) FROM purchase" for n in (1, 100))
    ]
    assert shares[0] == shares[1]


AGES = [age for age in range(20, 80) for _ in range(1 + age // 4)]


@pytest.mark.parametrize(
    ("aggregate", "true"),
    [
        ("VARIANCE(age)", statistics.variance(AGES)),
        ("STDDEV_POP(age)", statistics.pstdev(AGES)),
        ("MEDIAN(age)", statistics.median(AGES)),
        ("QUANTILE_CONT(age / 7, 0.25)", statistics.quantiles(AGES, method="inclusive")[0] / 7),
        ("MIN(age)", 20),
        ("MAX(age) - MEDIAN(age)", 79 - statistics.median(AGES)),
    ],
)
def test_intervals_of_statistics_cover_the_true_value(aggregate, true):
    plan = visits.plan(f"SELECT {aggregate} FROM person", visits.text(), epsilon=3)
    intervals = [a.intervals[0][0] for a in visits.answers(plan, visits.rows(AGES), 60)]
    misses = sum(not low <= true <= high for low, high in intervals)
    assert stats.binom.sf(misses - 1, len(intervals), 0.05) > ALARM
    assert statistics.median(high - low for low, high in intervals) < 1.5 * true


def test_an_extreme_stays_among_the_values_however_wide_the_range():
    sql = "SELECT MIN(paid), MAX(paid) FROM visit WHERE paid BETWEEN 0 AND 100000"
    tables = visits.rows([30] * 2_000, [(n, "Oslo", Decimal(50_000 + n)) for n in range(2_000)])
    found = visits.answers(visits.plan(sql, visits.text(), epsilon=4), tables, 21)
    low, high = (statistics.median(answer.rows[0][i] for answer in found) for i in (0, 1))
    assert 50_000 < low < 50_200 and 51_800 < high < 52_000


@pytest.mark.parametrize(("people", "is_warned"), [(40, True), (1_000, False)])
def test_a_threshold_that_too_few_people_hold_up_gets_a_warning(people, is_warned):
    plan = visits.plan("SELECT SUM(paid) FROM visit", visits.text())
    tables = visits.rows([30] * people, [(n, "Oslo", Decimal(10**8)) for n in range(people)])
    found = visits.answers(plan, tables, 21)
    assert statistics.mode(answer.rows[0][0] < 10**6 for answer in found) == is_warned
    assert statistics.mode("Warning" in notes(plan, a.drawn)[-1] for a in found) == is_warned
