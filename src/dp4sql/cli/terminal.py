"""Results go to stdout and all else to stderr, in characters that are safe to show there."""

import codecs
import io
import logging
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from dp4sql.errors import Error

_SPELL_OUT = "dp4sql.spell_out"
_IN_ASCII = {
    "±": "+/-",
    "ε": "epsilon",
    "δ": "delta",
    "ρ": "rho",
    "∞": "inf",
    "…": "...",
    "│": "|",
    "├": "|",
    "└": "`",
    "─": "-",
}
_BAR_WIDTH = 30


def prepare() -> None:
    """From here on, a stream that lacks a character spells it out rather than fail."""
    codecs.register_error(_SPELL_OUT, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)
    if sys.stdout is None:
        raise Error("standard output is closed\n  Send it to a terminal, a file or a pipe.")


def show(text: str = "") -> None:
    """For text that holds no control characters of the user's."""
    try:
        print(text, flush=True)
    except OSError as error:
        reason = "its pipe was closed" if isinstance(error, BrokenPipeError) else error.strerror
        raise Error(f"the output was cut short: {reason}") from None


def show_as_utf8(text: str) -> None:
    """For a file's contents, which must not depend on the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=_SPELL_OUT, newline="")
    show(text)


def say(text: str) -> None:
    _to_stderr(safe(text) + "\n")


def complain(message: str) -> None:
    """Each line that is not indented starts an error of its own."""
    say(re.sub(r"(?m)^(?! )", "error: ", message))


def safe(text: str) -> str:
    """Spells out every control character but the line break."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


@contextmanager
def showing_log(verbose: bool) -> Iterator[None]:
    log, handler = logging.getLogger("dp4sql"), _LogHandler()
    level = log.level
    log.setLevel(logging.INFO if verbose else logging.WARNING)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def _status_line(text: str) -> Iterator[Callable[[str], None]]:
    """A line that only a terminal sees, and only for now. Yields a function that rewrites it."""
    drawn = ""

    def draw(line: str) -> None:
        nonlocal drawn
        line = line[-(shutil.get_terminal_size().columns - 1) :]
        if line != drawn and sys.stderr and sys.stderr.isatty():
            drawn = line
            # The cursor waits at the start, so that a message meanwhile takes the line over.
            _to_stderr(f"{line}\r")

    try:
        draw(text)
        yield draw
    finally:
        if drawn:
            _to_stderr(f"\r{' ' * len(drawn)}\r")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the work done and its total."""

    def bar(done: int, total: int) -> str:
        share = min(done / total, 1) if total else 1
        return f"{label} [{'#' * round(share * _BAR_WIDTH):{_BAR_WIDTH}}] {share:4.0%}"

    with _status_line(bar(0, 1)) as draw:
        yield lambda done, total: draw(bar(done, total))


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{'note' if record.levelno >= logging.WARNING else 'log'}: {record.getMessage()}")


def _to_stderr(text: str) -> None:
    # With stderr gone there is nowhere left to report to.
    if sys.stderr:
        with suppress(OSError):
            print(text, end="", file=sys.stderr, flush=True)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(c) or ascii(c)[1:-1] for c in lacking), error.end
