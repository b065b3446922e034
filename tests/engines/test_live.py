"""Views in files are computed for each query, and a query needs only the columns that it reads."""

import sqlite3
import time
from contextlib import closing

import pandas as pd
import pytest

import dp4sql
from dp4sql import DataError, EngineError
from dp4sql.engines.files import sqlite
from tests.engines.support import (
    FORMATS,
    HUGE,
    after_verifying,
    configure,
    everything_said,
    policy,
    spent,
    store,
)

ID = {"primary_key": "id", "columns": {"id": "integer"}}
TABLES = {"person": ID, "shop": {"columns": {"k": "integer"}}}
POLICIES = {"p": policy("person", {"person": "delete", "shop": "public"})}
PERSON = "CREATE TABLE person AS SELECT 1 AS id;"
MILLISECONDS = "CAST(ROUND((julianday('now') - 2440587.5) * 864e5) AS INT)"


def stored(folder, script, format):
    if format != "sqlite":
        return store(folder, script, format)
    with closing(sqlite3.connect(folder / "data.sqlite")) as connection:
        connection.executescript(script)
    return folder / "data.sqlite"


@pytest.mark.parametrize(
    ("format", "script"),
    [
        ("sqlite", f"CREATE VIEW shop AS SELECT {MILLISECONDS} AS k"),
        ("duckdb", "CREATE VIEW shop AS SELECT epoch_ms(now()) AS k"),
        (
            "duckdb",
            "CREATE TABLE shop (x INT, k AS (epoch_ms(now()))); INSERT INTO shop VALUES (1)",
        ),
    ],
)
@pytest.mark.parametrize(
    "sql",
    ["SELECT k FROM shop", "SELECT k, COUNT(id) FROM shop LEFT JOIN person ON id = k GROUP BY k"],
)
def test_a_view_of_the_clock_is_never_stale(tmp_path, format, script, sql):
    # With a key nothing is measured, so the plan is kept.
    tables = {**TABLES, "shop": {**TABLES["shop"], "primary_key": "k"}}
    config = configure(tmp_path, stored(tmp_path, PERSON + script, format), tables, POLICIES)
    for _ in range(2):
        with dp4sql.connect(config) as db:
            for _ in range(2):
                asked = time.time_ns() // 10**6
                assert db.query(sql).rows[0][0] >= asked


@pytest.fixture
def clock(monkeypatch):
    """SQLite's `clock()` gives the last item."""
    times, connect = [1], sqlite._connect

    def with_clock(file):
        connection = connect(file)
        connection.create_function("clock", 0, lambda: times[-1])
        return connection

    monkeypatch.setattr(sqlite, "_connect", with_clock)
    return times


@pytest.mark.parametrize("reconnects", [False, True])
def test_nothing_that_was_found_of_a_view_is_kept(tmp_path, clock, reconnects):
    script = """CREATE VIEW person AS SELECT clock() AS id; CREATE TABLE visit AS SELECT 1 AS who"""
    key = {"columns": "who", "references": "person", "max_frequency": 1}
    tables = {"person": ID, "visit": {"foreign_keys": [key], "columns": {"who": "integer"}}}
    policies = {"p": policy("person", dict.fromkeys(tables, "delete"))}
    config = configure(tmp_path, stored(tmp_path, script, "sqlite"), tables, policies)
    with dp4sql.connect(config) as first, dp4sql.connect(config) as second:
        assert first.query("SELECT COUNT(*) FROM visit", HUGE).rows == [(1,)]
        for now in (2, None):
            clock.append(now)
            with pytest.raises(DataError, match="breaks a declaration"):
                (second if reconnects else first).query("SELECT COUNT(*) FROM visit")


def test_a_plan_that_measured_a_view_is_made_again(tmp_path, clock):
    script = f"{PERSON} CREATE VIEW shop AS SELECT 1 AS k UNION ALL SELECT 1 WHERE clock() > 1"
    config = configure(tmp_path, stored(tmp_path, script, "sqlite"), TABLES, POLICIES)
    with dp4sql.connect(config) as db:
        for now in (1, 2):
            clock.append(now)
            plan = db.explain("SELECT COUNT(*) FROM person JOIN shop ON id = k").to_dict()
            assert plan["measurements"][0]["sensitivity"] == {"p": now}


@pytest.mark.parametrize("format", FORMATS)
def test_a_write_after_the_charge_spoils_only_files_that_are_read_in_place(
    tmp_path, monkeypatch, format
):
    config = configure(tmp_path, store(tmp_path, PERSON, format), TABLES, POLICIES)
    twins = f"{PERSON} INSERT INTO person VALUES (1)"
    after_verifying(monkeypatch, lambda: store(tmp_path, twins, format))
    with dp4sql.connect(config) as db:
        if format == "csv":
            assert db.query("SELECT COUNT(*) FROM person", HUGE).rows == [(1,)]
        else:
            with pytest.raises(EngineError, match="It was charged"):
                db.query("SELECT COUNT(*) FROM person")
        assert len(db.history()) == 1


SALARY = {"type": "integer", "range": [0, 9]}
STAFF = {"staff": {**ID, "columns": {"id": "integer", "salary": SALARY, "note": "text"}}}
SALARIES = {"p": policy("staff", {"staff": {"replace": ["salary", "note"]}})}
RAW = "CREATE TABLE raw AS SELECT 1 AS id, 'secret' AS s;"


def only_the_free_query_is_answered(db):
    assert db.query("SELECT id, COUNT(*) FROM staff GROUP BY id").rows == [(1, 1)]
    with pytest.raises(DataError) as caught:
        db.query("SELECT SUM(salary) FROM staff WHERE note <> ''")
    assert "secret" not in everything_said(caught.value)
    assert spent(db) == {"p": 0}


@pytest.mark.parametrize(
    ("format", "script"),
    [
        *((f, "CREATE TABLE staff AS SELECT 1 AS id") for f in (*FORMATS, "sqlite")),
        *(
            (f, "CREATE TABLE staff AS SELECT 1 AS id, 'secret' AS salary, 'x' AS note")
            for f in (*FORMATS, "sqlite")
        ),
        ("duckdb", f"{RAW} CREATE VIEW staff AS SELECT id, s::INT salary, error(s) note FROM raw"),
        ("sqlite", f"{RAW} CREATE VIEW staff AS SELECT id, json(s) salary, s note FROM raw"),
        ("sqlite", "CREATE TABLE staff AS SELECT 1 id, 1 salary, CAST('secret' AS BLOB) note"),
        ("sqlite", "CREATE TABLE staff AS SELECT 1 id, 1 salary, CAST(x'ff' AS TEXT) note"),
    ],
)
def test_a_free_answer_needs_no_private_column(tmp_path, format, script):
    config = configure(tmp_path, stored(tmp_path, script, format), STAFF, SALARIES)
    for _ in range(2):
        with dp4sql.connect(config) as db:
            only_the_free_query_is_answered(db)


@pytest.mark.parametrize("others", [{}, {"salary": [object()], "note": ["x"]}])
def test_a_free_answer_needs_no_private_column_of_a_frame(tmp_path, others):
    frames = {"staff": pd.DataFrame({"id": [1], **others})}
    with dp4sql.connect(configure(tmp_path, ".", STAFF, SALARIES), tables=frames) as db:
        only_the_free_query_is_answered(db)
