"""`dp4sql budget` and `dp4sql history`."""

import argparse
import json
import shutil
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from dp4sql.cli import terminal
from dp4sql.cli.answers import charged, command_line, show_answer
from dp4sql.cli.arguments import UsageError
from dp4sql.cli.formats import rounded, show_json, show_rows
from dp4sql.database import connect
from dp4sql.display.table import as_table
from dp4sql.ledger.amounts import at_least, at_most

_AMOUNTS = {"total": at_most, "spent": at_least, "remaining": at_most}
_LEAST_SQL_SHOWN = 30


def budget(args: argparse.Namespace) -> None:
    with connect(args.config) as db:
        balances = db.budget()
    if args.format == "json":
        show_json(balances)
    elif args.format == "csv":
        rows = [(policy, *(b[key] for key in _AMOUNTS)) for policy, b in balances.items()]
        show_rows("csv", ("policy", *_AMOUNTS), rows)
    else:
        terminal.show(budget_table(balances))


def budget_table(balances: Mapping[str, Mapping[str, float]]) -> str:
    rows = [
        (policy, *(Decimal(shown(Fraction(str(b[key])))) for key, shown in _AMOUNTS.items()))
        for policy, b in balances.items()
    ]
    return as_table(("policy", *_AMOUNTS), rows)


def history(args: argparse.Namespace) -> None:
    if args.id and args.limit:
        raise UsageError("--limit is for the list, not for one answer\n  Leave out one of the two.")
    with connect(args.config) as db:
        if args.id:
            show_answer(db.recall(args.id), args)
            terminal.say(f"This is the stored answer to query {args.id}. Nothing was charged.")
            return
        entries = db.history(args.limit)
    if args.format == "json":
        show_json(entries)
    elif args.format == "csv":
        columns = ("id", "time", "sql", "params", "cost", "answered")
        show_rows("csv", columns, [[_flat(entry[key]) for key in columns] for entry in entries])
    elif entries:
        terminal.show(_history_table(entries))
        terminal.say(f"{command_line(args, 'history ID')} shows an answer again for free.")
    else:
        terminal.say("No query has been run yet.")


def _flat(value: object) -> object:
    return json.dumps(value) if isinstance(value, dict | list) else value


def _history_table(entries: Sequence[Mapping[str, Any]]) -> str:
    """One line for each query, which a terminal gets cut to its width."""
    rows = [(e["id"], e["time"][:16].replace("T", " "), _cost(e), _query(e)) for e in entries]
    columns = ("id", "time (UTC)", "cost (ε)", "query")
    if sys.stdout.isatty():
        taken = len(as_table(columns[:-1], [row[:-1] for row in rows]).splitlines()[1]) + 2
        room = max(shutil.get_terminal_size().columns - taken, _LEAST_SQL_SHOWN)
        rows = [(*r[:3], r[3] if len(r[3]) <= room else f"{r[3][: room - 1]}…") for r in rows]
    return as_table(columns, rows)


def _cost(entry: Mapping[str, Any]) -> str:
    amounts = (f"{policy} {rounded(amount)}" for policy, amount in charged(entry["cost"]).items())
    return (", ".join(amounts) or "free") + ("" if entry["answered"] else " (no answer)")


def _query(entry: Mapping[str, Any]) -> str:
    lines = (line for line in entry["sql"].splitlines() if not line.lstrip().startswith("--"))
    params = f" with {_flat(entry['params'])}" if entry["params"] else ""
    return " ".join(" ".join(lines).split()) + params
