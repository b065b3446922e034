"""Runs one command, and turns whatever goes wrong into a message and an exit code."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from dp4sql.cli import terminal
from dp4sql.cli.arguments import UsageError, parse
from dp4sql.errors import Error

FAILURE, USAGE = 1, 2

_interrupted = threading.Event()


def run() -> NoReturn:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    code = main(sys.argv[1:])
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again as it exits, and complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(code)


def main(argv: Sequence[str]) -> int:
    try:
        terminal.prepare()
        args = parse(argv)
        # Only now is the command's module loaded, and with it the SQL parser and the engine.
        command = getattr(import_module(f"dp4sql.cli.{args.module}"), args.command)
        with terminal.showing_log(args.verbose):
            return int(command(args) or 0)
    except (Exception, KeyboardInterrupt) as error:
        terminal.complain("\n  ".join([_message(error), *getattr(error, "__notes__", [])]))
        return USAGE if isinstance(error, UsageError) else FAILURE


def _interrupt(*_: object) -> NoReturn:
    """Remembers Ctrl-C, which DuckDB turns into an error of its own. A second one kills."""
    _interrupted.set()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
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
