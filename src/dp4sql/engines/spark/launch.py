"""Starts a Spark session for a URL, and stops it when its last user is done."""

import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

_QUIET = {
    # The JVM shares the analyst's terminal, and both its log and its progress bar tell of data.
    "spark.log.level": "OFF",
    "spark.ui.showConsoleProgress": "false",
    "spark.ui.enabled": "false",
}
_lock = threading.Lock()
_users: Counter[Any] = Counter()
"""For each session that was started here. A process can have only one, so it is shared."""


class Lease(NamedTuple):
    session: Any
    """Nobody else uses it, so all that runs in it can be cancelled."""
    release: Callable[[], None]


def master(url: str) -> str:
    place = url.removeprefix("spark://")
    return place if place == "local" or place.startswith(("local[", "local-cluster[")) else url


def lease(url: str) -> Lease | str:
    """A session, or what the curator must change to get one."""
    from pyspark.errors import PySparkRuntimeError
    from pyspark.sql import SparkSession

    if url.startswith("sc://"):
        try:
            remote = SparkSession.builder.remote(url).create()
        except ImportError:
            return (
                "an sc:// database needs Spark Connect's client\n  pip install 'pyspark[connect]'"
            )
        return Lease(remote, remote.stop)
    with _lock:
        session = None
        with suppress(PySparkRuntimeError):
            session = SparkSession.active()
        if session is None:
            builder = SparkSession.builder.master(master(url)).appName("dp4sql")
            session = builder.config(map=dict(_QUIET)).getOrCreate()
        elif session.conf.get("spark.master", None) != master(url):
            return (
                "this process already has a Spark session on another master\n"
                "  Stop it, or pass it as `connect(config, spark=session)`."
            )
        elif session not in _users:
            return Lease(session.newSession(), lambda: None)
        _users[session] += 1
        return Lease(session.newSession(), lambda: _release(session))


def _release(session: Any) -> None:
    with _lock:
        _users[session] -= 1
        if not _users[session]:
            del _users[session]
            session.stop()
