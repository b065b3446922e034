"""Shows an answer, and what it cost."""

import argparse
import shlex

from dp4sql.cli import terminal
from dp4sql.cli.formats import show_json, show_rows
from dp4sql.display.explanation import percent
from dp4sql.display.table import as_table
from dp4sql.release.result import Result


def show_answer(result: Result, args: argparse.Namespace) -> None:
    is_noisy, level = any(result.noisy), percent(result.confidence)
    if args.format == "json":
        # The cells are taken as they are, so that decimals keep all their digits.
        cells = {part: getattr(result, part) for part in ("rows", "intervals", "remainders")}
        show_json(result.to_dict() | cells)
    elif args.intervals:
        show_rows(args.format, *result.with_intervals())
    elif args.format == "csv":
        show_rows("csv", result.columns, result.rows)
        if is_noisy:
            flag = "`\\set intervals on`" if args.command == "shell" else "--intervals"
            terminal.say(f"The answer is noisy: {flag} adds {level} intervals.")
    else:
        table = as_table(result.columns, result.rows, result.intervals, noisy=result.noisy)
        terminal.show(table)
        if is_noisy and result.rows:
            terminal.say(f"{'±' if '±' in table else '(low to high)'} is a {level} interval.")
        if "± ?" in table:
            terminal.say("± ? marks a noisy value for which no interval can be given.")
    for note in result.notes:
        terminal.say(note)


def command_line(args: argparse.Namespace, command: str) -> str:
    """Another command on the same policy file, ready to paste."""
    if args.command == "shell":
        return f"`\\{command}`"
    config = "" if args.config == "dp4sql.yaml" else f" -c {shlex.quote(args.config)}"
    return f"`dp4sql {command}{config}`"
