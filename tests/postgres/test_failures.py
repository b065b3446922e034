"""A server that is down, slow or failing."""

import logging
import os
import signal
import socket
import sys

import pytest

from dp4sql import DataError, EngineError
from dp4sql.algebra import nodes
from dp4sql.engines.postgres.source import PostgresSource
from tests.engines.support import everything_said

TABLES = {name: {"columns": {"x": "integer"}} for name in ("t", "bad")}
OURS = "FROM pg_stat_activity WHERE application_name = 'dp4sql' AND datname = current_database()"


@pytest.fixture
def database(database):
    database.execute(
        "CREATE TABLE t AS SELECT 1 AS x; CREATE TABLE words AS SELECT 'secret' AS x;"
        "CREATE VIEW bad AS SELECT x::int FROM words"
    )
    return database


def read(database, snapshot, name="t"):
    return snapshot.run(nodes.scan(database.model.tables[name]))


def answers(database, source) -> bool:
    with source.snapshot() as snapshot:
        return read(database, snapshot) == [(1,)]


@pytest.mark.parametrize("password", ["hunter2", "hunter2%zz", "hunter2%00"])
def test_a_server_that_is_down_shows_no_url(postgres, caplog, password):
    caplog.set_level(logging.INFO, "dp4sql.curator")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"postgresql://ann:{password}@127.0.0.1:{deaf.getsockname()[1]}/db"
        with pytest.raises(EngineError) as failure, PostgresSource(url, {}, 5).snapshot():
            pass

    assert "127.0.0.1" not in everything_said(failure.value)
    assert "cannot connect" in caplog.text
    assert "hunter2" not in everything_said(failure.value) + caplog.text


def test_a_missing_driver_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)

    with pytest.raises(EngineError, match="`postgres` extra"):
        PostgresSource("postgresql://", {}, 5).snapshot().__enter__()


def test_a_failed_query_quotes_no_data_and_spoils_nothing(database, caplog):
    caplog.set_level(logging.INFO, "dp4sql.curator")
    source = database.source(TABLES)
    with source.snapshot() as snapshot:
        with pytest.raises(DataError) as unreadable:
            snapshot.survey(database.model.tables["bad"], ["x"])
        with pytest.raises(EngineError) as failure:
            read(database, snapshot, "bad")
        assert read(database, snapshot) == [(1,)]

    assert "secret" not in everything_said(failure.value) + everything_said(unreadable.value)
    assert "secret" in caplog.text
    assert answers(database, source)


def test_a_dropped_connection_spoils_only_its_own_query(database):
    source, drop = database.source(TABLES), f"SELECT pg_terminate_backend(pid, 9000) {OURS}"
    with source.snapshot() as snapshot:
        database.execute(drop)
        with pytest.raises(EngineError, match="was lost"):
            read(database, snapshot)
    assert answers(database, source)

    database.execute(drop)
    assert answers(database, source)


def test_a_slow_query_times_out(database):
    database.execute(
        "CREATE FUNCTION slow() RETURNS int STABLE LANGUAGE sql AS 'SELECT 1 FROM pg_sleep(600)';"
        "CREATE OR REPLACE VIEW bad AS SELECT slow() AS x"
    )
    with (
        database.source(TABLES, timeout=1).snapshot() as snapshot,
        pytest.raises(EngineError, match="within 1 s"),
    ):
        read(database, snapshot, "bad")


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_a_server_that_stops_answering_is_given_up(database):
    with database.source(TABLES, timeout=1).snapshot() as snapshot:
        ((process,),) = database.execute(f"SELECT pid {OURS} AND state = 'idle in transaction'")
        os.kill(process, signal.SIGSTOP)
        try:
            with pytest.raises(EngineError, match="was lost"):
                read(database, snapshot)
        finally:
            os.kill(process, signal.SIGCONT)


def test_a_database_in_another_encoding_is_refused(postgres):
    ((version,),) = postgres.execute(postgres.url, "SHOW server_version_num")
    locale = "LOCALE_PROVIDER libc" if int(version) >= 150_000 else ""
    postgres.execute(
        postgres.url, f"CREATE DATABASE latin TEMPLATE template0 ENCODING 'LATIN1' {locale}"
    )
    url = postgres.url.removesuffix("postgres") + "latin"

    with pytest.raises(EngineError, match="UTF8"):
        PostgresSource(url, {}, 5).snapshot().__enter__()
