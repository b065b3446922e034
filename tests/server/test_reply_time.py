"""`--reply-time`. Most tests ring the reply time in themselves, so that load cannot decide them."""

import asyncio
import threading
import time
from fractions import Fraction

import psycopg
import pytest

from dp4sql import limits
from dp4sql.cli.main import main
from dp4sql.ledger.ledger import Analyst
from dp4sql.release import path
from dp4sql.server import limits as server_limits
from dp4sql.server.answers.pacing import Pacer
from dp4sql.server.answers.service import Asker
from tests.server import wire
from tests.server.support import (
    COUNT,
    SLOW_PRIVATE,
    Site,
    engines,
    has_ended,
    process,
    serving,
    until,
)
from tests.server.wire import Wire, cancel, kinds, query

FREE = "SELECT COUNT(*) FROM store"


class Bell:
    def __init__(self):
        self.is_awaited = self._has_rung = False

    async def wait(self):
        self._loop, self.is_awaited = asyncio.get_running_loop(), True
        while not self._has_rung:
            await asyncio.sleep(0.01)
        self.is_awaited = self._has_rung = False

    def ring(self):
        self._has_rung = True

    def until_ready(self):
        """Until the worker is done with the held query, which the server shows to no client."""
        until(lambda: self.is_awaited)
        until(lambda: "Workers.run" not in repr(asyncio.all_tasks(self._loop)))


@pytest.fixture
def bell(monkeypatch):
    bell = Bell()
    monkeypatch.setattr(Pacer, "_until_due", bell.wait)
    return bell


@pytest.fixture
def paced(mall, bell):
    with serving(mall, reply_seconds=5, overruns=2, drain_seconds=0.1) as site:
        yield site


def standing(site, name="alice"):
    with site.ledger() as ledger:
        return ledger.standing(Analyst(name, Fraction(0)))


def overrun(site, bell, client):
    before = len(site.history())
    client.socket.sendall(query(SLOW_PRIVATE))
    until(lambda: len(site.history()) > before)
    bell.ring()
    return wire.error(client.send())


def test_nothing_shows_that_an_answer_is_ready(paced, bell, monkeypatch):
    monkeypatch.setattr(server_limits, "MAX_HELD_VALUES", 100)
    with Wire(paced) as asking, Wire(paced) as showing, Wire(paced) as binding:
        for client in (asking, showing, binding):
            client.login()
        binding.send(wire.parse("SELECT $1", oids=[25]), wire.SYNC)
        asking.socket.sendall(query("SELECT store, COUNT(*) FROM purchase GROUP BY store"))
        bell.until_ready()
        assert paced.history()[0].answered
        cancel(paced, asking.key)
        showing.socket.sendall(query("SHOW jit"))
        # The answer's 400 values would leave no room for a parameter.
        bound = binding.send(wire.bind(b"x"), wire.SYNC)
        assert kinds(bound) == "2Z"
        assert paced.ask(FREE, user="bob") == [(200,)]
        assert asking.is_silent() and showing.is_silent()
        bell.ring()
        assert kinds(asking.send()) == f"NT{'D' * 200}CZ"
        assert kinds(showing.send()) == "TDCZ"
        assert standing(paced) == (0, False)


def test_no_part_of_a_copy_leaves_before_the_reply_time(paced, bell):
    with Wire(paced) as client:
        client.login().send(query("CREATE TEMP VIEW v AS SELECT * FROM customer"))
        client.socket.sendall(query("COPY (SELECT COUNT(*) FROM v) TO STDOUT (FORMAT csv, HEADER)"))
        bell.until_ready()
        assert paced.history()[0].answered
        assert client.is_silent()
        bell.ring()
        assert kinds(client.send()) == "NHddcCZ"


def test_neither_a_cancel_nor_a_timeout_stops_a_query_early(paced, bell):
    with Wire(paced) as client:
        client.login().send(query(f"EXPLAIN {SLOW_PRIVATE}; SET statement_timeout = 1500"))
        client.socket.sendall(query(SLOW_PRIVATE))
        until(paced.history)
        running = engines()
        cancel(paced, client.key)
        assert client.is_silent(1.6)
        assert not any(map(has_ended, running))
        bell.ring()
        assert "not ready at the reply time" in wire.error(client.send())["M"]
        until(lambda: any(map(has_ended, running)))


def test_what_reads_nothing_private_is_not_held(paced, bell):
    with Wire(paced) as client:
        client.login()
        for sql in (FREE, f"EXPLAIN {COUNT}", "SELECT * FROM dp4sql.budget"):
            assert "E" not in kinds(client.send(query(sql)))
        assert wire.error(client.send(query("SELECT age FROM customer")))["C"] == "42501"
    assert not bell.is_awaited


