"""Owns the child processes of all queries, and keeps them within one cap on memory and disk."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from dp4sql.engines.isolation.process import Process, Room
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.errors import EngineError

_TICK_SECONDS = 0.02
_FLAGS = ("--memory-limit", "--temp-limit")


class Exhausted(EngineError):
    def __init__(self, message: str = "the query needs too much memory or temporary space") -> None:
        super().__init__(message)


class Supervisor:
    """Past a cap, it kills the largest process that a query is using.

    It never makes room by ending an idle one, whose next start would then time a query's memory.
    Instead idle processes, which hold loaded tables, may keep half of each cap.
    """

    def __init__(self, caps: Room | None = None, statement_seconds: int | None = None) -> None:
        self.caps, self.statement_seconds = caps, statement_seconds
        self._changed = threading.Condition()
        self._used: dict[Process, set[int]] = {}
        """With the threads that use each."""
        self._idle: dict[Process, Room] = {}
        """The longest unused is first."""
        self._is_closed = False
        if caps:
            threading.Thread(
                target=self._watch, args=[caps], name="dp4sql-supervisor", daemon=True
            ).start()

    @contextmanager
    def job(self) -> Iterator[None]:
        """A DuckDB that this thread opens inside the block is a child process."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)
            for process in self._release():
                process.stop()

    def claim(self, process: Process) -> None:
        with self._changed:
            if self._is_closed:
                process.kill()
            self._idle.pop(process, None)
            self._used.setdefault(process, set()).add(threading.get_ident())
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify()
            for process in self._used:
                process.kill()
            while self._idle:
                self._idle.popitem()[0].stop()

    def _release(self) -> list[Process]:
        """Returns the processes that have been ended."""
        with self._changed:
            for process, threads in list(self._used.items()):
                threads.discard(threading.get_ident())
                if not threads:
                    del self._used[process]
                    self._idle[process] = process.taken()
            for part, cap in enumerate(self.caps or ()):
                held = {p: room[part] for p, room in self._idle.items() if p.is_alive}
                while sum(held.values()) > cap // 2:
                    # One that cannot stay in any case must not push out the others first.
                    process = max(held, key=lambda p: (held[p] > cap // 2, held[p] > 0))
                    process.kill()
                    del held[process]
            ended = [process for process in self._idle if not process.is_alive]
            for process in ended:
                del self._idle[process]
            return ended

    def _watch(self, caps: Room) -> None:
        while not self._is_closed:
            with self._changed:
                self._changed.wait_for(lambda: self._used or self._is_closed)
            time.sleep(_TICK_SECONDS)
            with self._changed:
                taken = {process: process.taken() for process in self._used}
                for part, cap in enumerate(caps):
                    used = {p: room[part] for p, room in taken.items() if p.is_alive}
                    self._enforce(part, cap, used)

    def _enforce(self, part: int, cap: int, used: dict[Process, int]) -> None:
        left = cap - sum(room[part] for room in self._idle.values())
        while used and sum(used.values()) > left:
            largest = max(used, key=used.__getitem__)
            largest.is_too_large = True
            largest.kill()
            CURATOR_LOG.info(
                "a query was stopped at %d MB, to keep within %s",
                used.pop(largest) // 10**6,
                _FLAGS[part],
            )


_current: ContextVar[Supervisor | None] = ContextVar("supervisor", default=None)


def current() -> Supervisor | None:
    """The one whose job this thread is doing."""
    return _current.get()


def start(module: str, scratch: Path | None = None) -> Process:
    claim(process := Process(module, scratch))
    return process


def claim(process: Process) -> bool:
    """Whether it is alive. If so, it is not taken for idle until this thread's job is over."""
    if supervisor := _current.get():
        supervisor.claim(process)
    return process.is_alive
