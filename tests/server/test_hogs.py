"""Limits on time, memory and temporary files end the work, and leave nothing behind."""

import json
import os
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psutil
import psycopg
import pytest

import dp4sql
from dp4sql.engines.embedded.remote import Remote
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.isolation.process import Room
from dp4sql.engines.isolation.supervisor import Exhausted, Supervisor
from dp4sql.server.answers import workers
from tests.engines.support import configure, store
from tests.release import shop
from tests.server import wire
from tests.server.support import COUNT, EXACTLY, engines, has_ended, serving, until
from tests.server.wire import Wire, cancel, kinds, query

MB = 10**6
STORES = "SELECT COUNT(*) FROM store"
ONE_SLOW_VECTOR = f"{STORES} WHERE name LIKE '%{'a' * 2000}_b'"
"""For `long_names`. No cap on the query's own texts can see it coming."""
WIDE = f"SELECT DISTINCT a.name || b.name || c.name || d.name || '{'x' * 300}' AS t " + (
    "FROM store a, store b, store c, store d"
)


def with_timeout(path, seconds):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"timeout": seconds}))
    return path


@pytest.fixture(autouse=True)
def no_engine_is_left(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    before = set(engines())
    yield
    until(lambda: set(engines()) <= before and not list(scratch.glob("dp4sql-*")))


@pytest.fixture
def long_names(tmp_path):
    script = f"{shop.script(200)}; UPDATE store SET name = repeat('a', 200000) || id"
    data = store(tmp_path, script, "parquet")
    return configure(tmp_path, data, shop.TABLES, {"p": shop.presence()})


def test_the_time_limit_ends_one_slow_function(long_names):
    with serving(long_names) as site:
        site.ask(STORES)
        running = engines()
        with pytest.raises(psycopg.errors.QueryCanceled):
            site.ask(ONE_SLOW_VECTOR, options="-c statement_timeout=1s")
        until(lambda: any(map(has_ended, running)))
        assert site.ask(STORES) == [(200,)]


def test_the_local_timeout_does_too(long_names):
    with dp4sql.connect(with_timeout(long_names, 2)) as db:
        with pytest.raises(dp4sql.EngineError, match="within 2 s"):
            db.query(ONE_SLOW_VECTOR)
        assert db.query(STORES).rows == [(200,)]


def test_after_ctrl_c_no_statement_gets_the_rows_of_another(mall, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    with dp4sql.connect(with_timeout(mall, 600)) as db:
        db.query(STORES)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Remote, "_wait", interrupt)
            db.query(STORES)
        assert db.query("SELECT MAX(id) FROM store").rows == [(199,)]


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT COUNT(*) FROM ({WIDE}) y",
        f"EXPLAIN {COUNT} c JOIN (SELECT LENGTH(t) AS n FROM ({WIDE}) y) x ON x.n = c.id",
        "WITH n AS (SELECT store, COUNT(*) AS n FROM purchase GROUP BY store) "
        "SELECT COUNT(DISTINCT (a.store * 200 + b.store) * 40000 + c.store * 200 + d.store + "
        "a.n * b.n * c.n * d.n) FROM n a, n b, n c, n d",
    ],
    ids=["free", "explain", "post-processing"],
)
def test_a_query_past_the_limits_ends_alone(mall, sql):
    with serving(mall, memory_bytes=200 * MB, temp_bytes=20 * MB) as site:
        with pytest.raises(psycopg.errors.OutOfMemory):
            site.ask(sql)
        assert site.ask(STORES, user="bob") == [(200,)]


def test_the_catalogue_is_under_the_memory_limit(mall):
    names = "SELECT a.attname || b.attname || c.attname || d.attname AS t FROM " + ", ".join(
        f"pg_attribute {name}" for name in "abcd"
    )
    with serving(mall, memory_bytes=60 * MB) as site:
        with pytest.raises(psycopg.errors.OutOfMemory):
            site.ask(f"SELECT COUNT(DISTINCT t) FROM ({names}) n")
        assert site.ask("SELECT 1 FROM pg_class WHERE relname = 'store'") == [(1,)]


