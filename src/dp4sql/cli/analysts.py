"""`dp4sql analyst`."""

import argparse
import getpass
import sys
from contextlib import closing

from dp4sql.access.analysts import MAX_PASSWORD_LENGTH, Analysts
from dp4sql.cli import terminal
from dp4sql.cli.answers import command_line
from dp4sql.cli.arguments import UsageError
from dp4sql.cli.costs import budget_table, show_budget_csv
from dp4sql.cli.formats import show_json
from dp4sql.config.loader import Config, load_config
from dp4sql.errors import Error
from dp4sql.ledger.ledger import Analyst, Ledger
from dp4sql.ledger.reports import budget_report

_LABELS = ("analyst", "policy")


def analyst(args: argparse.Namespace) -> None:
    config = load_config(args.config)
    actions = {"add": _add, "list": _list, "set": _set, "remove": _remove, "resume": _resume}
    actions[args.action](args, config, Analysts(config.analysts))


def _add(args: argparse.Namespace, config: Config, analysts: Analysts) -> None:
    analysts.check_new(args.name)
    analysts.add(args.name, _password(args), args.budget)
    terminal.say(f"Added analyst {args.name}.")
    _show(config, [analysts.existing(args.name).analyst], "table")


def _set(args: argparse.Namespace, config: Config, analysts: Analysts) -> None:
    has_password = args.ask_password or args.password_stdin
    if args.budget is None and not has_password:
        raise UsageError("nothing to set\n  Give --budget, --password or --password-stdin.")
    name = analysts.existing(args.name).analyst.name
    analysts.set(name, password=_password(args) if has_password else None, budget=args.budget)
    changed = ["budget"] * (args.budget is not None) + ["password"] * has_password
    terminal.say(f"Changed the {' and '.join(changed)} of analyst {name}.")
    if args.budget is not None:
        _show(config, [analysts.existing(name).analyst], "table")


def _remove(args: argparse.Namespace, _: Config, analysts: Analysts) -> None:
    analysts.remove(args.name)
    terminal.say(f"Removed analyst {args.name}. The ledger keeps what that name has spent.")


def _resume(args: argparse.Namespace, config: Config, analysts: Analysts) -> None:
    found = analysts.existing(args.name).analyst
    with closing(Ledger(config.ledger, config.model.policies)) as ledger:
        overruns, was_suspended = ledger.standing(found)
        ledger.resume(found)
    state = "is no longer suspended" if was_suspended else "was not suspended"
    terminal.say(f"Analyst {found.name} {state}. Overruns forgotten: {overruns}.")


def _list(args: argparse.Namespace, config: Config, analysts: Analysts) -> None:
    if (listed := analysts.list()) or args.format != "table":
        _show(config, listed, args.format, all_periods=args.periods)
    else:
        adding = command_line(args, "analyst add NAME --budget N")
        terminal.say(f"There are no analysts yet: {adding} adds one.")


def _show(config: Config, listed: list[Analyst], format: str, *, all_periods: bool = False) -> None:
    with closing(Ledger(config.ledger, config.model.policies)) as ledger:
        budgets = {
            each.name: {policy: budget_report(s) for policy, s in ledger.statements(each).items()}
            for each in listed
        }
        standings = {each.name: ledger.standing(each) for each in listed}
    rows: dict[tuple[str, ...], dict[str, object]] = {
        (name, policy): b for name, by_policy in budgets.items() for policy, b in by_policy.items()
    }
    if format == "json":
        show_json(budgets)
    elif format == "csv":
        show_budget_csv(_LABELS, rows, all_periods=all_periods)
    else:
        terminal.show(budget_table(_LABELS, rows, all_periods=all_periods))
    for name, (overruns, is_suspended) in standings.items():
        if overruns:
            state = f"Suspended until `dp4sql analyst resume {name}`. " if is_suspended else ""
            terminal.say(f"{state}Overruns of analyst {name}: {overruns}.")


def _password(args: argparse.Namespace) -> str:
    """Never from the command line, which other users can read."""
    if sys.stdin is None:
        raise UsageError("standard input is closed\n  Pipe the password in with --password-stdin.")
    if sys.stdin.isatty():
        return _typed_twice(args.name)
    if not args.password_stdin:
        raise UsageError(
            "there is no terminal to ask for the password on\n  Pipe it in with --password-stdin."
        )
    try:
        text = sys.stdin.buffer.read(4 * MAX_PASSWORD_LENGTH + 8).decode("utf-8-sig")
    except (OSError, UnicodeDecodeError):
        text = "\0"
    password = text.removesuffix("\n").removesuffix("\r")
    if any(character in password for character in "\r\n\0"):
        raise Error(
            "standard input is not one line of UTF-8 text\n  Send the password, and nothing else."
        )
    return password


def _typed_twice(name: str) -> str:
    try:
        first, second = getpass.getpass(f"Password for {name}: "), getpass.getpass("Again: ")
    except (EOFError, UnicodeDecodeError):
        raise Error("no password could be read\n  Nothing was changed. Try again.") from None
    if first != second:
        raise Error("the two passwords differ\n  Nothing was changed. Try again.")
    return first
