"""What was verified is relied on again only for the very same rows."""

import os
import signal
from contextlib import ExitStack, suppress

import pytest

from dp4sql.algebra import nodes
from dp4sql.engines.postgres.session import Session
from tests.backends.postgres import start
from tests.postgres.conftest import Database, wait_for
from tests.postgres.test_verification import CHILD, LOOSE, ORPHAN, PARENT, TABLES, broken


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


def test_another_process_scans_only_after_a_write(database, scans, cache):
    database.execute(LOOSE)
    assert broken(database, database.source(TABLES, cache=cache)) == [] != scans

    scans.clear()
    assert broken(database, database.source(TABLES, cache=cache)) == [] == scans

    database.execute(ORPHAN)
    for _ in range(2):
        assert broken(database, database.source(TABLES, cache=cache)) == ["references"]


def test_other_declarations_are_verified_anew(database, cache):
    database.execute(f"{LOOSE} INSERT INTO parent VALUES (9, 1), (1, 1); {ORPHAN}")
    database.execute("CREATE TABLE empty (id int NOT NULL)")
    assert broken(database, database.source(TABLES, cache=cache)) == []

    moved = {"parent": {**PARENT, "source": "empty"}, "child": CHILD}
    assert broken(database, database.source(moved, cache=cache)) == ["references"]


def test_what_a_view_showed_is_not_kept(database, scans, cache):
    database.execute("CREATE VIEW parent AS SELECT EXTRACT(minute FROM now())::int AS id")
    for _ in range(2):
        scans.clear()
        assert broken(database, database.source({"parent": PARENT}, cache=cache)) == [] != scans


def test_a_known_table_takes_one_statement(database, monkeypatch):
    database.execute(LOOSE)
    source, sent, attempt = database.source(TABLES), [], Session.attempt
    broken(database, source)
    with source.snapshot() as snapshot:
        monkeypatch.setattr(Session, "attempt", lambda s, sql: sent.append(sql) or attempt(s, sql))
        for _ in range(2):
            snapshot.survey(database.model.tables["parent"], ["id"])

    assert len(sent) == 1


def test_a_change_that_was_rolled_back_is_no_obstacle(database):
    database.execute(f"{LOOSE} INSERT INTO parent VALUES (1, 1)")
    database.execute("BEGIN; TRUNCATE parent; ROLLBACK")
    source = database.source(TABLES)
    for _ in range(2):
        with source.snapshot() as snapshot:
            assert snapshot.run(nodes.scan(database.model.tables["parent"])) == [(1,)]


def test_a_standby_notices_a_commit_that_its_snapshot_does_not_list(server, tmp_path, cache):
    import psycopg

    with ExitStack() as held:
        database = Database(server, server.url, "replicated", held)
        database.execute(LOOSE)
        standby = held.enter_context(start(tmp_path, primary=server))
        oldest, middle = (held.enter_context(psycopg.connect(database.url)) for _ in range(2))
        oldest.execute("INSERT INTO parent VALUES (1, 1)")
        middle.execute(ORPHAN)
        database.execute("INSERT INTO parent VALUES (2, 2)")
        wait_for(standby, "EXISTS (SELECT FROM replicated.parent)")
        url = database.url.replace(server.url, standby.url)
        source = database.source(TABLES, url=url, cache=cache)
        assert broken(database, source) == []

        middle.commit()
        wait_for(standby, "EXISTS (SELECT FROM replicated.child)")
        assert broken(database, source) == ["references"]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_crash_makes_a_new_version(server, cache):
    """It empties unlogged tables without a commit, and the server keeps its start time."""
    import psycopg

    with ExitStack() as held:
        database = Database(server, server.url, "crashed", held)
        database.execute(f"{LOOSE} ALTER TABLE parent SET UNLOGGED")
        database.execute(f"INSERT INTO parent VALUES (9, 1); {ORPHAN}")
        database.execute("CHECKPOINT")
        assert broken(database, database.source(TABLES, cache=cache)) == []

        with suppress(psycopg.OperationalError), psycopg.connect(server.url) as victim:
            os.kill(victim.info.backend_pid, signal.SIGKILL)
        wait_for(server, "NOT EXISTS (SELECT FROM crashed.parent)")
        assert broken(database, database.source(TABLES, cache=cache)) == ["references"]
