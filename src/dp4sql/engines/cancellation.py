"""Lets one thread stop the query that another is running."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from dp4sql.errors import Error

_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5


class Cancelled(Error):
    """The query was stopped. If it had been charged, it stays charged."""


class Cancellation:
    def __init__(self) -> None:
        self.reason = ""
        self._interrupt: Callable[[], object] | None = None
        # Held while interrupting, so that an interrupt cannot hit a later statement.
        self._lock = threading.Lock()

    def request(self, reason: str) -> None:
        """Returns at once. The query stops at its current or its next statement."""
        if not self.reason:
            self.reason = reason
            threading.Thread(target=self._insist, name="dp4sql-cancel", daemon=True).start()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """What this thread does inside the block can be cancelled."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def _insist(self) -> None:
        # An engine forgets an interrupt that comes just before its statement starts.
        pause = _FIRST_PAUSE
        while True:
            with self._lock:
                if self._interrupt is None:
                    return
                with suppress(Exception):
                    self._interrupt()
            time.sleep(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _aim(self, interrupt: Callable[[], object] | None) -> None:
        with self._lock:
            self._interrupt = interrupt


_current: ContextVar[Cancellation | None] = ContextVar("cancellation", default=None)


def is_watched() -> bool:
    """Whether another thread keeps the time for this one."""
    return _current.get() is not None


def stop_if_cancelled() -> None:
    if (cancellation := _current.get()) and cancellation.reason:
        raise Cancelled(cancellation.reason)


@contextmanager
def interruptible(interrupt: Callable[[], object]) -> Iterator[None]:
    """Goes around one statement. `interrupt` is called from another thread to end it early.

    The outcome of an interrupted statement is dropped, so that it is never taken for a fault of
    the data.
    """
    if (cancellation := _current.get()) is None:
        yield
        return
    cancellation._aim(interrupt)
    try:
        stop_if_cancelled()
        yield
    finally:
        cancellation._aim(None)
    stop_if_cancelled()
