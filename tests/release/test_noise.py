"""Noise and intervals, end to end. All checks together raise a false alarm under once in 10^6."""

import math

import pytest
from scipy import stats

import dp4sql
from tests.release import shop
from tests.release.shop import PRICE, SALES, WEIGHT

STORES = 3_000
ALARM = 1e-8
"""For one check."""
BY_STORE = "FROM purchase GROUP BY store"
COUNTS = f"(SELECT store, COUNT(*) AS n {BY_STORE})"


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    with dp4sql.connect(shop.make(tmp_path_factory.mktemp("shop"), STORES)) as db:
        yield db


def has_scale(errors: list[float], scale: float, step: float) -> bool:
    """Counts the errors beyond a multiple of the scale, which is exactly binomial."""
    steps, q = math.floor(1.5 * scale / step), math.exp(-step / scale)
    chance = 2 * math.exp(-(steps + 1) * step / scale) / (1 + q)
    beyond = sum(abs(error) > (steps + 0.5) * step for error in errors)
    return stats.binomtest(beyond, len(errors), chance).pvalue > ALARM


def test_noise_has_the_scale_that_explain_states_even_in_empty_bins(db):
    sql = "SELECT COUNT(*), SUM(price), SUM(weight) FROM purchase WHERE customer < 0 GROUP BY store"
    full = sql.replace("<", ">=")
    for query, truth in ((sql, (0, 0, 0)), (full, (SALES, SALES * PRICE, SALES * WEIGHT))):
        scales = [m["scale"] for m in db.explain(query, 0.5).to_dict()["measurements"]]
        assert scales == [12, 120, 36]
        rows = [row for _ in range(4) for row in db.query(query, 0.5).rows]
        errors = [[float(row[i]) - truth[i] for row in rows] for i in range(3)]
        for found, scale, step in zip(errors, scales, (1, 0.01, 1e-11), strict=True):
            assert [has_scale(found, f * scale, step) for f in (0.7, 1, 1.3)] == [
                False,
                True,
                False,
            ]
            signs = [error > 0 for error in found if abs(error) > step / 2]
            assert stats.binomtest(sum(signs), len(signs)).pvalue > ALARM


def test_noise_is_fresh_for_each_query_and_each_measurement(db):
    sql = f"SELECT store, COUNT(*), COUNT(*) FILTER (price > 1) {BY_STORE}"
    first, second = (db.query(sql, 0.001).rows for _ in range(2))
    # Two draws at a scale of 4,000 are equal about once in 16,000 times.
    assert sum(a[1] == b[1] for a, b in zip(first, second, strict=True)) < 20
    assert sum(row[1] == row[2] for row in first) < 20


TRUE_VALUES = {
    f"SELECT COUNT(*) {BY_STORE}": SALES,
    f"SELECT SUM(price) {BY_STORE}": SALES * PRICE,
    f"SELECT SUM(weight) {BY_STORE}": SALES * WEIGHT,
    f"SELECT AVG(price) {BY_STORE}": PRICE,
    f"SELECT AVG(weight) {BY_STORE}": WEIGHT,
    f"SELECT SUM(price) - 2.5 * COUNT(*) {BY_STORE}": SALES * (PRICE - 2.5),
    f"SELECT ROUND(100 * SUM(weight) / COUNT(*), 1) {BY_STORE}": 100 * WEIGHT,
    f"SELECT COUNT(*) + 1000000000000000001 {BY_STORE}": SALES + 10**18 + 1,
    f"SELECT COUNT(*) {BY_STORE} UNION ALL SELECT SUM(price) / {PRICE} {BY_STORE}": SALES,
    f"WITH s AS {COUNTS} SELECT GREATEST(a.n, b.n, c.n, d.n) FROM s a JOIN s b ON b.store = a.store"
    " + 1 JOIN s c ON c.store = a.store + 2 JOIN s d ON d.store = a.store + 3"
    " WHERE a.store % 4 = 0": SALES,
    f"SELECT GREATEST(u.n, s.n) FROM {COUNTS} s JOIN (SELECT id AS store, 99 AS n FROM store "
    f"UNION ALL SELECT -1, COUNT(*) FROM customer) u USING (store)": 99,
}


@pytest.mark.parametrize("sql", TRUE_VALUES)
def test_intervals_cover_the_true_value(db, sql):
    intervals = [row[0] for row in db.query(sql, 2).intervals]
    given = [ends for ends in intervals if ends]
    assert len(given) > 0.95 * len(intervals)
    misses = sum(not low <= TRUE_VALUES[sql] <= high for low, high in given)
    assert stats.binom.sf(misses - 1, len(given), 0.05) > ALARM


def test_a_counts_interval_is_the_margin_that_explain_states(db):
    sql = "SELECT COUNT(*) FROM purchase"
    result, (measurement,) = db.query(sql), db.explain(sql).to_dict()["measurements"]
    assert measurement["margin"] == 6
    assert result.intervals == [((result.rows[0][0] - 6, result.rows[0][0] + 6),)]


@pytest.mark.parametrize(
    "cell",
    [
        "COUNT(*) > 5 FROM purchase",
        "CAST(COUNT(*) AS TEXT) FROM purchase",
        "COUNT(*) % 7 FROM purchase",
        f"RANK() OVER (ORDER BY COUNT(*)) {BY_STORE} LIMIT 1",
        f"MAX(n) FROM {COUNTS}",
        f"GREATEST(m, n) FROM (SELECT MAX(n) AS m FROM {COUNTS} UNION ALL SELECT COUNT(*) "
        "FROM customer WHERE age < 50 ORDER BY 1 LIMIT 1), (SELECT COUNT(*) AS n FROM customer)",
    ],
)
def test_no_interval_where_none_can_be_given(db, cell):
    result = db.query(f"SELECT {cell}")
    assert (result.noisy, result.intervals) == ([True], [(None,)])


def test_no_interval_for_a_ratio_whose_divisor_may_be_zero(db):
    result = db.query("SELECT COUNT(*), 1 / COUNT(*) FROM purchase WHERE id < 0 GROUP BY store")
    unknown = [ratio for (low, high), ratio in result.intervals if low <= 0 <= high]
    assert set(unknown) == {None}
