"""The engine is locked down, and keeps its messages to itself."""

import logging
from pathlib import Path

import pytest

from dp4sql import DataError, EngineError
from dp4sql.engines.embedded.session import Session
from tests.engines.support import everything_said, public, store


@pytest.fixture
def session(tmp_path):
    for name in ("allowed.csv", "other.csv", "local.duckdb_extension"):
        (tmp_path / name).write_text("a\n1\n")
    session = Session([tmp_path / "allowed.csv"])
    yield session
    session.close()


@pytest.mark.parametrize(
    "sql",
    [
        "FROM read_csv('{}/other.csv')",
        "FROM read_text('{}/other.csv')",
        "FROM glob('{}/*')",
        "COPY (SELECT 1) TO '{}/new.csv'",
        "ATTACH '{}/new.duckdb'",
        "LOAD '{}/local.duckdb_extension'",
        "SET enable_external_access = true",
        "SET autoload_known_extensions = true",
        "SET lock_configuration = false",
    ],
)
def test_only_the_named_files_are_in_reach(session, tmp_path, sql):
    assert session.attempt(f"FROM read_csv('{tmp_path}/allowed.csv')") == [(1,)]
    refusal = session.attempt(sql.format(tmp_path))
    assert "Permission Error" in refusal or "locked" in refusal
    assert not list(tmp_path.glob("new*"))


def test_extensions_are_never_fetched_or_loaded_unasked(session):
    settings = "FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
    assert session.fetch(f"SELECT value {settings}") == [("false",), ("false",)]


def test_a_view_cannot_reach_other_files(tmp_path):
    (tmp_path / "other.csv").write_text("a\n1\n")
    database = store(tmp_path, f"CREATE VIEW t AS FROM read_csv('{tmp_path}/other.csv')")
    with public(tmp_path, database, t={"columns": {"a": "integer"}}) as db:
        with pytest.raises(DataError, match="cannot read t") as caught:
            db.query("SELECT a FROM t")
        assert "Permission Error" in caught.value.detail


def test_a_message_goes_to_the_curators_log_alone(session, caplog):
    with caplog.at_level(logging.INFO, "dp4sql.curator"), pytest.raises(EngineError) as caught:
        session.fetch("SELECT CAST('secret' AS INTEGER)")
    assert "secret" not in everything_said(caught.value)
    assert "secret" in caplog.text


def test_spilled_data_is_private_and_goes_with_the_session():
    session = Session()
    spill = Path(session.fetch("SELECT current_setting('temp_directory')")[0][0])
    assert spill.stat().st_mode & 0o077 == 0
    session.close()
    assert not spill.exists()
