"""`dp4sql serve` as a process: signals, crashes and a full disk."""

import asyncio
import random
import re
import resource
import socket
import sqlite3
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from fractions import Fraction
from itertools import cycle, islice

import asyncpg
import psycopg
import pytest

from dp4sql.cli.main import main
from dp4sql.release.stored import recall
from tests.release import shop
from tests.server import wire
from tests.server.support import COUNT, HOST, SLOW, Site, forked, process, serving, until
from tests.server.wire import Wire, kinds, query

CLIENTS, KILLS = 50, 20
BUDGETS = {"a": 2, "b": 5, "c": 10**6}


def test_sigterm_lets_a_running_query_finish_and_starts_no_other(tmp_path):
    site = Site(shop.make(tmp_path))
    with process(site) as server, Wire(site) as busy, Wire(site) as idle:
        busy.login().send(wire.parse(COUNT), wire.bind(), wire.describe("P"), until="T")
        with closing(sqlite3.connect(site.config.ledger)) as rival:
            rival.execute("BEGIN EXCLUSIVE")  # The query runs until this ends.
            busy.socket.sendall(wire.execute() + wire.SYNC + query(COUNT))
            idle.login()
            server.terminate()
            assert wire.error(idle.send())["C"] == "57P01"
        assert kinds(busy.send()) == "NDCZ"
        assert wire.error(busy.send())["C"] == "57P01"
        assert server.wait(60) == 0
        assert "Traceback" not in server.stderr.read()
    assert len(site.history()) == 1


def test_a_second_signal_cancels(mall):
    site = Site(mall)
    with process(site) as server, Wire(site) as busy, Wire(site) as idle:
        idle.login()
        busy.login().socket.sendall(query(SLOW))
        until(site.history)
        server.terminate()
        idle.send()
        server.terminate()
        assert wire.error(busy.send())["C"] == "57014"
        assert server.wait(60) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can limit another process")
def test_a_full_disk_refuses_queries_and_releases_nothing(tmp_path):
    site = Site(shop.make(tmp_path))
    with process(site) as server, Wire(site) as client:
        assert kinds(client.login().send(query(COUNT))) == "NTDCZ"
        room = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (0, room[1]))
        for sql in (COUNT, "SELECT * FROM store"):
            replies = client.send(query(sql))
            assert (kinds(replies), wire.error(replies)["C"]) == ("EZ", "58030")
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, room)
        assert len(site.history()) == 1
        assert kinds(client.send(query(COUNT))) == "NTDCZ"
        server.terminate()
        assert "full" in server.stderr.read()


def test_a_port_in_use_and_half_a_certificate_are_explained(server, capsys):
    command = ["serve", "-c", str(server.path), "--port", str(server.port)]
    assert main(command) == 1
    assert "address already in use" in capsys.readouterr().err
    assert main([*command, "--tls-cert", "cert.pem"]) == 2


def is_listening(site):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, site.port)) == 0


async def analyst(site, name, received, is_up):
    def note(_, notice):
        ids.append(int(re.match(r"Query (\d+)", notice.message)[1]))

    while await is_up.wait():
        ids = []
        with suppress(
            OSError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError
        ):
            connection = await asyncpg.connect(site.url(name), ssl=False)
            try:
                connection.add_log_listener(note)
                while True:
                    with suppress(asyncpg.ConfigurationLimitExceededError):
                        answer = await connection.fetchval(COUNT)
                        received.append((name, ids.pop(), answer))
                    await asyncio.sleep(0.02)
            finally:
                connection.terminate()
        await asyncio.sleep(0.02)


def test_every_answer_is_in_the_ledger_whenever_the_server_is_killed(tmp_path):
    site = Site(shop.make(tmp_path, presence=shop.presence(epsilon=0.05, budget=10**4)))
    for name, budget in BUDGETS.items():
        site.add(name, Fraction(budget, 20))
    rng, received = random.Random(5), []

    async def run():
        is_up = asyncio.Event()
        async with asyncio.TaskGroup() as group:
            names = islice(cycle(BUDGETS), CLIENTS)
            clients = [group.create_task(analyst(site, n, received, is_up)) for n in names]
            for _ in range(KILLS):
                with forked(site):
                    await asyncio.to_thread(until, lambda: is_listening(site))
                    is_up.set()
                    wanted = len(received) + rng.randint(1, 15)
                    await asyncio.to_thread(until, lambda n=wanted: len(received) >= n)
                    await asyncio.sleep(rng.random() / 50)
                is_up.clear()
            for client in clients:
                client.cancel()

    # Bound but not listening, this keeps the port from other programs between the servers.
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        site.port = holder.getsockname()[1]
        asyncio.run(run())

    with site.ledger() as ledger:
        accounts = {name: site.analysts.get(name).analyst for name in BUDGETS}
        for name, id, answer in received:
            assert recall(ledger, id, accounts[name]).rows == [(answer,)]
        entries = ledger.history()
        charged = Counter(entry.analyst for entry in entries)
        for name, account in accounts.items():
            spent = ledger.balances(account)["presence"].spent
            assert spent == Fraction(charged[name], 20) <= account.budget
        assert ledger.balances()["presence"].spent == Fraction(len(entries), 20)
    assert len({id for _, id, _ in received}) == len(received) >= KILLS
    assert (charged["a"], charged["b"]) == (2, 5)


def test_analysts_together_cannot_overdraw_a_policy(tmp_path):
    path = shop.make(tmp_path, presence=shop.presence(budget=7))

    def ask(user):
        with suppress(psycopg.errors.ConfigurationLimitExceeded):
            return site.ask(COUNT, user=user)

    with serving(path) as site, ThreadPoolExecutor(20) as pool:
        answers = list(filter(None, pool.map(ask, ["alice", "bob"] * 10)))
    assert len(answers) == len(site.history()) == 7
