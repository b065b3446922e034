"""`min_epsilon` makes probes finite, and `max_epsilon` keeps one query from taking much."""

import json

import pytest

import dp4sql
from dp4sql import BudgetError, QueryError
from dp4sql.curator.check import examine
from tests.engines.support import spent
from tests.release import shop

COUNT = "SELECT COUNT(*) FROM purchase"


def test_a_tiny_epsilon_pays_the_floor_and_keeps_its_noise(tmp_path):
    with dp4sql.connect(shop.make(tmp_path, p=shop.presence(budget=1, min_epsilon=0.25))) as db:
        assert db.explain(COUNT, "1e-6").to_dict()["measurements"][0]["scale"] == 2e6
        for _ in range(4):
            result = db.query(COUNT, "1e-100")
        assert result.cost == {"p": 0.25}
        assert "min_epsilon of 0.25" in result.notes[0]
        with pytest.raises(BudgetError):
            db.query(COUNT, "1e-100")
        assert db.query("SELECT COUNT(*) FROM store").cost == {"p": 0}


def test_under_zcdp_the_floor_is_the_price_of_a_query_at_that_epsilon(tmp_path):
    limits = {"budget": {"rho": 1}, "min_epsilon": 0.1, "max_epsilon": 1}
    with dp4sql.connect(shop.make(tmp_path, p=shop.presence(**limits))) as db:
        assert [db.query(COUNT, e).cost["p"] for e in (0.001, 0.1, 1)] == [0.005, 0.005, 0.5]
        with pytest.raises(QueryError, match="max_epsilon of 1"):
            db.query(COUNT, 1.001)


@pytest.mark.parametrize(
    ("sql", "floor"),
    [
        (COUNT, 0),
        ("SELECT SUM(weight) FROM (SELECT * FROM purchase) t", 0),
        # Prices are read, and cannot change the count.
        ("SELECT COUNT(*) FROM (SELECT price FROM purchase ORDER BY price LIMIT 5) t", 0.1),
    ],
)
def test_a_policy_pays_its_floor_only_if_what_it_protects_is_read(tmp_path, sql, floor):
    path = shop.make(tmp_path, presence=shop.presence(), prices=shop.prices(min_epsilon=0.1))
    with dp4sql.connect(path) as db:
        assert db.query(sql, 0.01).cost["prices"] == floor


@pytest.mark.parametrize("setting", [{"epsilon": 2.01}, {"within": 1}])
def test_more_than_the_limit_is_refused_before_any_charge(tmp_path, setting):
    with dp4sql.connect(shop.make(tmp_path, p=shop.presence(max_epsilon=2))) as db:
        for ask in (db.explain, db.query):
            with pytest.raises(QueryError, match="policy p more than its max_epsilon of 2"):
                ask(COUNT, **setting)
        assert db.query("SELECT COUNT(*) FROM store", **setting).rows == [(3,)]
        db.query(COUNT, 2)
        assert spent(db) == {"p": 2}


def test_check_warns_of_a_default_that_is_always_refused(tmp_path):
    findings = examine(shop.make(tmp_path, p=shop.presence(max_epsilon=0.5))).findings
    assert any("above its `max_epsilon`" in finding.reason for finding in findings)


@pytest.mark.parametrize(("version", "cost"), [(1, 1e-9), (2, 0.02)])
def test_version_2_has_a_floor_by_default(tmp_path, version, cost):
    path = shop.make(tmp_path, p=shop.presence(epsilon=2))
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": version}))
    with dp4sql.connect(path) as db:
        assert db.query(COUNT, 1e-9).cost == {"p": cost}
