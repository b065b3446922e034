"""Every command and flag. Nothing heavy is imported here, so that `--help` is instant."""

import argparse
import re
import sys
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import NoReturn, TypeAlias

from dp4sql.errors import Error, QueryError

Commands: TypeAlias = "argparse._SubParsersAction[_Parser]"

FORMATS = ("table", "csv", "json")
DIALECTS = ("duckdb", "postgres")

_BYTES = {
    f"{prefix}{binary}B".upper(): base**power
    for power, prefix in enumerate("KMGT", 1)
    for binary, base in (("", 1000), ("i", 1024))
}
_FLAGS_OF_COMMANDS = ("-c", "--config", "--epsilon", "--format", "--param", "--verbose")
_EXPOSED_PASSWORD = (
    "a password cannot be given on the command line, which other users can read\n"
    "  Type it when asked, or pipe it in with --password-stdin."
)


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
    if argv[0] == "analyst" and any(word.startswith("--password=") for word in argv):
        raise UsageError(_EXPOSED_PASSWORD)
    args, extra = parser.parse_known_args(argv)
    if extra and argv[0] == "analyst" and "--password" in argv:
        raise UsageError(_EXPOSED_PASSWORD)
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
        _add_accuracy(parser)
    query.add_argument(
        "--reuse",
        action="store_true",
        help="if you have run the same query before, show that answer again for free",
    )
    shell = _command(commands, "shell", "shell.loop", "run queries at a prompt, or from a script")
    _add_accuracy(shell)
    budget = _command(
        commands, "budget", "spending", "show what each policy has spent and has left"
    )
    _add_periods(budget)
    history = _command(
        commands, "history", "spending", "list earlier queries, or show one's answer again for free"
    )
    history.add_argument("id", metavar="ID", nargs="?", type=_positive, help="a query's number")
    history.add_argument("--limit", metavar="N", type=_positive, help="list only the latest N")
    history.add_argument("--analyst", metavar="NAME", help="list only this analyst's queries")
    for parser in (query, history):
        parser.add_argument(
            "--intervals",
            action="store_true",
            help="in a table or CSV, follow each noisy column x with x_low and x_high",
        )
    for parser in (query, explain, shell, budget, history):
        _add_common(parser)


def _add_periods(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--periods", action="store_true", help="in a table or CSV, list all periods, however many"
    )


def _add_accuracy(parser: argparse.ArgumentParser) -> None:
    price = parser.add_mutually_exclusive_group()
    price.add_argument(
        "--epsilon",
        metavar="E",
        type=partial(read_number, "epsilon"),
        help="what the whole query may cost (default: each policy's `epsilon`)",
    )
    price.add_argument(
        "--within",
        metavar="X",
        type=partial(read_number, "within"),
        help="pay the smallest epsilon whose interval is within X of the answer",
    )
    parser.add_argument(
        "--confidence",
        metavar="C",
        type=partial(read_number, "confidence"),
        help="the level of the intervals (default: 0.95)",
    )
    _add_clip(parser)
    parser.add_argument("--nonnegative", action="store_true", help="never show a count below 0")
    _add_remainder(parser)
    _add_dialect(parser)


def _add_dialect(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dialect",
        choices=DIALECTS,
        default=DIALECTS[0],
        help="whose meaning the SQL has (default: %(default)s)",
    )


def _add_remainder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--remainder", action="store_true", help="also measure the rows that are in no group"
    )


def _add_clip(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--clip",
        action=argparse.BooleanOptionalAction,
        help="clip what each entity contributes even where bounds are declared, or never",
    )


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
    _add_clip(audit)
    _add_remainder(audit)
    _add_dialect(audit)
    _add_common(audit)
    _add_serve(_command(commands, "serve", "serve", "serve analysts over PostgreSQL's protocol"))
    _add_accounts(_command(commands, "analyst", "analysts", "manage who may use the server"))
    backup = _command(commands, "backup", "backup", "copy the ledger safely, even while in use")
    backup.add_argument("file", metavar="FILE", help="the copy, which must not exist yet")
    _add_config(backup)
    _add_verbose(backup)
    demo = _command(commands, "demo", "demo", "take a short tour on a made-up university")
    demo.add_argument("folder", metavar="DIR", nargs="?", help="leave the files in this folder")
    demo.set_defaults(verbose=False)


