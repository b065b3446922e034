"""Runs one command, and turns whatever goes wrong into a message and an exit code."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from dp4sql.cli import terminal
from dp4sql.cli.arguments import UsageError, parse
from dp4sql.cli.failures import explained, watch_for_interrupts

FAILURE, USAGE = 1, 2


def run() -> NoReturn:
    watch_for_interrupts()
    # Imports and large answers make many objects that stay, which the collector would rescan.
    gc.set_threshold(50_000)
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
        terminal.complain(explained(error))
        return USAGE if isinstance(error, UsageError) else FAILURE
