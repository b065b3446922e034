"""Turns whatever went wrong into a message, Ctrl-C included."""

import signal
import socket
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from dp4sql.engines.cancellation import Cancellation
from dp4sql.errors import Error

# DuckDB turns Ctrl-C into an error of its own, so it has to be remembered.
_interrupted = threading.Event()


def watch_for_interrupts() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt_then_kill)


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C ends the block and no more, however often it is pressed."""
    _interrupted.clear()
    before = signal.signal(signal.SIGINT, _interrupt_once)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def stopping_the_engine() -> Iterator[None]:
    """Python runs no signal handler while an engine computes, so a thread listens for Ctrl-C."""
    cancellation = Cancellation()
    heard, told = socket.socketpair()

    def listen() -> None:
        with heard:
            while signals := heard.recv(64):
                if signal.SIGINT in signals:
                    cancellation.request("interrupted")

    with told, cancellation.watching():
        told.setblocking(False)
        threading.Thread(target=listen, daemon=True).start()
        before = signal.set_wakeup_fd(told.fileno())
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)


def explained(error: BaseException) -> str:
    text = "\n  ".join([_message(error), *getattr(error, "__notes__", [])])
    _interrupted.clear()
    return text


def _interrupt_then_kill(*_: object) -> NoReturn:
    _interrupted.set()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt


def _interrupt_once(*_: object) -> None:
    if not _interrupted.is_set():
        _interrupted.set()
        raise KeyboardInterrupt


def _message(error: BaseException) -> str:
    if _interrupted.is_set() or isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, Error):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    place = traceback.extract_tb(error.__traceback__)[-1]
    return (
        f"unexpected {type(error).__name__} at {Path(place.filename).name}:{place.lineno}\n"
        "  This is a bug in DP4SQL: please report it. Its text is withheld, as it may quote data."
    )
