"""Shows an answer, and what it cost."""

import argparse
import shlex
from collections.abc import Mapping
from fractions import Fraction

from dp4sql.cli import terminal
from dp4sql.cli.formats import show_json, show_rows
from dp4sql.display.explanation import costs
from dp4sql.display.table import as_table
from dp4sql.ledger.amounts import at_most
from dp4sql.release.result import Result


def show_answer(result: Result, args: argparse.Namespace) -> None:
    is_noisy = any(result.noisy)
    if args.format == "json":
        fields = ("columns", "types", "noisy", "rows", "intervals", "cost", "id")
        show_json({field: getattr(result, field) for field in fields})
    elif args.intervals:
        show_rows(args.format, *result.with_intervals())
    elif args.format == "csv":
        show_rows("csv", result.columns, result.rows)
        if is_noisy:
            terminal.say("The answer is noisy: --intervals adds 95% intervals.")
    else:
        table = as_table(result.columns, result.rows, result.intervals, noisy=result.noisy)
        terminal.show(table)
        if is_noisy:
            terminal.say(f"{'±' if '±' in table else '(low to high)'} is a 95% interval.")
        if "± ?" in table:
            terminal.say("± ? marks a noisy value for which no interval can be given.")


def charged(cost: Mapping[str, float]) -> dict[str, float]:
    return {policy: amount for policy, amount in cost.items() if amount}


def receipt(result: Result, budget: Mapping[str, Mapping[str, float]]) -> str:
    parts = [
        f"{costs({policy: amount})} ({at_most(Fraction(str(budget[policy]['remaining'])))} left)"
        for policy, amount in charged(result.cost).items()
    ]
    return f"Cost: {', '.join(parts)}." if parts else "Exact and free: no policy can change it."


def command_line(args: argparse.Namespace, command: str) -> str:
    """Another command on the same policy file, ready to paste."""
    config = "" if args.config == "dp4sql.yaml" else f" -c {shlex.quote(args.config)}"
    return f"`dp4sql {command}{config}`"
