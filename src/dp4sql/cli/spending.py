"""`dp4sql budget` and `dp4sql history`."""

import argparse
import json
import shutil
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing
from fractions import Fraction
from typing import Any

from dp4sql.cli import costs, terminal
from dp4sql.cli.answers import command_line, show_answer
from dp4sql.cli.arguments import UsageError
from dp4sql.cli.formats import show_json, show_rows
from dp4sql.config.loader import load_config
from dp4sql.database import Database, connect
from dp4sql.display import explanation
from dp4sql.display.table import as_table
from dp4sql.ledger.ledger import Analyst, Ledger
from dp4sql.ledger.reports import entry_report

_CSV_COLUMNS = (
    "id",
    "time",
    "sql",
    "params",
    "cost",
    "answered",
    "analyst",
    "units",
    "delta",
    "periods",
)
_LEAST_SQL_SHOWN = 30


def budget(args: argparse.Namespace) -> None:
    with connect(args.config) as db:
        show_budget(db, args, all_periods=args.periods)


def show_budget(db: Database, args: argparse.Namespace, *, all_periods: bool = False) -> None:
    budgets = db.budget()
    if args.format == "json":
        show_json(budgets)
    elif args.format == "csv":
        costs.show_budget_csv(
            ["policy"], {(policy,): b for policy, b in budgets.items()}, all_periods=all_periods
        )
    else:
        terminal.show(costs.policy_table(budgets, all_periods=all_periods))
        for line in costs.conversions(budgets):
            terminal.say(line)


def history(args: argparse.Namespace) -> None:
    if args.id and (args.limit or args.analyst is not None):
        flag = "--limit" if args.limit else "--analyst"
        raise UsageError(f"{flag} is for the list, not for one answer\n  Leave out one of the two.")
    if args.id:
        with connect(args.config) as db:
            show_stored(db, args.id, args)
        return
    config = load_config(args.config)
    # Removed analysts have a history too, so the name is not looked up.
    analyst = None if args.analyst is None else Analyst(args.analyst, Fraction(0))
    with closing(Ledger(config.ledger, config.model.policies)) as ledger:
        entries = [entry_report(entry) for entry in ledger.history(args.limit, analyst)]
    show_history(entries, args, args.analyst)


def show_stored(db: Database, id: int, args: argparse.Namespace) -> None:
    show_answer(db.recall(id), args)
    terminal.say(f"This is the stored answer to query {id}. Nothing was charged.")


def show_history(
    entries: Sequence[Mapping[str, Any]], args: argparse.Namespace, analyst: str | None = None
) -> None:
    if args.format == "json":
        show_json(entries)
    elif args.format == "csv":
        show_rows("csv", _CSV_COLUMNS, [[_flat(e[key]) for key in _CSV_COLUMNS] for e in entries])
    elif entries:
        terminal.show(_history_table(entries))
        terminal.say(f"{command_line(args, 'history ID')} shows an answer again for free.")
    else:
        terminal.say(f"No query has been run{f' by {analyst}' if analyst else ''} yet.")


def _flat(value: object) -> object:
    return json.dumps(value) if isinstance(value, dict | list) else value


def _history_table(entries: Sequence[Mapping[str, Any]]) -> str:
    """One line for each query, which a terminal gets cut to its width."""
    cells = {
        "id": [e["id"] for e in entries],
        "time (UTC)": [e["time"][:16].replace("T", " ") for e in entries],
        "analyst": [e["analyst"] or "(local)" for e in entries],
        "cost": [_cost(e) for e in entries],
        "query": [_query(e) for e in entries],
    }
    if not any(e["analyst"] for e in entries):
        del cells["analyst"]
    columns, rows = list(cells), list(zip(*cells.values(), strict=True))
    if sys.stdout.isatty():
        taken = len(as_table(columns[:-1], [row[:-1] for row in rows]).splitlines()[1]) + 2
        room = max(shutil.get_terminal_size().columns - taken, _LEAST_SQL_SHOWN)
        rows = [(*r, sql if len(sql) <= room else f"{sql[: room - 1]}…") for *r, sql in rows]
    return as_table(columns, rows)


def _cost(entry: Mapping[str, Any]) -> str:
    charged = {p: amount for p, amount in entry["cost"].items() if amount or entry["delta"][p]}
    paid = explanation.costs(charged, entry["units"], entry["delta"], entry["periods"])
    return (paid or "free") + ("" if entry["answered"] else " (no answer)")


def _query(entry: Mapping[str, Any]) -> str:
    lines = (line for line in entry["sql"].splitlines() if not line.lstrip().startswith("--"))
    params = f" with {_flat(entry['params'])}" if entry["params"] else ""
    return " ".join(" ".join(lines).split()) + params
