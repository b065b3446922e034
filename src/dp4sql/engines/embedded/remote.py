"""The part of a DuckDB connection that a session uses, for a DuckDB in a child process.

DuckDB looks for an interrupt only between vectors of rows, and its memory limit leaves out the
values in flight. A process can be measured whole, and killed at any moment.
"""

import os
import pickle
import selectors
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, TypeAlias

import duckdb

from dp4sql.algebra.nodes import Row
from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.engines.isolation import supervisor
from dp4sql.engines.isolation.process import Room
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.errors import EngineError

Settings: TypeAlias = dict[str, str | bool | int | float | list[str]]

_THREAD_BYTES = 125 * 10**6
"""What DuckDB's manual asks for each of its threads."""
_LONGEST_WAIT = 2**31 // 1000
"""Seconds that the system can wait for at once."""
_TOO_LARGE = ("OutOfMemoryException", "MemoryError")
_FATAL = ("FatalException", "InternalException")


class _Fetched(NamedTuple):
    rows: list[Row]

    def fetchall(self) -> list[Row]:
        return self.rows


class Remote:
    def __init__(self, settings: Settings, scratch: Path, owner: supervisor.Supervisor) -> None:
        self._seconds, caps = owner.statement_seconds, owner.caps
        try:
            self._process = supervisor.start("dp4sql.engines.embedded.worker", scratch)
        except OSError as error:
            raise EngineError(f"the engine cannot start: {error.strerror}") from None
        # The kernel's cap is for a burst that outruns the supervisor. It counts untouched pages.
        self._exchange((_within(caps) | settings, 2 * caps.memory) if caps else (settings, None))
        self._process.mark_started()

    @property
    def is_open(self) -> bool:
        return supervisor.claim(self._process)

    def execute(self, sql: str) -> _Fetched:
        return _Fetched(self._exchange(sql, self._seconds))

    def interrupt(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self._process.stop()

    def _exchange(self, request: object, seconds: int | None = None) -> list[Row]:
        process = self._process
        try:
            reply = self._reply(request, seconds)
        except BaseException:
            process.stop()  # Or else the next statement would get this one's rows.
            raise
        if isinstance(reply, list):
            return reply
        kind, message = reply
        if kind and kind not in _TOO_LARGE:
            raise (duckdb.FatalException if kind in _FATAL else duckdb.Error)(message)
        # These are no fault of the data, and must not be remembered as one.
        process.stop()
        stop_if_cancelled()
        CURATOR_LOG.info("engine failure: %s", message)
        if kind or process.is_too_large:
            raise supervisor.Exhausted
        raise EngineError("the engine failed; the curator's log has the details")

    def _reply(self, request: object, seconds: int | None) -> list[Row] | tuple[str, str]:
        """The rows, or else the kind of the error and its message."""
        reply: list[Row] | tuple[str, str] = "", "its process has ended"
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            if self.is_open:
                pickle.dump(request, self._process.requests)
                self._process.requests.flush()
                if seconds:
                    self._wait(seconds)
                reply = pickle.load(self._process.replies)
        return reply

    def _wait(self, seconds: int) -> None:
        with selectors.DefaultSelector() as selector:
            selector.register(self._process.replies, selectors.EVENT_READ)
            if not selector.select(min(seconds, _LONGEST_WAIT)):
                raise EngineError(
                    f"DuckDB did not finish within {seconds} s\n"
                    "  Simplify the query, or have the curator raise `timeout:`."
                )


def _within(caps: Room) -> Settings:
    # It spills below half of the cap, which is what one query can count on.
    memory = caps.memory * 2 // 5
    settings: Settings = {"memory_limit": f"{memory}B", "max_temp_directory_size": f"{caps.disk}B"}
    if (threads := max(memory // _THREAD_BYTES, 1)) < (os.cpu_count() or 1):
        settings["threads"] = threads
    return settings
