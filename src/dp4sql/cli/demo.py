"""`dp4sql demo`: a tour in which every answer is computed on the spot."""

import argparse
import logging
import shlex
import tempfile
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dp4sql.cli import terminal
from dp4sql.cli.costs import policy_table, receipt
from dp4sql.curator import university
from dp4sql.database import Database, connect
from dp4sql.display.table import as_table
from dp4sql.errors import QueryError

_WIDTH = 79
_PUBLIC = "SELECT COUNT(*) AS scholarships FROM scholarship"
_NOISY = "SELECT major, COUNT(*) AS students FROM student GROUP BY major"
_COMPARED = "SELECT COUNT(*) FROM enrollment WHERE review = 5"
_REFUSED = "SELECT name FROM student"
_POLICIES = {
    "unbounded": "all of a student's rows may be deleted",
    "bounded": "all of a student's rows may be replaced",
    "flexible": "reviews are public, their authors are not",
}


def demo(args: argparse.Namespace) -> None:
    if args.folder is None:
        with tempfile.TemporaryDirectory(prefix="dp4sql-demo-") as temporary:
            _tour(Path(temporary))
        _paragraph("To keep these files and send your own queries, run `dp4sql demo DIR`.")
    else:
        _tour(Path(args.folder))
        _next_steps(args.folder)


def _tour(folder: Path) -> None:
    university.write_example(folder)
    terminal.show("DP4SQL on a made-up university of 2,000 students, with fresh noise every time.")
    with _without_announcements(), connect(folder / "dp4sql.yaml") as db:
        _paragraph("1. What the policies leave public is exact, and costs nothing.")
        _answer(db, _PUBLIC)
        _paragraph("2. What they protect gets noise, and costs budget. ± is a 95% interval.")
        _answer(db, _NOISY)
        _paragraph("3. The policy decides the noise. Here is one query under three, each alone.")
        _compare(folder)
        _paragraph("4. What cannot be made private is refused, before any charge.")
        _answer(db, _REFUSED)
        _paragraph("5. Each policy has a budget, and pays only for what it loses.")
        _indented(f"$ dp4sql budget\n{policy_table(db.budget())}")


def _answer(db: Database, sql: str) -> None:
    _indented(f'$ dp4sql query "{sql}"')
    try:
        result = db.query(sql)
    except QueryError as refusal:
        text = f"error: {refusal}"
    else:
        text = f"{result}\n{receipt(result, db.budget())}"
    for line in text.splitlines():
        _indented(textwrap.fill(line, _WIDTH - 3, subsequent_indent="  "))


def _compare(folder: Path) -> None:
    rows, intervals = [], []
    for policy, meaning in _POLICIES.items():
        with connect(folder / f"{policy}.yaml") as db:
            result = db.query(_COMPARED)
        rows.append((policy, result.rows[0][0], result.cost[policy], meaning))
        intervals.append((None, result.intervals[0][0], None, None))
    _indented(f"{_COMPARED}\n{as_table(('policy', 'answer', 'cost', 'meaning'), rows, intervals)}")


def _next_steps(folder: str) -> None:
    _paragraph("The files are yours to play with. Read dp4sql.yaml, then try:")
    _indented(
        f"cd {shlex.quote(folder)}\n"
        'dp4sql query "SELECT AVG(grade) FROM enrollment" --epsilon 0.5\n'
        "dp4sql query - < queries/q3.sql\n"
        "dp4sql explain - < queries/q3.sql\n"
        "dp4sql history\n"
        "dp4sql check"
    )


def _paragraph(text: str) -> None:
    terminal.show(f"\n{textwrap.fill(text, _WIDTH)}")


def _indented(text: str) -> None:
    terminal.show(terminal.safe(textwrap.indent(text, "   ")))


@contextmanager
def _without_announcements() -> Iterator[None]:
    """That four new ledgers were made is no news here."""
    log = logging.getLogger("dp4sql")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