def _add_serve(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--host", default="127.0.0.1", help="any but loopback needs TLS (default: 127.0.0.1)"
    )
    parser.add_argument(
        "--port", metavar="N", type=_port, default=5433, help="0 is any free one (default: 5433)"
    )
    parser.add_argument("--tls-cert", metavar="FILE", help="a PEM chain; all must then use TLS")
    parser.add_argument("--tls-key", metavar="FILE", help="the certificate's private key")
    for flag, unit, meaning in (
        ("--query-timeout", "SECONDS", "for one query (default: the file's `timeout`, or 300)"),
        ("--idle-timeout", "SECONDS", "after which a silent client is dropped (default: 3600)"),
        ("--max-connections", "N", "in all; one analyst may have a quarter (default: 256)"),
    ):
        parser.add_argument(flag, metavar=unit, type=_positive, help=meaning)
    for flag, meaning in (
        ("--memory-limit", "for all queries together, as 500MB (default: half of the memory)"),
        ("--temp-limit", "for their temporary files (default: a quarter of the free space)"),
    ):
        parser.add_argument(flag, metavar="SIZE", type=_size, help=meaning)
    parser.add_argument(
        "--reply-time",
        metavar="SECONDS",
        type=_seconds,
        help="reply to every query of private data after just this long, so its time tells nothing",
    )
    parser.add_argument(
        "--max-overruns",
        metavar="N",
        type=_positive,
        help="suspend an analyst after this many queries that were late or failed (default: 3)",
    )
    _add_config(parser)
    parser.set_defaults(verbose=False)


def _add_accounts(parser: argparse.ArgumentParser) -> None:
    actions: Commands = parser.add_subparsers(
        title="actions", dest="action", metavar="ACTION", required=True, parser_class=_Parser
    )
    add = _command(actions, "add", "analysts", "add an analyst, with a budget and a password")
    listing = _command(actions, "list", "analysts", "show what each has spent and has left")
    _add_periods(listing)
    _add_common(listing)
    change = _command(actions, "set", "analysts", "change an analyst's budget or password")
    remove = _command(actions, "remove", "analysts", "remove an analyst; what was spent stays")
    resume = _command(actions, "resume", "analysts", "lift a suspension, and forget the overruns")
    for action in (add, change):
        action.add_argument(
            "--budget",
            metavar="N",
            type=_budget,
            required=action is add,
            help="the most that the analyst may spend under each policy, in that policy's terms",
        )
        action.add_argument(
            "--password-stdin", action="store_true", help="read the password from standard input"
        )
    change.add_argument(
        "--password", dest="ask_password", action="store_true", help="ask for a new password"
    )
    for action in (add, change, remove, resume):
        action.add_argument("name", metavar="NAME", help="the name to log in with")
        _add_config(action)
        _add_verbose(action)


def _add_init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a file, a folder of files, or a postgresql://, spark:// or sc:// URL",
    )
    parser.add_argument(
        "--entity",
        metavar="TABLE[.COLUMN]",
        action="append",
        help="whom to protect: a table of people, or a column with their id, or several with "
        "commas between; repeat it for one policy each",
    )
    parser.add_argument(
        "--from-data",
        action="store_true",
        help="also propose frequencies, ranges and value lists from the rows, marked for review",
    )
    parser.add_argument(
        "--header",
        metavar="TABLE=ROW|NAMES",
        action="append",
        default=[],
        help="the row that names a file's columns, as people=1, or for a file without one "
        "their names, as people=id,name,age",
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
    parser.add_argument("--format", choices=FORMATS, default="table", help="(default: table)")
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


def read_number(option: str, text: str, called: str = "") -> Fraction:
    """By the rules of the query option of that name. `called` is its name in a message."""
    from dp4sql.plan.options import read_options

    try:
        return Fraction(getattr(read_options(**{option: text}), option))
    except QueryError as error:
        reason = error.reason.replace(option, called or f"--{option}", 1)
        raise UsageError(f"{reason}, not {text!r}\n  {error.remedy}") from None


def _budget(text: str) -> Fraction:
    return Fraction(0) if text == "0" else read_number("epsilon", text, called="--budget")


def _positive(text: str) -> int:
    if not (text.isdecimal() and len(text) < 19 and int(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _seconds(text: str) -> float:
    if not (re.fullmatch(r"[0-9]*\.?[0-9]+", text) and 0.001 <= float(text) <= 86_400):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds from 0.001 to 86400")
    return float(text)


def _size(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]{1,12})?) ?([A-Z]+)", text.upper())
    size = int(Fraction(found[1]) * _BYTES.get(found[2], 0)) if found else 0
    if not 10**6 <= size <= 10**15:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a size from 1MB to 1000TB, such as 500MB, 1.5GB or 2GiB"
        )
    return size


def _port(text: str) -> int:
    if not (text.isdecimal() and len(text) < 6 and int(text) < 2**16):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)
