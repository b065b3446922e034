"""Measures `dp4sql serve` on a small query: `python -m benchmarks.server`."""

import re
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path

import psutil
import psycopg

import dp4sql
from benchmarks.page import markdown, publish
from dp4sql.access.analysts import Analysts
from dp4sql.config.loader import load_config
from dp4sql.curator.university import write_example

SQL = "SELECT COUNT(*) FROM student WHERE major = {}"
EPSILON = "1e-7"
"""Small enough for the example's budget to last."""
QUERIES, WARM_UP, CHECKPOINTS = 10_000, 50, 5

Connect = Callable[[], psycopg.Connection]


@contextmanager
def served(config: Path, *flags: str) -> Iterator[tuple[int, Connect]]:
    password = secrets.token_hex()
    Analysts(load_config(config).analysts).add("analyst", password, Fraction(1))
    command = [sys.executable, "-m", "dp4sql", "serve", "-c", str(config), "--port", "0"]
    with subprocess.Popen([*command, *flags], stderr=subprocess.PIPE, text=True) as server:
        try:
            assert server.stderr
            urls = (url for line in server.stderr for url in re.findall(r"postgresql://\S+", line))
            login = {"user": "analyst", "password": password}
            options = f"-c dp4sql.epsilon={EPSILON}"
            yield (
                server.pid,
                partial(psycopg.connect, next(urls), autocommit=True, options=options, **login),
            )
        finally:
            server.terminate()


def milliseconds(ask: Callable[[], object]) -> float:
    start = time.perf_counter()
    ask()
    return 1000 * (time.perf_counter() - start)


def overhead(config: Path, connect: Connect, rounds: int) -> str:
    """The ways take turns on one ledger, so that a busy moment or a slow disk hits all alike."""
    with dp4sql.connect(config) as db, connect() as client:
        ways: dict[str, Callable[[], object]] = {
            "the library": lambda: db.query(SQL.format("$1"), EPSILON, ["CS"]),
            "a simple query": lambda: client.execute(SQL.format("'CS'"), prepare=False),
            "with a parameter": lambda: client.execute(SQL.format("%s"), ["CS"], prepare=False),
            "prepared": lambda: client.execute(SQL.format("%s"), ["CS"], prepare=True),
        }
        times = [[milliseconds(ask) for ask in ways.values()] for _ in range(WARM_UP + rounds)]
    medians = [statistics.median(column) for column in zip(*times[WARM_UP:], strict=True)]
    rows = (
        [way, f"{median:.1f}", f"{median - medians[0]:.1f}"]
        for way, median in zip(ways, medians, strict=True)
    )
    return markdown(["through", "median, ms", "added, ms"], rows)


def load(connect: Connect, clients: int, queries: int) -> tuple[float, list[float]]:
    """Queries per second, and each one's milliseconds."""

    def run(client: psycopg.Connection) -> list[float]:
        ask = partial(client.execute, SQL.format("%s"), ["CS"])
        with client:
            return [milliseconds(ask) for _ in range(max(1, queries // clients))]

    connections = [connect() for _ in range(clients)]
    with ThreadPoolExecutor(clients) as pool:
        start = time.perf_counter()
        times = [ms for some in pool.map(run, connections) for ms in some]
        return len(times) / (time.perf_counter() - start), times


def throughput(connect: Connect, queries: int) -> str:
    rows = []
    for clients in (1, 16):
        load(connect, clients, WARM_UP * 2)
        rate, times = load(connect, clients, queries)
        marks = statistics.quantiles(times, n=100, method="inclusive")
        rows.append([str(clients), f"{rate:.0f}", f"{marks[49]:.1f}", f"{marks[98]:.1f}"])
    return markdown(["clients", "queries per second", "median, ms", "99th percentile, ms"], rows)


def memory(pid: int, connect: Connect, queries: int) -> str:
    sizes = {}
    for step in range(CHECKPOINTS + 1):
        if step:
            load(connect, 4, queries // CHECKPOINTS)
        server = psutil.Process(pid)
        resident = sum(each.memory_info().rss for each in (server, *server.children()))
        sizes[f"{step * queries // CHECKPOINTS:,}"] = f"{resident / 2**20:.0f}"
    title = "resident memory of all its processes, MiB"
    return markdown(["further queries", *sizes], [[title, *sizes.values()]])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder))
        config = Path(folder) / "dp4sql.yaml"
        # The default floor would use the budget up after some thousands of queries.
        config.write_text(
            re.sub(r"(?m)^( +)budget:", r"\1min_epsilon: 0\n\g<0>", config.read_text())
        )
        with served(config) as (pid, connect):
            publish("server overhead", overhead(config, connect, QUERIES // 40))
            publish("server load", throughput(connect, QUERIES // 10))
            publish("server memory", memory(pid, connect, QUERIES))


if __name__ == "__main__":
    main()
