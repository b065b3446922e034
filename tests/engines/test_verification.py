"""Declarations are checked on the data before anything is charged."""

from typing import get_args, get_type_hints

import pytest

import dp4sql
from dp4sql import DataError
from dp4sql.config.loader import load_config
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.sources import open_source
from dp4sql.engines.verify import violations
from dp4sql.plan.requirements import Requirement, all_requirements
from tests.engines.support import FORMATS, HUGE, configure, everything_said, policy, spent, store


def key(column, table, most=5):
    return {"columns": column, "references": table, "max_frequency": most}


OPTIONAL = {"type": "integer", "nullable": True}
TABLES = {
    "person": {
        "primary_key": "id",
        "columns": {
            "id": "integer",
            "age": {"type": "integer", "range": [0, 99]},
            "weight": "float",
            "phone": {**OPTIONAL, "max_frequency": 1},
            "stars": {"type": "integer", "values": [1, 2]},
        },
    },
    # A payment reaches a person through an account and through a card.
    "account": {
        "primary_key": "id",
        "foreign_keys": [key("person", "person", 2)],
        "columns": {"id": "integer", "person": "integer"},
    },
    "card": {
        "primary_key": "id",
        "foreign_keys": [key("person", "person")],
        "columns": {"id": "integer", "person": "integer"},
    },
    "payment": {
        "foreign_keys": [key("account", "account"), key("card", "card")],
        "columns": {"account": OPTIONAL, "card": OPTIONAL},
    },
    "message": {
        "foreign_keys": [key("sender", "person"), key("receiver", "person")],
        "columns": {"sender": OPTIONAL, "receiver": OPTIONAL},
    },
    # Its size is public, so no row of it can be cut.
    "bill": {
        "foreign_keys": [key("person", "person"), key("card", "card")],
        "single_owner": "person",
        "columns": {"person": "integer", "card": OPTIONAL},
    },
}
LIMITS = {"payment": 3, "message": 3}
LABELS = dict.fromkeys(TABLES, "delete") | {"bill": {"replace": "all"}}
POLICIES = {"p": policy("person", LABELS, max_rows=LIMITS)}
# Person 7001 is at every bound: a row that it owns in two ways counts once.
VALID = """
CREATE TABLE person (id INT, age TEXT, weight DOUBLE, phone INT, stars INT);
INSERT INTO person VALUES (7001, 30, 1, 7555, 1), (7002, 40, 1, NULL, 2), (7003, 50, 1, NULL, 1);
CREATE TABLE account AS FROM (VALUES (1, 7001), (2, 7001), (3, 7002)) AS v(id, person);
CREATE TABLE card AS FROM (VALUES (1, 7001), (2, 7002)) AS v(id, person);
CREATE TABLE payment AS FROM (VALUES (1, 1), (1, 1), (2, 2)) AS v(account, card);
CREATE TABLE message AS FROM (VALUES (7001, 7001), (7001, 7002), (NULL, 7001)) v(sender, receiver);
INSERT INTO message SELECT NULL, NULL FROM range(9);
CREATE TABLE bill AS FROM (VALUES (7001, 1), (7002, NULL)) AS v(person, card);
"""
PHONES = "COUNT(*) FROM person a JOIN person b USING (phone)"
BREACHES = [
    ("readable", "UPDATE person SET age = 'x7001' WHERE id = 7001", "SUM(age) FROM person"),
    ("not_null", "UPDATE person SET age = NULL WHERE id = 7001", "SUM(age) FROM person"),
    ("not_null", "UPDATE person SET weight = 'nan'", "COUNT(weight) FROM person"),
    ("not_null", "UPDATE person SET weight = 'inf'", "COUNT(weight) FROM person"),
    ("unique", "UPDATE person SET id = 7002 WHERE id = 7003", "COUNT(*) FROM person"),
    ("frequency", "UPDATE person SET phone = 7555", PHONES),
    ("frequency", "INSERT INTO account VALUES (4, 7001)", "COUNT(*) FROM account"),
    ("references", "INSERT INTO account VALUES (4, 7009)", "COUNT(*) FROM payment"),
    ("max_rows", "INSERT INTO payment VALUES (3, 1)", "COUNT(*) FROM payment"),
    ("max_rows", "INSERT INTO payment VALUES (2, NULL)", "COUNT(*) FROM payment"),
    ("max_rows", "INSERT INTO message VALUES (7003, 7001)", "COUNT(*) FROM message"),
    ("max_rows", "INSERT INTO message VALUES (7001, 7001)", "COUNT(*) FROM message"),
    ("single_owner", "INSERT INTO bill VALUES (7002, 1)", "COUNT(card) FROM bill"),
]


