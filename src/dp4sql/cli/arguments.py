"""Every command and flag. Nothing heavy is imported here, so that `--help` is instant."""

import argparse
import sys
from collections.abc import Sequence
from typing import NoReturn, TypeAlias

from dp4sql.errors import Error, QueryError

Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"

_FLAGS_OF_COMMANDS = ("-c", "--config", "--epsilon", "--format", "--param", "--verbose")


class UsageError(Error):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}\n  See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from importlib.metadata import version

        print(f"dp4sql {version('dp4sql')}")
        parser.exit()


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """A command `name` is run by the function `name` of the module `dp4sql.cli.<module>`."""
    parser = build_parser()
    if not argv:
        parser.print_help(sys.stderr)
        parser.exit(2)
    if (flag := argv[0].partition("=")[0]) in _FLAGS_OF_COMMANDS:
        raise UsageError(f"{flag} belongs after the command\n  Write `dp4sql COMMAND {flag} ...`.")
    args, extra = parser.parse_known_args(argv)
    if extra:
        is_split = "sql" in args and not extra[0].startswith("-")
        remedy = "Put the query in quotes." if is_split else f"See `dp4sql {args.command} --help`."
        raise UsageError(f"unexpected argument {extra[0]}\n  {remedy}")
    return args


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="dp4sql",
        description="Differentially private SQL with flexible privacy policies.",
        epilog="New here? Run `dp4sql demo`. Each command has its own --help.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", required=True
    )
    _add_analyst_commands(commands)
    _add_curator_commands(commands)
    return parser


def _add_analyst_commands(commands: Commands) -> None:
    query = _command(commands, "query", "queries", "answer a query, and charge its cost")
    explain = _command(
        commands, "explain", "queries", "show a query's cost and noise, and why; it is free"
    )
    for parser in (query, explain):
        _add_sql(parser)
        parser.add_argument(
            "--epsilon",
            metavar="E",
            type=_epsilon,
            help="what the whole query may cost (default: each policy's `epsilon`)",
        )
    budget = _command(
        commands, "budget", "spending", "show what each policy has spent and has left"
    )
    history = _command(
        commands, "history", "spending", "list earlier queries, or show one's answer again for free"
    )
    history.add_argument("id", metavar="ID", nargs="?", type=_positive, help="a query's number")
    history.add_argument("--limit", metavar="N", type=_positive, help="list only the latest N")
    for parser in (query, history):
        parser.add_argument(
            "--intervals",
            action="store_true",
            help="in a table or CSV, follow each noisy column x with x_low and x_high",
        )
    for parser in (query, explain, budget, history):
        _add_common(parser)


def _add_curator_commands(commands: Commands) -> None:
    _add_init(_command(commands, "init", "init", "write a first policy file for your own data"))
    check = _command(commands, "check", "check", "find problems in the policy file and in the data")
    check.add_argument(
        "--html", metavar="FILE", help="also write a page for whoever signs the policies off"
    )
    _add_common(check)
    audit = _command(
        commands, "audit", "audit", "test a query's sensitivity on synthetic neighbours"
    )
    _add_sql(audit)
    audit.add_argument(
        "--effort", metavar="N", type=_positive, help="pairs of databases to try for each policy"
    )
    _add_common(audit)
    demo = _command(commands, "demo", "demo", "take a short tour on a made-up university")
    demo.add_argument("folder", metavar="DIR", nargs="?", help="leave the files in this folder")
    demo.set_defaults(verbose=False)


def _add_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a DuckDB or SQLite file, a postgresql:// URL, a folder of files, or a workbook",
    )
    parser.add_argument(
        "--entity",
        metavar="TABLE",
        action="append",
        required=True,
        help="the table of the people to protect; repeat it for one policy each",
    )
    parser.add_argument(
        "--from-data",
        action="store_true",
        help="also propose frequencies, ranges and value lists from the rows, marked for review",
    )
    _add_config(parser)
    _add_verbose(parser)


def _command(commands: Commands, name: str, module: str, summary: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name, help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False
    )
    parser.set_defaults(module=module)
    return parser


def _add_sql(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sql", metavar="SQL", help="the query, or - to read it from standard input")
    parser.add_argument(
        "--param",
        metavar="[NAME=]VALUE",
        action="append",
        default=[],
        help="a value for the next ? or for $NAME; it is text unless it reads as 12, 1.5, true, "
        "false, null, 2024-01-31 or 2024-01-31T12:00:00, and always text in single quotes",
    )


def _add_common(parser: argparse.ArgumentParser) -> None:
    _add_config(parser)
    parser.add_argument(
        "--format", choices=("table", "csv", "json"), default="table", help="(default: table)"
    )
    _add_verbose(parser)


def _add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-c",
        "--config",
        metavar="FILE",
        default="dp4sql.yaml",
        help="the policy file (default: ./dp4sql.yaml)",
    )


def _add_verbose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--verbose", action="store_true", help="show the curator's log, which may quote data"
    )


def _epsilon(text: str) -> object:
    from dp4sql.plan.budget_split import read_epsilon

    try:
        return read_epsilon(text)
    except QueryError as error:
        raise UsageError(
            f"--epsilon must be a positive number, not {text!r}\n  {error.remedy}"
        ) from None


def _positive(text: str) -> int:
    if not (text.isdecimal() and len(text) < 19 and int(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)
