"""`dp4sql backup`."""

import argparse
from pathlib import Path

from dp4sql.cli import terminal
from dp4sql.config.loader import load_config
from dp4sql.curator.findings import counted
from dp4sql.ledger.backup import back_up


def backup(args: argparse.Namespace) -> None:
    charges = counted(back_up(load_config(args.config).ledger, Path(args.file)), "charge")
    terminal.say(f"Wrote {args.file}, with {charges}. Restoring it would forget all later ones.")
