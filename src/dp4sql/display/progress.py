"""Tells a terminal what a slow query is doing. Anything but a terminal gets nothing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

QUIET_SECONDS = 1.0


@contextmanager
def phases() -> Iterator[Callable[[str], None]]:
    """Yields a function that names the current phase. The line is wiped at the end."""
    stream, started, done = sys.stderr, time.monotonic(), threading.Event()
    current = ["Planning"]

    def draw() -> None:
        width = 0
        with suppress(OSError, ValueError):
            while not done.wait(QUIET_SECONDS):
                line = f"{current[-1]}... {time.monotonic() - started:.0f} s"
                width = max(width, len(line))
                print(line.ljust(width), end="\r", file=stream, flush=True)
            if width:
                print(" " * width, end="\r", file=stream, flush=True)

    # A server's threads share one terminal, which holds its log.
    is_foreground = threading.current_thread() is threading.main_thread()
    if not (is_foreground and stream and stream.isatty()):
        yield current.append
        return
    drawing = threading.Thread(target=draw, daemon=True)
    drawing.start()
    try:
        yield current.append
    finally:
        done.set()
        drawing.join()
