"""A live table's paths may come to disagree at any time."""

import json

import pytest

import dp4sql
from dp4sql import EngineError
from dp4sql.release import reading
from tests.audit.rentals import DELETED, REPLACED, text
from tests.engines.support import HUGE, after_verifying, configure

# No snapshot holds a sequence. Its value is the customer of the one rental.
SCRIPT = """
CREATE SEQUENCE dial;
CREATE TABLE customer AS SELECT id, 0 AS age FROM generate_series(1, 2) AS id;
CREATE VIEW rental AS SELECT 1 AS id, last_value AS customer, 1 AS days FROM dial;
CREATE TABLE payment (id int, customer int, rental int, amount int);
INSERT INTO payment VALUES (1, 1, 1, 5), (2, 2, NULL, 3)"""
SUM = "SELECT SUM(amount) FROM payment"


def connect(database, folder, labels):
    database.execute(SCRIPT)
    declared = json.loads(text(("customer", labels), most=2))
    return dp4sql.connect(configure(folder, database.url, declared["tables"], declared["policies"]))


def test_it_is_cut_although_nothing_was_amiss_a_moment_ago(database, tmp_path, monkeypatch):
    skip = reading.without_idle_cuts

    def overtaken(view, holds):
        view = skip(view, holds)
        database.execute("SELECT setval('dial', 2)")
        return view

    with connect(database, tmp_path, DELETED) as db:
        assert db.query(SUM, HUGE).rows == [(8,)]
        monkeypatch.setattr(reading, "without_idle_cuts", overtaken)
        assert db.query(SUM, HUGE).rows == [(3,)]


def test_it_is_verified_again_where_it_cannot_be_cut(database, tmp_path, monkeypatch):
    with connect(database, tmp_path, REPLACED) as db:
        assert db.query(SUM, HUGE).rows == [(8,)]
        after_verifying(monkeypatch, lambda: database.execute("SELECT setval('dial', 2)"))
        with pytest.raises(EngineError, match="data changed"):
            db.query(SUM, HUGE)
