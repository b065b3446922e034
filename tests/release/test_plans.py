"""A repeated query reuses its plan and its bins, and never anything that may have changed."""

from datetime import UTC, date, datetime

import pytest

import dp4sql
from dp4sql.engines.embedded.session import Session
from dp4sql.release import path
from tests.engines.support import HUGE, store
from tests.release import shop

BY_STORE = "SELECT store, COUNT(*) FROM purchase GROUP BY store"


@pytest.fixture
def db(tmp_path):
    with dp4sql.connect(shop.make(tmp_path)) as db:
        yield db


@pytest.fixture
def planned(monkeypatch):
    texts, plan_query = [], path.plan_query
    monkeypatch.setattr(
        path, "plan_query", lambda *a, **k: texts.append(a[1]) or plan_query(*a, **k)
    )
    return texts


def test_a_query_is_planned_once_but_charged_and_drawn_each_time(db, planned):
    sql = "SELECT SUM(weight) FROM purchase"
    assert db.query(sql).rows != db.query(sql).rows
    assert (planned, db.budget()["presence"]["spent"]) == ([sql], 2)


def test_bins_follow_the_data(db, tmp_path):
    assert len(db.query(BY_STORE).rows) == 3
    store(tmp_path, shop.script(stores=5), "parquet")
    assert len(db.query(BY_STORE).rows) == 5


def test_a_frequency_that_was_measured_is_measured_again(db, tmp_path):
    sql = "SELECT COUNT(*) FROM customer c JOIN store s ON c.age > s.id"
    before = db.explain(sql).to_dict()["measurements"][0]["sensitivity"]
    store(tmp_path, shop.script(stores=5), "parquet")
    after = db.explain(sql).to_dict()["measurements"][0]["sensitivity"]
    assert (before, after) == ({"presence": 3}, {"presence": 5})


def test_parameters_and_settings_are_told_apart(db):
    values = [1, True, 1.0, "1", None]
    assert [repr(db.query("SELECT $1", params=[v]).rows[0][0]) for v in values] == list(
        map(repr, values)
    )
    assert [db.query(BY_STORE, epsilon).cost["presence"] for epsilon in (1, 2)] == [1, 2]


def test_current_date_moves_on(db, monkeypatch):
    db.query("SELECT CURRENT_DATE")
    monkeypatch.setattr("dp4sql.model.today._now", lambda: datetime(2999, 1, 1, tzinfo=UTC))
    assert db.query("SELECT CURRENT_DATE").rows == [(date(2999, 1, 1),)]


def test_bins_that_nothing_looks_up_get_no_noise(db, monkeypatch):
    cells = []
    laplace = path.SAMPLERS._replace(laplace=lambda totals, _: cells.append(len(totals)) or totals)
    monkeypatch.setattr(path, "SAMPLERS", laplace)
    sql = "SELECT id, (SELECT COUNT(*) FROM purchase WHERE store = s.id) FROM store s WHERE id = 1"
    assert (db.query(sql, HUGE).rows, cells) == ([(1, shop.SALES)], [1])


def test_a_threshold_is_chosen_from_the_bins_that_are_not_looked_up_too(db, monkeypatch):
    units = []
    choose = path.SAMPLERS._replace(choose=lambda _, above, __: units.append(above) or 8)
    monkeypatch.setattr(path, "SAMPLERS", choose)
    sql = "SELECT id, (SELECT COUNT(*) FROM purchase WHERE store = s.id) FROM store s"
    db.query(sql, HUGE, clip=True)
    assert db.query(f"{sql} WHERE id = 1", HUGE, clip=True).rows == [(1, shop.SALES)]
    assert units[0] == units[1] and any(units[0])


@pytest.mark.parametrize(("stores", "measured"), [(300, "SUM(id)"), (301, "SUM(ABS(n))")])
def test_only_a_few_groups_are_released_under_a_clipped_total(tmp_path, stores, measured):
    sql = "SELECT SUM(ABS(n)) FROM (SELECT SUM(id) AS n FROM purchase GROUP BY store)"
    with dp4sql.connect(shop.make(tmp_path, stores)) as db:
        assert [m["aggregate"] for m in db.explain(sql).to_dict()["measurements"]] == [measured]


def test_a_kept_plan_does_not_let_a_bad_parameter_through(db):
    db.query("SELECT $1", params=[True])
    for value in (10**5000, type("bool", (), {"__str__": lambda _: "True"})()):
        with pytest.raises(dp4sql.QueryError):
            db.query("SELECT $1", params=[value])


@pytest.mark.parametrize("sql", ["SELECT $1,$2", "SELECT $1+0,$2"])
def test_parameters_need_no_space_between_them(db, sql):
    assert db.query(sql, params=[1, 2]).rows == [(1, 2)]


def test_worn_sessions_are_replaced_without_a_trace_in_the_answers(db, monkeypatch):
    closed, close = [], Session.close
    monkeypatch.setattr(Session, "close", lambda self: closed.append(self) or close(self))
    first = db.query(BY_STORE, HUGE).rows
    closed.clear()
    for module in ("memory", "embedded.source"):
        monkeypatch.setattr(f"dp4sql.engines.{module}._MOST_STATEMENTS", 1)
    assert (db.query(BY_STORE, HUGE).rows, len(closed)) == (first, 2)