def test_errors_are_held_and_count_only_past_the_charge(paced, bell, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SERVED_CELLS", 100)
    wide = f"SELECT id, n FROM store, ({COUNT}) AS counted(n)"
    with Wire(paced) as client:
        client.login()
        for epsilon, sql, state, overruns in (("1e60", COUNT, "53400", 0), ("1", wide, "54000", 1)):
            client.send(query(f"SET dp4sql.epsilon = {epsilon}"))
            client.socket.sendall(query(sql))
            bell.until_ready()
            assert client.is_silent()
            bell.ring()
            assert wire.error(client.send())["C"] == state
            client.send(query("SHOW jit"))
            assert standing(paced) == (overruns, False)


def test_what_follows_a_trial_is_held_and_a_refusal_of_it_is_no_overrun(paced, bell):
    paced.add("carol", budget=20)
    with Wire(paced) as client:
        client.login("carol")
        for within, is_answered in (("1", True), ("1e-6", False)):
            client.send(query(f"SET dp4sql.within = {within}"))
            client.socket.sendall(query("SELECT AVG(price) FROM purchase"))
            bell.until_ready()
            assert client.is_silent()
            bell.ring()
            reply = client.send()
            assert "D" in kinds(reply) if is_answered else "trial" in wire.error(reply)["M"]
            client.send(query("SHOW jit"))
            assert standing(paced, "carol") == (0, False)
            assert paced.history()[-1].answered == is_answered


def test_a_cursor_is_held_at_its_first_fetch(paced, bell):
    with Wire(paced) as client:
        assert kinds(client.login().send(query(f"BEGIN; DECLARE c CURSOR FOR {COUNT}"))) == "CCZ"
        client.socket.sendall(wire.parse("FETCH c") + wire.bind() + wire.execute() + wire.SYNC)
        bell.until_ready()
        assert client.is_silent()
        bell.ring()
        assert kinds(client.send()) == "12NDCZ"


def test_a_query_that_is_late_for_its_charge_is_never_charged(paced, bell, monkeypatch):
    loaded, check = threading.Event(), path.check_groups
    monkeypatch.setattr(path, "check_groups", lambda *a, **k: loaded.wait(60) and check(*a, **k))
    with Wire(paced) as client:
        client.login().socket.sendall(query(COUNT))
        bell.ring()
        assert "Nothing was charged" in wire.error(client.send())["H"]
        loaded.set()
        client.send(query("SHOW jit"))
    assert (paced.history(), standing(paced)) == ([], (0, False))


def test_a_query_that_was_taken_for_free_reads_nothing_private(paced, monkeypatch):
    monkeypatch.setattr(Asker, "reads_private", lambda *_: False)
    with pytest.raises(psycopg.DataError):
        paced.ask(COUNT)
    assert paced.history() == []


def test_a_suspension_outlasts_a_restart_until_it_is_lifted(mall, bell, capsys):
    def analyst(*words):
        assert main(["analyst", *words, "-c", str(mall)]) == 0
        return capsys.readouterr().err

    with serving(mall, reply_seconds=5, overruns=2) as site, Wire(site) as client:
        assert "stays charged" in overrun(site, bell, client.login())["H"]
        assert kinds(client.send(query(FREE))) == "NTDCZ"
        assert overrun(site, bell, client)["C"] == "57014"
        assert wire.error(client.send(query(COUNT)))["C"] == "28000"
        charges = [(any(e.cost["presence"]), e.answered) for e in site.history()]
        assert charges == [(True, False), (False, True), (True, False)]
    site.analysts.remove("alice")
    with serving(mall) as site:
        for sql in (COUNT, FREE, f"EXPLAIN {COUNT}"):
            with pytest.raises(psycopg.OperationalError, match="you are suspended"):
                site.ask(sql)
        assert site.ask(COUNT, user="bob")
        assert "Suspended until `dp4sql analyst resume alice`" in analyst("list")
        assert "no longer suspended" in analyst("resume", "Alice")
        assert site.ask(COUNT)
        assert "alice" not in analyst("list")


def test_a_crash_hides_no_overrun_and_leaves_no_engine(mall):
    site = Site(mall)
    with process(site, "--reply-time=600", "--max-overruns=1") as server, Wire(site) as client:
        assert "--reply-time" not in server.said
        client.login().socket.sendall(query(SLOW_PRIVATE))
        until(site.history)
        running = engines(server.pid)
        assert running and list(mall.parent.glob("dp4sql-*"))
        server.kill()
        until(lambda: all(map(has_ended, running)))
    assert not list(mall.parent.glob("dp4sql-*"))
    assert standing(site) == (1, True)


def test_by_the_real_clock_no_reply_is_early(mall):
    with serving(mall, reply_seconds=0.5) as site, site.connect() as client:
        client.execute("SET dp4sql.epsilon = 1e60")
        start = time.monotonic()
        with pytest.raises(psycopg.OperationalError):
            client.execute(COUNT)
        assert time.monotonic() - start >= 0.5


def test_without_a_reply_time_serve_warns(mall):
    with process(Site(mall)) as server:
        assert len([line for line in server.said.splitlines() if "--reply-time" in line]) == 1


@pytest.mark.parametrize(
    "flag",
    [
        "--max-overruns=2",
        "--reply-time=0",
        "--reply-time=nan",
        "--memory-limit=5",
        "--temp-limit=0MB",
    ],
)
def test_a_bad_limit_is_a_usage_error(flag, tmp_path, capsys):
    assert main(["serve", "-c", str(tmp_path / "none.yaml"), flag]) == 2
    assert flag.partition("=")[0] in capsys.readouterr().err
