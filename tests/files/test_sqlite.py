import itertools
import sqlite3
from contextlib import closing

import pytest

import dp4sql
from dp4sql import DataError
from dp4sql.engines.embedded.session import Session
from tests.engines.support import HUGE, configure, everything_said, policy
from tests.files.support import COLUMNS, ROWS, read


def save(file, script):
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(script)


def test_a_table_gives_the_clean_rows_and_is_left_as_it_was(tmp_path):
    file = tmp_path / "a ?#%.db"
    with closing(sqlite3.connect(file)) as connection, connection:
        connection.execute(f"CREATE TABLE \"Old name\" ({', '.join(COLUMNS)}, photo DEFAULT x'00')")
        rows = [(*r[:2], float(r[2]), *r[3:5], str(r[5]), r[6].isoformat(), r[7]) for r in ROWS]
        places = ", ".join("?" * len(COLUMNS))
        connection.executemany(f"INSERT INTO \"Old name\" VALUES ({places}, x'00')", rows)
    before = file.read_bytes()
    assert read(tmp_path, database=file.name, source="Old name") == ROWS
    assert file.read_bytes() == before


def test_null_and_empty_text_stay_apart(tmp_path):
    save(tmp_path / "d.db", "CREATE TABLE t (x); INSERT INTO t VALUES (NULL), (''), (' NA ')")
    rows = read(tmp_path, {"x": {"type": "text", "nullable": True}}, "d.db")
    assert set(rows) == {(None,), ("",), (" NA ",)}


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("integer", "'secret'"),
        ("integer", "1.5"),
        ("integer", "''"),
        ("float", "x'31'"),
        ("text", "CAST('secret' AS BLOB)"),
        ("text", "'secret' || CAST(x'ff' AS TEXT)"),
        ("date", "2460000.5"),
        ("boolean", "2"),
    ],
)
def test_a_value_of_another_type_is_refused(tmp_path, kind, value):
    save(tmp_path / "d.db", f"CREATE TABLE t (x); INSERT INTO t VALUES (NULL), ({value})")
    with pytest.raises(DataError) as caught:
        read(tmp_path, {"x": {"type": kind, "nullable": True}}, "d.db")
    assert "secret" not in everything_said(caught.value)


every_journal = pytest.mark.parametrize("journal", ["WAL", "DELETE"])
ID = {"primary_key": "id", "columns": {"id": "integer"}}
SIZES = "SELECT (SELECT COUNT(*) FROM person), (SELECT COUNT(*) FROM shop)"


@pytest.fixture
def written(tmp_path, journal):
    """A database, and a way to add a row to both of its tables unless that would have to wait."""
    file, ids = tmp_path / "d.db", itertools.count()
    save(file, f"PRAGMA journal_mode = {journal}; CREATE TABLE person (id); CREATE TABLE shop (id)")
    policies = {"p": policy("person", {"person": "delete", "shop": "public"})}
    config = configure(tmp_path, file, {"person": ID, "shop": ID}, policies)

    def commit() -> bool:
        try:
            with writer:
                for table in ("person", "shop"):
                    writer.execute(f"INSERT INTO {table} VALUES ({next(ids)})")
        except sqlite3.OperationalError:
            writer.rollback()
            return False
        return True

    with dp4sql.connect(config) as db, closing(sqlite3.connect(file, timeout=0)) as writer:
        yield db, commit


@every_journal
def test_a_commit_is_a_new_version(written):
    db, commit = written
    for rows in range(3):
        assert db.query(SIZES, HUGE).rows == [(rows, rows)]
        assert commit()


@every_journal
def test_commits_during_a_query_neither_show_nor_lose_the_charge(written, monkeypatch):
    db, commit = written
    commits, attempt = [], Session.attempt
    monkeypatch.setattr(Session, "attempt", lambda *a: commits.append(commit()) or attempt(*a))
    for _ in range(3):
        before = sum(commits)
        assert db.query(SIZES, HUGE).rows == [(before, before)]
        assert commits[-1], "a writer had to wait for the analyst's statement"
    assert len(db.history()) == 3


@every_journal
def test_a_commit_between_planning_and_reading_is_not_half_seen(written, monkeypatch):
    """The planner measures `shop`, which lets writers in before `person` is read."""
    db, commit = written
    commit()
    run = Session.run
    monkeypatch.setattr(Session, "run", lambda *args: commit() and run(*args))
    sql = """SELECT COUNT(*), (SELECT COUNT(*) FROM shop) FROM person p
        JOIN shop s ON p.id * 0 = s.id * 0"""

    ((pairs, shops),) = db.query(sql, HUGE).rows

    assert pairs == shops * shops > 0
    assert len(db.history()) == 1
