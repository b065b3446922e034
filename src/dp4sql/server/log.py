"""The curator's log of a running server, on standard error."""

import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dp4sql.engines.snapshot import CURATOR_LOG

_MOST_WAITING = 1_000
_LONGEST = 10_000
_STANDARD_ERROR = 2


class _Handler(logging.Handler):
    """Drops lines rather than wait: a pipe that nobody reads must not stop the server."""

    def __init__(self, safe: Callable[[str], str]) -> None:
        super().__init__()
        self._safe = safe
        self._lines: queue.Queue[str] = queue.Queue(_MOST_WAITING)
        self._writer = threading.Thread(target=self._write, name="dp4sql-log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        # Indented, text from a query or from the data cannot pass for an entry of its own.
        text = self._safe(record.getMessage()[:_LONGEST].strip()).replace("\n", "\n  ")
        with suppress(queue.Full):
            self._lines.put_nowait(f"{when} {text}\n")

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait("")
        self._writer.join(timeout=1)

    def _write(self) -> None:
        for line in iter(self._lines.get, ""):
            with suppress(OSError):
                os.write(_STANDARD_ERROR, line.encode(errors="replace"))


@contextmanager
def curator_log(safe: Callable[[str], str]) -> Iterator[None]:
    """`safe` spells out control characters."""
    handler, before = _Handler(safe), (CURATOR_LOG.level, CURATOR_LOG.propagate)
    CURATOR_LOG.setLevel(logging.INFO)
    CURATOR_LOG.propagate = False
    CURATOR_LOG.addHandler(handler)
    try:
        yield
    finally:
        CURATOR_LOG.removeHandler(handler)
        CURATOR_LOG.setLevel(before[0])
        CURATOR_LOG.propagate = before[1]
        handler.finish()