def project(folder, script, format="duckdb"):
    return configure(folder, store(folder, script, format), TABLES, POLICIES)


def broken_checks(path) -> set[str]:
    config = load_config(path)
    source = open_source(config.database, config.model.tables)
    declared = all_requirements(config.model)
    with source.snapshot() as snapshot:
        found = violations(snapshot, config.model.tables, declared)
    source.close()
    return {violation.requirement.check for violation in found}


def test_every_kind_of_requirement_has_a_case():
    assert {case[0] for case in BREACHES} == set(get_args(get_type_hints(Requirement)["check"]))


@pytest.mark.parametrize("format", FORMATS)
def test_data_at_its_bounds_passes(tmp_path, format):
    path = project(tmp_path, VALID, format)
    assert broken_checks(path) == set()
    with dp4sql.connect(path) as db:
        answers = [db.query(f"SELECT {case[2]}", HUGE).rows[0][0] for case in BREACHES]
    assert answers == [120, 120, 3, 3, 3, 1, 3, 3, 3, 3, 12, 12, 1]


@pytest.mark.parametrize("number", range(len(BREACHES)))
def test_a_breach_costs_nothing_and_tells_nothing(tmp_path, number):
    check, edit, query = BREACHES[number]
    path = project(tmp_path, VALID + edit, FORMATS[number % len(FORMATS)])
    assert broken_checks(path) == {check}
    with dp4sql.connect(path) as db:
        with pytest.raises(DataError, match="breaks a declaration") as caught:
            db.query(f"SELECT {query}")
        assert (spent(db), db.history()) == ({"p": 0}, [])
    said = everything_said(caught.value)
    assert not any(word in said for word in ("700", "7555", check, *TABLES))


@pytest.mark.parametrize(
    "edit",
    ["DROP TABLE message", "ALTER TABLE message DROP sender", "INSERT INTO message VALUES (1, 1)"],
)
def test_a_broken_table_blocks_only_queries_that_rely_on_it(tmp_path, edit):
    with dp4sql.connect(project(tmp_path, VALID + edit)) as db:
        with pytest.raises(DataError):
            db.query("SELECT COUNT(*) FROM message")
        assert db.query("SELECT COUNT(*) FROM payment", HUGE).rows == [(3,)]


@pytest.mark.parametrize("format", FORMATS)
def test_it_runs_once_for_each_version(tmp_path, monkeypatch, format):
    statements, attempt = [], Session.attempt
    monkeypatch.setattr(Session, "attempt", lambda s, q: statements.append(q) or attempt(s, q))

    def statements_for_a_query():
        statements.clear()
        db.query("SELECT COUNT(*) FROM payment")
        return len(statements)

    with dp4sql.connect(project(tmp_path, VALID, format)) as db:
        first, again = statements_for_a_query(), statements_for_a_query()
        assert first > 10
        assert again <= 2
        store(tmp_path, VALID + "INSERT INTO payment VALUES (1, 1)", format)
        with pytest.raises(DataError):
            statements_for_a_query()
        store(tmp_path, VALID, format)
        assert statements_for_a_query() == first
