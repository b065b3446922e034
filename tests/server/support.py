"""Real servers on loopback, in a thread or in a process, and real clients for them."""

import asyncio
import gc
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction

import asyncpg
import psutil
import psycopg

from dp4sql.access.analysts import Analysts
from dp4sql.cli import serve
from dp4sql.cli.main import main
from dp4sql.config.loader import load_config
from dp4sql.ledger.ledger import Ledger
from dp4sql.server.limits import Limits
from dp4sql.server.listener import Server

HOST, PASSWORD = "127.0.0.1", "correct horse"
COUNT = "SELECT COUNT(*) FROM customer"
EXACTLY = "-c dp4sql.epsilon=1e40"
"""As `options`: an ε at which the noise is 0."""
SLOW = (
    "SELECT COUNT(*) FROM store a, store b, store c, store d, store e, store f "
    "WHERE (a.id + b.id + c.id + d.id + e.id + f.id) % 7 = 3"
)
"""Runs for hours on 200 stores."""
SLOW_PRIVATE = (
    "SELECT COUNT(*) FROM customer, store a, store b, store c, store d, store e "
    "WHERE (a.id + b.id + c.id + d.id + e.id + age) % 7 = 3"
)


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def engines(pid=None):
    """The DuckDB processes that this process, or another, has started."""
    found = []
    for child in psutil.Process(pid).children():
        with suppress(psutil.Error):
            found += [child] * ("dp4sql.engines.embedded.worker" in child.cmdline())
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Site:
    """A policy file with the analysts alice and bob, and the port at which it is served."""

    def __init__(self, path):
        self.path, self.config, self.port = path, load_config(path), 0
        self.analysts = Analysts(self.config.analysts)
        for name in ("alice", "bob"):
            if not self.analysts.get(name):
                self.add(name)

    def add(self, name, budget=10**50):
        self.analysts.add(name, PASSWORD, Fraction(budget))

    def url(self, user="alice", scheme="postgresql"):
        return f"{scheme}://{user}:{PASSWORD.replace(' ', '%20')}@{HOST}:{self.port}/dp4sql"

    def connect(self, user="alice", **settings):
        return psycopg.connect(self.url(user), **{"autocommit": True, **settings})

    def ask(self, sql, params=None, user="alice", **settings):
        with self.connect(user, **settings) as connection:
            return connection.execute(sql, params).fetchall()

    def with_asyncpg(self, use, user="alice", **settings):
        async def run():
            connection = await asyncpg.connect(self.url(user), **settings)
            try:
                return await use(connection)
            finally:
                await connection.close()

        return asyncio.run(run())

    def psql(self, *args, user="alice", input=None):
        environment = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8"}
        command = ["psql", "-X", "-w", self.url(user), *args]
        return subprocess.run(
            command,
            env=environment,
            input=input,
            capture_output=True,
            encoding="utf-8",
            timeout=120,
        )

    @contextmanager
    def ledger(self):
        with closing(Ledger(self.config.ledger, self.config.model.policies)) as ledger:
            yield ledger

    def history(self):
        with self.ledger() as ledger:
            return ledger.history()


@contextmanager
def serving(path, tls=None, **limits):
    site, loop = Site(path), asyncio.new_event_loop()
    server, failures = Server(site.config, Limits(**limits), tls), []
    loop.set_exception_handler(lambda _, context: failures.append(context))
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        ((_, site.port),) = asyncio.run_coroutine_threadsafe(server.start(HOST, 0), loop).result()
        try:
            yield site
        finally:
            asyncio.run_coroutine_threadsafe(server.stop(), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
    assert not failures


@contextmanager
def process(site, *flags):
    """`dp4sql serve` at the site's port, or else at a free one. Its log stays unread in a pipe."""
    command = [sys.executable, "-m", "dp4sql", "serve", "-c", site.path, "--port", str(site.port)]
    environment = os.environ | {"TMPDIR": str(site.path.parent)}
    with subprocess.Popen(
        [*command, *flags], stderr=subprocess.PIPE, encoding="utf-8", env=environment
    ) as server:
        try:
            said = ""
            while not (found := re.search(rf"listening on postgresql://{HOST}:(\d+)/", said)):
                line = server.stderr.readline()
                assert line, said
                said += line
            site.port, server.said = int(found[1]), said
            yield server
        finally:
            if server.poll() is None:
                server.terminate()


@contextmanager
def forked(site):
    """The same command at the site's port, without the second that its imports take."""
    context = multiprocessing.get_context("forkserver")
    # Each child imports the main script again, and with it pytest.
    context.set_forkserver_preload([__name__, "pytest", "opendp.measurements"])
    server = context.Process(target=_serve, args=(site.path, site.port))
    server.start()
    try:
        yield server
    finally:
        server.kill()
        server.join()


@dataclass(frozen=True)
class _FewerWorkers(Limits):
    """Each one opens an engine. Two for an analyst still race for that analyst's budget."""

    workers: int = 8


def _serve(path, port):
    gc.freeze()  # A collection would copy every page that the fork shares.
    serve.Limits = _FewerWorkers
    tempfile.tempdir = str(path.parent)  # A killed server cannot clean up.
    main(["serve", "-c", str(path), "--port", str(port)])
