"""Answers, their parameters, and their copies in the history."""

from datetime import date, datetime
from decimal import Decimal

import pytest

import dp4sql
from tests.engines.support import HUGE
from tests.release import shop

VALUES = [None, True, -(2**63), 10**30, Decimal("-123456789012.000000000010"), 5e-324, -1e308]
VALUES += ["", "é\n\"'\\👩", "NULL", date.min, datetime.max, datetime(2024, 1, 1)]


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    with dp4sql.connect(shop.make(tmp_path_factory.mktemp("shop"), stores=10)) as db:
        yield db


@pytest.mark.parametrize("rows", [1, 10])
def test_every_type_passes_through_a_release_and_the_history(db, rows):
    """A few rows and many take different routes into the post-processing."""
    marks = ", ".join(f"? AS v{n}" for n in range(len(VALUES)))
    sql = f"""SELECT * EXCLUDE (id) FROM (SELECT id, {marks} FROM store WHERE id < {rows}),
        (SELECT COUNT(*), SUM(price), AVG(weight) FROM purchase)"""
    result = db.query(sql, params=VALUES)
    assert [repr(row[:-3]) for row in result.rows] == [repr(tuple(VALUES))] * rows
    assert repr(vars(db.recall(result.id))) == repr(vars(result))
    entry = db.history(1)[0]
    assert (entry["sql"], entry["cost"], entry["answered"]) == (sql, {"presence": 1}, True)


@pytest.mark.parametrize(
    "text", ["x' OR '1'='1", "'; DROP TABLE store; --", "\\'", "?", "{0}", "%"]
)
def test_a_parameter_stays_a_value(db, text):
    sql = "SELECT $t, COUNT(*) FROM purchase p JOIN store s ON s.id = p.store WHERE name = $t"
    assert db.query(sql, HUGE, {"t": text}).rows == [(text, 0)]
    assert db.history(1)[0]["params"] == {"t": text}


def test_an_answer_without_rows_keeps_its_columns(db):
    result = db.query(
        "SELECT store, COUNT(*) AS n FROM purchase WHERE store < 0 GROUP BY 1 OFFSET 1000"
    )
    assert (result.rows, result.intervals, db.recall(result.id)) == ([], [], result)
    assert list(result.to_pandas(intervals=True)) == ["store", "n", "n_low", "n_high"]
