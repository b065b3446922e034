"""What one analyst can take of the memory, the ledger, the workers and the event loop."""

import asyncio
import threading

import psycopg
import pytest

from dp4sql.analysis import derivation
from dp4sql.engines.cancellation import _current
from dp4sql.server import limits
from dp4sql.server.state.share import Share
from dp4sql.server.statements import grammar
from tests.server import wire
from tests.server.support import COUNT, serving, until
from tests.server.wire import Wire, kinds, query

PastLimit = psycopg.errors.ProgramLimitExceeded
LONG = f"'{'x' * 40_000}'"


@pytest.mark.parametrize(
    "sql",
    [
        f"SELECT {LONG} FROM store a, store b",
        f"SELECT {LONG}, n FROM store a, store b, (SELECT COUNT(*) AS n FROM customer) c",
    ],
    ids=["exact", "noisy"],
)
def test_long_texts_count_towards_the_size_of_an_answer(server, monkeypatch, sql):
    monkeypatch.setattr("dp4sql.limits.MAX_SERVED_CELLS", 1_000)
    assert len(server.ask(sql.replace(LONG, "'x'"))) == 9
    with pytest.raises(PastLimit, match="more than 1,000 values"):
        server.ask(sql)


def test_too_many_noisy_values_are_refused_before_the_charge(server, monkeypatch):
    sql = "SELECT store, COUNT(*), SUM(price) FROM purchase GROUP BY store"
    monkeypatch.setattr("dp4sql.limits.MAX_SERVED_CELLS", 8)
    with pytest.raises(PastLimit, match="Nothing was charged"):
        server.ask(sql)
    assert not server.history()
    monkeypatch.setattr("dp4sql.limits.MAX_SERVED_CELLS", 50)
    assert len(server.ask(sql)) == 3


def test_rows_left_in_cursors_count_on_all_connections(server, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_VALUES", 3)
    with Wire(server) as holder, Wire(server) as other:
        declare = "DECLARE c CURSOR WITH HOLD FOR SELECT id FROM store; FETCH c"
        holder.login().send(query(declare))
        for client in (holder, other.login()):
            assert wire.error(client.send(query(COUNT)))["C"] == "54000"
        assert len(server.history()) == 1
        assert server.ask(COUNT, user="bob")
        assert kinds(holder.send(query("FETCH ALL FROM c"))) == "TDDCZ"
        assert kinds(other.send(query(COUNT))) == "NTDCZ"


@pytest.mark.parametrize("is_bound", [True, False])
def test_parameters_and_described_columns_count_too(server, monkeypatch, is_bound):
    def hold(name):
        if not is_bound:
            return wire.parse(f"SELECT {'id, ' * 99} id FROM store", name), wire.describe("S", name)
        numbers = b"{" + b"1," * 99 + b"1}"
        return wire.parse("SHOW jit", oids=[1231]), wire.bind(numbers, portal=name)

    monkeypatch.setattr(limits, "MAX_HELD_VALUES", 150)
    with Wire(server) as client:
        client.login().send(query("BEGIN"))
        assert "E" not in kinds(client.send(*hold("a"), *hold("b"), wire.SYNC))
        assert wire.error(client.send(*hold("c"), wire.SYNC))["C"] == "54000"
        assert kinds(client.send(query(f"ROLLBACK; DEALLOCATE ALL; {COUNT}"))) == "CCNTDCZ"


def test_an_answer_counts_while_its_client_is_slow_to_read(mall, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_VALUES", 100_000)
    with serving(mall) as site, Wire(site) as slow:
        # 24 MB, which is more than the sockets hold.
        sql = f"SELECT {LONG} FROM store a, store b WHERE b.id < 3"
        slow.login().send(query(sql), until="T")
        with pytest.raises(PastLimit, match="unread"):
            site.ask(COUNT)
        assert site.ask(COUNT, user="bob")
        assert kinds(slow.send()).count("D") == 600
        assert site.ask(COUNT)


def test_free_queries_cannot_fill_the_ledger(server, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DAILY_BYTES", 100_000)
    server.add("carol", budget=0)
    server.ask(f"SELECT {LONG} FROM store", user="carol")
    with pytest.raises(PastLimit, match="room in the ledger"):
        server.ask("SELECT id FROM store", user="CAROL")
    assert server.ask(COUNT)
    ((id,),) = server.ask("SELECT id FROM dp4sql.history", user="carol")
    assert len(server.ask(f"SELECT * FROM dp4sql.answer({id})", user="carol")) == 3
    monkeypatch.setattr("dp4sql.server.answers.allowance._DAY_SECONDS", 1e-9)
    assert server.ask("SELECT id FROM store", user="carol")


def test_the_history_is_the_latest_queries_in_order_and_no_more_are_read(server, monkeypatch):
    texts = [f"SELECT {n} FROM store" for n in range(10, 22)]
    with server.ledger() as ledger:
        for text in texts:
            ledger.charge(text, None, {}, server.analysts.get("alice").analyst)
    assert server.ask("SELECT sql FROM dp4sql.history") == [(text,) for text in texts]
    monkeypatch.setattr("dp4sql.server.answers.service.HISTORY_BYTES", 3 * len(texts[0]))
    assert server.ask("SELECT sql FROM dp4sql.history") == [(text,) for text in texts[-3:]]


def test_the_time_limit_stops_planning(server, monkeypatch):
    def slowly(*args):
        steps.append(until(lambda: _current.get().reason))
        return tighten(*args)

    steps, tighten = [], derivation.tighten
    monkeypatch.setattr(derivation, "tighten", slowly)
    sql = "EXPLAIN SELECT COUNT(*) FROM purchase p JOIN customer c ON c.id = p.customer"
    with pytest.raises(psycopg.errors.QueryCanceled):
        server.ask(sql, options="-c statement_timeout=300")
    assert len(steps) <= 1


def test_a_long_text_is_parsed_off_the_event_loop(server, monkeypatch):
    def spy(text):
        threads.append(threading.current_thread().name)
        return parse(text)

    threads, parse = [], grammar.parse
    monkeypatch.setattr(grammar, "parse", spy)
    assert server.ask("SHOW jit" + ";" * 10_000) == [("off",)]
    assert threads == ["dp4sql-worker"]


def test_more_connections_get_no_more_turns():
    async def take(name, share):
        await share.take_turn()
        order.append(name)

    async def run():
        greedy = Share()
        await asyncio.gather(*(take("alice", greedy) for _ in range(64)), take("bob", Share()))

    order = []
    asyncio.run(run())
    assert order.index("bob") == 1
