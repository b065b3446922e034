"""Cancelling, time limits, and sharing the server."""

import asyncio
from contextlib import ExitStack

import psycopg
import pytest

from dp4sql import limits
from tests.server import wire
from tests.server.support import COUNT, SLOW, serving, until
from tests.server.wire import Wire, cancel, kinds, query


def start_slow(site, client):
    before = len(site.history())
    client.socket.sendall(query(SLOW))
    until(lambda: len(site.history()) > before)


def test_a_slow_query_stalls_nobody_and_only_its_key_cancels_it(mall):
    with serving(mall) as site, Wire(site) as slow, Wire(site) as other:
        start_slow(site, slow.login())
        cancel(site, other.login().key)
        cancel(site, slow.key[:4] + bytes(4))
        assert kinds(other.send(query(COUNT))) == "NTDCZ"
        assert slow.is_silent(0)
        cancel(site, slow.key)
        assert wire.error(slow.send())["C"] == "57014"
        assert kinds(slow.send(query(COUNT))) == "NTDCZ"
        assert [entry.answered for entry in site.history()] == [False, True, True]


def test_a_driver_can_cancel(mall):
    async def use(connection):
        running = asyncio.create_task(connection.fetch(SLOW))
        await asyncio.to_thread(until, site.history)
        running.cancel()
        await asyncio.wait([running])
        return await connection.fetchval("SELECT COUNT(*) FROM store")

    with serving(mall) as site:
        assert site.with_asyncpg(use) == 200


def test_one_analyst_cannot_take_every_worker(mall):
    with serving(mall, workers=2) as site, Wire(site) as running, Wire(site) as waiting:
        start_slow(site, running.login())
        waiting.login().socket.sendall(query(COUNT))
        assert site.ask(COUNT, user="bob")
        for client in (waiting, running):
            cancel(site, client.key)
            assert wire.error(client.send())["C"] == "57014"
        assert [entry.analyst for entry in site.history()] == ["alice", "bob"]


@pytest.mark.parametrize(("limit", "setting"), [(0.3, "1h"), (3_600, "300ms")])
def test_the_shorter_time_limit_holds(mall, limit, setting):
    stopped = pytest.raises(psycopg.errors.QueryCanceled, match=r"time limit of 0\.3 s")
    with serving(mall, query_seconds=limit) as site, stopped:
        site.ask(SLOW, options=f"-c statement_timeout={setting}")


def test_silent_clients_are_dropped(mall):
    with serving(mall, idle_seconds=0.1) as site, Wire(site) as idle:
        assert wire.error(idle.login().send(query(COUNT)[:9]))["C"] == "57P05"
    with serving(mall, login_seconds=0.1) as site, Wire(site) as stranger:
        assert stranger.send(wire.startup(user="alice")[:9]) == []


def test_connections_are_limited_for_each_analyst_and_in_all(mall):
    with serving(mall, connections=2) as site, site.connect() as first:
        site.add("carol")
        with pytest.raises(psycopg.OperationalError, match="too many connections"):
            site.connect()
        with site.connect("bob"):
            with pytest.raises(psycopg.OperationalError, match="too many connections"):
                site.connect("carol")
            first.close()
            assert site.ask("SHOW jit", user="carol") == [("off",)]


def test_silent_sockets_keep_nobody_out(mall):
    with serving(mall, connections=4, login_seconds=3_600) as site, ExitStack() as stack:
        with site.connect("bob") as early:
            silent = [stack.enter_context(Wire(site)) for _ in range(12)]
            assert site.ask("SHOW jit") == early.execute("SHOW jit").fetchall() == [("off",)]
        assert silent[0].send() == []


def test_a_query_that_outlasts_the_drain_is_cancelled(mall):
    with ExitStack() as stack:
        with serving(mall, drain_seconds=0.1) as site:
            start_slow(site, slow := stack.enter_context(Wire(site)).login())
        assert wire.error(slow.send())["C"] == "57014"
        assert wire.error(slow.send())["C"] == "57P01"


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT a.id, b.id FROM store a, store b",
        "SELECT a.id, n FROM store a, (SELECT store, COUNT(*) AS n FROM purchase GROUP BY store) b",
    ],
)
def test_an_answer_is_limited_in_size(server, monkeypatch, sql):
    monkeypatch.setattr(limits, "MAX_SERVED_CELLS", 50)
    assert [row[0] for row in server.ask(f"{sql} ORDER BY 1 DESC")] == [2, 2, 2, 1, 1, 1, 0, 0, 0]
    monkeypatch.setattr(limits, "MAX_SERVED_CELLS", 17)
    with pytest.raises(psycopg.errors.ProgramLimitExceeded, match="more than 17 values"):
        server.ask(sql)
