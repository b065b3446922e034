"""Cancellation reaches each engine, and leaves it fit for the next query."""

import threading

import psycopg
import pytest

from dp4sql.config.loader import load_config
from dp4sql.engines.cancellation import Cancellation, Cancelled
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.sources import open_source
from dp4sql.engines.spark.session import Session as SparkSession
from tests.engines.support import configure, store
from tests.release import shop
from tests.server.support import COUNT, EXACTLY, serving


def test_a_query_on_postgresql_is_stopped_there(postgres, tmp_path):
    url = postgres.new_database()
    postgres.execute(
        url,
        "CREATE TABLE customer AS SELECT 1 AS id, 30 AS age;"
        "CREATE TABLE store AS SELECT n AS id, 'x' AS name FROM generate_series(1, 10000) n",
    )
    endless = "SELECT SUM(a.id + b.id + c.id) FROM store a, store b, store c"
    active = (
        "SELECT pid FROM pg_stat_activity WHERE application_name = 'dp4sql' AND state <> 'idle'"
    )
    with serving(configure(tmp_path, url, shop.TABLES, {"p": shop.presence()})) as site:
        with pytest.raises(psycopg.errors.QueryCanceled):
            site.ask(endless, options="-c statement_timeout=2s")
        assert postgres.execute(url, f"{active} AND datname = current_database()") == []
        assert site.ask(COUNT, options=EXACTLY) == [(1,)]


@pytest.mark.spark
def test_a_statement_on_spark_is_stopped_there(spark):
    session = SparkSession(f"spark://{spark.session.conf.get('spark.master')}", 3_600)
    cancellation = Cancellation()
    threading.Timer(3, cancellation.request, ["enough"]).start()
    with pytest.raises(Cancelled), cancellation.watching():
        session.fetch(f"SELECT MAX(HASH(id)) FROM RANGE(0, {10**15}, 1, 4)")
    assert session.fetch("SELECT COUNT(*) FROM RANGE(3)") == [(3,)]
    session.close()


def test_a_cancelled_load_leaves_no_trace(tmp_path, monkeypatch):
    """It is cancelled during each of its statements in turn."""
    data = store(tmp_path, shop.script(3), "csv")
    config = load_config(configure(tmp_path, data, shop.TABLES, {"p": shop.presence()}))
    source, table = open_source(config.database, config.model.tables), config.model.tables["store"]
    attempt, sent = Session._attempt, []

    def counting(self, sql):
        sent.append(sql)
        if len(sent) == last:
            cancellation.request("enough")
        return attempt(self, sql)

    monkeypatch.setattr(Session, "_attempt", counting)
    for last in range(1, 100):
        cancellation = Cancellation()
        sent.clear()
        try:
            with source.snapshot() as snapshot, cancellation.watching():
                found = snapshot.survey(table, ["id"])
        except Cancelled:
            assert len(sent) == last
        else:
            break
    source.close()
    assert last > 3
    assert not any(found["id"])
