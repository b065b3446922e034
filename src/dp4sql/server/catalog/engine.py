"""Runs generated SQL in locked child processes that hold nothing but the catalogue."""

import json
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from dp4sql.engines.cancellation import Cancelled, interruptible
from dp4sql.engines.isolation import supervisor
from dp4sql.engines.isolation.process import Process
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.errors import QueryError
from dp4sql.server.catalog.functions import FAILURES

_NARROW = "Ask for less, with WHERE, LIMIT or fewer joins."
_TOO_LARGE = ("the catalogue query needs too much memory", _NARROW)
_REFUSALS = {
    "OutOfMemoryException": _TOO_LARGE,
    "MemoryError": _TOO_LARGE,
    "BinderException": (
        "the catalogue query has a column out of place, or types that do not match",
        "Qualify each column with its table, check GROUP BY, and cast where types differ.",
    ),
    "ConversionException": (
        "a value in the catalogue query does not fit its type",
        "Check its casts and comparisons.",
    ),
}
_FAILED = ("the catalogue query failed", "Check its patterns, arithmetic and subqueries.")


@dataclass(frozen=True)
class Limits:
    seconds: float = 10
    memory: int = 512 * 2**20
    rows: int = 100_000
    answer_bytes: int = 64 * 2**20
    processes: int = 3


class Engine:
    """Starts processes as they are needed. One analyst occupies at most one of them."""

    def __init__(self, statements: Sequence[str], limits: Limits) -> None:
        self._start = {"statements": statements, "seconds": limits.seconds, "memory": limits.memory}
        self._limits = limits
        self._places = threading.Semaphore(limits.processes)
        self._lock = threading.Lock()
        self._turns: dict[str, threading.Semaphore] = defaultdict(threading.Semaphore)
        self._idle: list[Process] = []
        self._is_closed = False

    def ask(
        self, user: str, statements: Sequence[str], sql: str, fetch: bool
    ) -> tuple[list[list[str]], list[list[object]]]:
        """The names and engine types of the columns and, if fetched, the rows."""
        most = self._limits.rows
        request = {"statements": statements, "sql": sql, "rows": most + 1 if fetch else 0}
        with self._turn(user):
            reply = self._exchange(request)
        if "error" in reply:
            raise _refusal(reply["error"], reply["message"])
        if len(reply["rows"]) > most:
            raise QueryError(f"the catalogue's answer has more than {most:,} rows", _NARROW)
        return reply["columns"], reply["rows"]

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            while self._idle:
                self._idle.pop().stop()

    @contextmanager
    def _turn(self, user: str) -> Iterator[None]:
        with self._lock:
            own = self._turns[user]
        with ExitStack() as held:
            for gate in (own, self._places):
                if not gate.acquire(timeout=2 * self._limits.seconds):
                    raise QueryError("the catalogue is busy", "Try again shortly.")
                held.callback(gate.release)
            yield

    def _exchange(self, request: dict[str, Any]) -> Any:
        process, limits = self._process(), self._limits
        started = time.monotonic()
        line = _line(process, request, limits.answer_bytes)
        if line.endswith(b"\n"):
            reply = json.loads(line)
            with self._lock:
                # A process that ran out of memory may keep what it took.
                if self._is_closed or _REFUSALS.get(reply.get("error")) is _TOO_LARGE:
                    process.stop()
                else:
                    self._idle.append(process)
            return reply
        process.stop()
        if len(line) == limits.answer_bytes:
            raise QueryError(f"the catalogue's answer is over {len(line):,} bytes", _NARROW)
        if time.monotonic() - started >= limits.seconds:
            raise QueryError(f"the catalogue query took over {limits.seconds:g} s", _NARROW)
        if process.is_too_large:
            raise supervisor.Exhausted
        raise QueryError("the catalogue query exhausted its engine", _NARROW)

    def _process(self) -> Process:
        with self._lock:
            while self._idle:
                if supervisor.claim(process := self._idle.pop()):
                    return process
                process.stop()
        try:
            process = supervisor.start("dp4sql.server.catalog.worker")
            if _line(process, self._start, self._limits.answer_bytes):
                process.mark_started()
                return process
            process.stop()
            CURATOR_LOG.warning("the catalogue's engine ended as it started")
        except OSError as error:
            CURATOR_LOG.warning("the catalogue's engine cannot start: %s", error)
        raise QueryError("the catalogue is not available", "Try again, or tell the curator.")


def _line(process: Process, request: dict[str, Any], most: int) -> bytes:
    """The reply lacks its newline if it is too long, or if the process has ended."""
    reply = b""
    try:
        with interruptible(process.kill), suppress(OSError):
            process.requests.write(json.dumps(request).encode() + b"\n")
            process.requests.flush()
            reply = process.replies.readline(most)
    except Cancelled:
        process.stop()
        raise
    return reply


def _refusal(kind: str, message: str) -> QueryError:
    for reason, remedy in FAILURES.items():
        if message.startswith(f"Invalid Input Error: {reason}"):
            return QueryError(reason, remedy)
    CURATOR_LOG.info("catalogue engine failure: %r", message)
    return QueryError(*_REFUSALS.get(kind, _FAILED))
