import sqlite3
from contextlib import closing

import pytest

import dp4sql
from dp4sql import DataError
from dp4sql.config.loader import load_config
from dp4sql.engines.sources import open_source
from tests.engines.support import everything_said
from tests.files.support import COLUMNS, ROWS, read, write_config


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


@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
def test_a_commit_is_a_new_version(tmp_path, journal):
    save(tmp_path / "d.db", f"PRAGMA journal_mode = {journal}; CREATE TABLE t (x)")
    path = write_config(tmp_path, {"t": {"columns": {"x": "integer"}}}, "d.db")
    config = load_config(path)
    with (
        dp4sql.connect(path) as db,
        closing(sqlite3.connect(tmp_path / "d.db")) as writer,
        closing(open_source(config.database, config.model.tables)) as source,
    ):
        for rows in range(3):
            with source.snapshot() as snapshot:
                snapshot.survey(config.model.tables["t"], ["x"])
                assert snapshot.is_current()
                assert db.query("SELECT COUNT(*) FROM t").rows == [(rows,)]
                writer.executescript("INSERT INTO t VALUES (1)")
                assert not snapshot.is_current()
