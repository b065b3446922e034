"""Starts the shell: at a prompt on a terminal, and otherwise as a script."""

import argparse
import sys

from dp4sql.cli.arguments import UsageError
from dp4sql.cli.shell.script import run_script
from dp4sql.cli.shell.session import Session
from dp4sql.config.loader import load_config
from dp4sql.database import Database


def shell(args: argparse.Namespace) -> None:
    if sys.stdin is None:
        raise UsageError("standard input is closed\n  Run it on a terminal, or pipe a script in.")
    config = load_config(args.config)
    with Database(config) as db:
        session = Session(db, config.model, args)
        if not sys.stdin.isatty():
            run_script(session)
            return
        from dp4sql.cli.shell.prompt import converse

        converse(session)
