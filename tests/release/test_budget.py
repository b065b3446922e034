"""What each query costs, through `dp4sql.connect`."""

import json
import math
import shutil
from decimal import Decimal
from fractions import Fraction

import pytest

import dp4sql
from dp4sql import BudgetError, QueryError
from tests.engines.support import HUGE, spent
from tests.release import shop

COUNT = "SELECT COUNT(*) FROM purchase"
TOTAL = "SELECT SUM(price) FROM purchase"
BY_STORE = "WITH s AS (SELECT store, COUNT(*) AS n FROM purchase GROUP BY store)"


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    with dp4sql.connect(
        shop.make(tmp_path_factory.mktemp("shop"), p=shop.presence(budget=1e300))
    ) as db:
        yield db


def measurements(db, sql, epsilon=None):
    return db.explain(sql, epsilon).to_dict()["measurements"]


def test_ten_times_a_tenth_is_one_and_then_only_public_queries_are_left(tmp_path):
    with dp4sql.connect(shop.make(tmp_path, p=shop.presence(budget=1))) as db:
        for epsilon in [0.1, "0.1", Decimal("0.1"), Fraction(1, 10), "1e-1"] * 2:
            last = db.query(COUNT, epsilon)
        assert db.budget() == {"p": {"total": 1, "spent": 1, "remaining": 0, "queries_left": 0}}
        with pytest.raises(BudgetError):
            db.query(COUNT, "1e-100")
        assert len(db.history()) == 10
        free = db.query("SELECT COUNT(*), MAX(name) FROM store", epsilon=5)
        assert (free.rows, free.intervals) == ([(3, "store 2")], [(None, None)])
        assert (free.cost, free.noisy) == ({"p": 0}, [False, False])
        assert db.recall(last.id) == last
        assert db.explain(COUNT).to_dict()["cost"] == {"p": 1}
        assert spent(db) == {"p": 1}


@pytest.mark.parametrize(
    ("sql", "epsilon", "scale", "cost"),
    [
        # Both sensitivities of TOTAL are 20. `prices` cannot move COUNT.
        (TOTAL, None, 40, {"presence": 0.5, "prices": 0.5}),
        (COUNT, None, 1, {"presence": 2, "prices": 0}),
        (TOTAL, 1, 80, {"presence": 0.25, "prices": 0.25}),
        (COUNT, 4, 0.5, {"presence": 4, "prices": 0}),
    ],
)
def test_several_policies(tmp_path, sql, epsilon, scale, cost):
    path = shop.make(tmp_path, presence=shop.presence(epsilon=2), prices=shop.prices(epsilon=0.5))
    with dp4sql.connect(path) as db:
        assert [m["scale"] for m in measurements(db, sql, epsilon)] == [scale]
        assert db.query(sql, epsilon).cost == spent(db) == cost


def test_a_policy_that_is_short_stops_only_what_it_would_pay_for(tmp_path):
    path = shop.make(tmp_path, presence=shop.presence(), prices=shop.prices(budget=0.5))
    with dp4sql.connect(path) as db:
        with pytest.raises(BudgetError, match="prices"):
            db.query(TOTAL)
        db.query(COUNT)
        assert spent(db) == {"presence": 1, "prices": 0}


@pytest.mark.parametrize(
    "epsilon", [0, -1, math.nan, math.inf, "sNaN", "", "lots", True, [1], 1j, 1e-101, "1e999999999"]
)
def test_a_bad_epsilon_is_refused(db, epsilon):
    before = db.history()
    with pytest.raises(QueryError, match="epsilon must be"):
        db.query(COUNT, epsilon)
    assert db.history() == before


@pytest.mark.parametrize("epsilon", ["1e-100", "1e-30", "1e-17", "1e-9", "1e100"])
def test_an_extreme_epsilon_still_gives_a_whole_result(db, epsilon):
    result = db.query(
        "SELECT store, COUNT(*), SUM(price), SUM(weight), AVG(price), SUM(price) * COUNT(*), "
        "SUM(weight * 1e300), SUM(SUM(price)) OVER () FROM purchase GROUP BY store",
        epsilon,
    )
    assert db.recall(result.id) == result
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["cost"] == {
        "p": float(epsilon)
    }
    table = str(result).splitlines()[: -len(result.notes) or None]
    assert len(table) == 2 + len(result.to_pandas(intervals=True)) == 5
    assert (result.rows[0][1:4] == (20, 85, 14)) == (epsilon == "1e100")


def test_explain_needs_neither_data_nor_a_ledger(tmp_path):
    path = shop.make(tmp_path)
    shutil.rmtree(tmp_path / "data")
    with dp4sql.connect(path) as db:
        plan = db.explain("SELECT store, AVG(price) FROM purchase GROUP BY store")
    assert [m["sensitivity"]["presence"] for m in plan.to_dict()["measurements"]] == [2, 10]
    assert "Cost: presence ε = 1" in str(plan)
    assert list(tmp_path.iterdir()) == [path]


def test_stages_share_the_querys_epsilon(db):
    sql = "SELECT COUNT(*) FROM customer WHERE age > (SELECT AVG(age) FROM customer)"
    found = measurements(db, sql, 0.3)
    assert [m["stage"] for m in found] == [1, 1, 2]
    assert sum(m["sensitivity"]["p"] / m["scale"] for m in found) == pytest.approx(0.3)
    assert db.query(sql, 0.3).cost == {"p": 0.3}
    assert db.query(sql, HUGE).rows == [(15,)]


def test_an_average_reuses_the_sum_and_the_count(db):
    sql = "SELECT SUM(price), COUNT(*), AVG(price), COUNT(price), SUM(price) + 1 FROM purchase"
    assert len(measurements(db, sql)) == 2
    ((total, count, average, again, more),) = db.query(sql, 5).rows
    assert (average, again, more) == (pytest.approx(float(total) / count), count, total + 1)


def test_a_cte_that_is_read_twice_is_measured_once(db):
    sql = f"{BY_STORE} SELECT n FROM s UNION ALL SELECT -n FROM s"
    assert len(measurements(db, sql)) == 1
    assert sum(n for (n,) in db.query(sql, 1e-6).rows) == 0


def test_an_average_spends_nothing_on_a_public_count(tmp_path):
    with dp4sql.connect(shop.make(tmp_path, p=shop.prices())) as db:
        sql = "SELECT AVG(price), COUNT(*) FROM purchase"
        assert [m["scale"] for m in measurements(db, sql)] == [0, 20]
        result = db.query(sql)
    assert (result.rows[0][1], result.noisy, result.cost) == (60, [True, False], {"p": 1})