@pytest.mark.parametrize(
    ("caps", "sql"),
    [
        (Room(400 * MB, 1000 * MB), "CREATE TABLE t AS SELECT hash(range) FROM range(14000000)"),
        (Room(1000 * MB, 100 * MB), "COPY (SELECT repeat('x', 999) FROM range(28000)) TO '{}/t'"),
    ],
    ids=["memory", "disk"],
)
def test_a_limit_is_for_all_queries_together(caps, sql):
    """Three fit, and the fourth is one too many."""
    with closing(Supervisor(caps)) as supervisor, supervisor.job():
        sessions = [Session(threads=1) for _ in range(4)]
        for session in sessions[:3]:
            session.fetch(sql.format(session.scratch))
        assert not any(session.is_broken for session in sessions)
        with pytest.raises(Exhausted):
            sessions[3].fetch(sql.format(sessions[3].scratch))
            until(lambda: any(session.is_broken for session in sessions))
            for session in sessions:
                session.fetch("SELECT 1")
        assert sum(session.is_broken for session in sessions) == 1
        for session in sessions:
            session.close()


def test_idle_engines_keep_at_most_half():
    with closing(Supervisor(Room(1000 * MB, 10 * MB))) as supervisor:
        with supervisor.job():
            sessions = [Session(threads=1) for _ in range(2)]
            for session in sessions:
                (session.scratch / "spilled").write_bytes(bytes(3 * MB))
        assert [session.is_broken for session in sessions] == [True, False]


class Backends:
    """A shop on PostgreSQL. A stopped backend heeds nothing, like one inside a function."""

    ENDLESS = "SELECT SUM(a.id + b.id + c.id) FROM store a, store b, store c"

    def __init__(self, postgres, folder):
        self._postgres, self._url = postgres, postgres.new_database()
        postgres.execute(
            self._url,
            "CREATE TABLE customer AS SELECT 1 AS id, 30 AS age;"
            "CREATE TABLE store AS SELECT n AS id, 'x' AS name FROM generate_series(1, 10000) n",
        )
        self.path = configure(folder, self._url, shop.TABLES, {"p": shop.presence()})

    def pids(self, condition="TRUE"):
        found = self._postgres.execute(
            self._url,
            "SELECT pid FROM pg_stat_activity WHERE application_name = 'dp4sql' "
            f"AND datname = current_database() AND {condition}",
        )
        return [pid for (pid,) in found]

    @contextmanager
    def stuck(self):
        (pid,) = until(lambda: self.pids("state = 'active' AND query ILIKE '%sum(%'"))
        os.kill(pid, signal.SIGSTOP)
        try:
            yield pid
        finally:
            os.kill(pid, signal.SIGCONT)


@pytest.fixture
def backends(postgres, tmp_path):
    return Backends(postgres, tmp_path)


def test_local_backends_do_not_pile_up(backends):
    with dp4sql.connect(with_timeout(backends.path, 2)) as db, ThreadPoolExecutor() as pool:
        first = pool.submit(db.query, backends.ENDLESS)
        with backends.stuck() as pid:
            assert isinstance(first.exception(), dp4sql.EngineError)
            with pytest.raises(dp4sql.EngineError, match="still running an earlier query"):
                db.query(backends.ENDLESS)
        until(lambda: not psutil.pid_exists(pid))
        assert db.query(STORES).rows == [(10_000,)]
    until(lambda: not backends.pids())


def test_a_stuck_backend_holds_back_only_its_analyst(backends, monkeypatch):
    monkeypatch.setattr(workers, "_GRACE_SECONDS", 0.1)
    with serving(backends.path) as site, Wire(site) as client:
        client.login().socket.sendall(query(backends.ENDLESS))
        with backends.stuck():
            cancel(site, client.key)
            assert wire.error(client.send())["C"] == "57014"
            client.socket.sendall(query(STORES))
            assert site.ask(COUNT, user="bob", options=EXACTLY) == [(1,)]
            assert client.is_silent()
        assert kinds(client.send()) == "NTDCZ"
        assert not backends.pids("state <> 'idle'")


def test_postgresql_keeps_to_the_limit_on_temporary_files(backends):
    with serving(backends.path, memory_bytes=100 * MB, temp_bytes=MB) as site:
        with pytest.raises(psycopg.errors.OutOfMemory):
            site.ask("SELECT COUNT(DISTINCT a.id * 10000 + b.id) FROM store a, store b")
        assert site.ask(STORES) == [(10_000,)]
