import pytest

import dp4sql
from tests.engines.support import spent, store
from tests.release import shop

SQL = "SELECT SUM(weight) FROM purchase WHERE id > ?"


@pytest.fixture
def db(tmp_path):
    with dp4sql.connect(shop.make(tmp_path, p=shop.presence(budget=3))) as db:
        yield db


def test_a_repeated_query_is_free_even_once_the_budget_is_gone(db):
    first = db.query(SQL, 3, [0], reuse=True)
    again = db.query(f" {SQL};\n", 3.0, [0], reuse=True)
    assert (again.rows, again.intervals, again.time) == (first.rows, first.intervals, first.time)
    assert (first.reused, again.reused, again.cost) == (False, True, {"p": 0})
    assert f"{first.time:%Y-%m-%d %H:%M:%S}" in again.notes[0]
    assert len(db.history()) == 1


def test_only_on_request_and_then_the_latest(db):
    first, second = (db.query(SQL, params=[0]) for _ in range(2))
    assert first.rows != second.rows == db.query(SQL, params=[0], reuse=True).rows


@pytest.mark.parametrize(
    "change",
    [{"params": [1]}, {"params": ["0"]}, {"epsilon": 0.5}, {"confidence": 0.9}, {"clip": True}],
    ids=str,
)
def test_another_request_is_not_reused(db, change):
    db.query(SQL, params=[0])
    assert not db.query(SQL, **{"params": [0], **change}, reuse=True).reused
    assert spent(db)["p"] > 1


def test_reuse_does_not_tell_whether_the_data_changed(db, tmp_path):
    first = db.query(SQL, params=[0])
    store(tmp_path, shop.script(stores=5), "parquet")
    assert db.query(SQL, params=[0], reuse=True).rows == first.rows


def test_an_exact_answer_is_always_fresh(db, tmp_path):
    db.query("SELECT COUNT(*) FROM store", reuse=True)
    store(tmp_path, shop.script(stores=5), "parquet")
    assert db.query("SELECT COUNT(*) FROM store", reuse=True).rows == [(5,)]


def test_a_stored_answer_keeps_its_notes(db):
    result = db.query(SQL, params=[0], clip=True, confidence=0.9)
    assert result.notes and result.thresholds and db.recall(result.id) == result
