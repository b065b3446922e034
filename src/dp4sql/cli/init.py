"""`dp4sql init`."""

import argparse
import re
import shlex
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dp4sql.cli import terminal
from dp4sql.curator.findings import counted
from dp4sql.curator.init.draft import Draft, kept
from dp4sql.curator.init.render import to_confirm
from dp4sql.curator.init.spelling import joined, scalar
from dp4sql.curator.init.steps import write_draft
from dp4sql.errors import QueryError
from dp4sql.model.schema import Table
from dp4sql.sql.bind import bind_sql

_WIDTH = 79


def init(args: argparse.Namespace) -> None:
    with terminal.progress_bar("Reading") as progress:
        draft, note = write_draft(
            args.source, args.entity, Path(args.config), args.from_data, progress, args.header
        )
    config = "" if args.config == "dp4sql.yaml" else f" -c {shlex.quote(args.config)}"
    paragraphs = [
        f"Wrote {args.config} with {counted(len(kept(draft.tables)), 'table')}.",
        *_summary(draft, args.from_data),
        *filter(None, [textwrap.fill(note, _WIDTH)]),
        f"Next:\n  dp4sql check{config}\n"
        f"  dp4sql query {shlex.quote(_count(draft.policies[0].entity))}{config}",
    ]
    terminal.show(terminal.safe("\n\n".join(paragraphs)))


def _summary(draft: Draft, from_data: bool) -> Iterator[str]:
    for policy in draft.policies:
        yield _with_names(f"Protected, for each {scalar(policy.entity)}:", policy.owned)
    for heading, names in to_confirm(draft):
        yield _with_names(heading, names)
    tables = kept(draft.tables).values()
    if skipped := list(_skipped(draft)):
        lines = (textwrap.fill(f"  {s}", _WIDTH, subsequent_indent="    ") for s in skipped)
        yield "\n".join(["Left out:", *lines])
    left_out = {
        "table": len(draft.tables) - len(tables),
        "column": sum(not c.kind for table in tables for c in table.columns.values()),
        "foreign key": sum(bool(key.problem) for table in tables for key in table.keys),
    }
    notes = []
    if parts := [counted(number, noun) for noun, number in left_out.items() if number]:
        notes.append(f"Left out, each with a comment that says why: {', '.join(parts)}.")
    if any(t.is_key_guessed or any(key.is_guess for key in t.kept_keys) for t in tables):
        notes.append("Keys are guesses from the names: a missed one can leave a table public.")
    notes.append(
        "Review the lines marked UNREVIEWED: their values come from private data."
        if from_data
        else "Fill in the blanks marked ?, or queries that need them are clipped or refused. "
        "--from-data proposes values."
    )
    yield "\n".join(textwrap.fill(note, _WIDTH) for note in notes)


def _skipped(draft: Draft) -> Iterator[str]:
    for name, table in draft.tables.items():
        if table.problem:
            yield f"{name}: {table.problem}"
            continue
        yield from (f"{name}: {note}" for note in table.notes if "left out" in note)
        yield from (f"{name}.{c.name}: {c.note}" for c in table.columns.values() if not c.kind)


def _with_names(heading: str, names: list[str]) -> str:
    indented = textwrap.fill(joined(names), _WIDTH, initial_indent="  ", subsequent_indent="  ")
    return f"{textwrap.fill(heading, _WIDTH)}\n{indented}"


def _count(table: str) -> str:
    """The name is quoted only if it has to be, as `order` does."""
    if re.fullmatch(r"[A-Za-z_]\w*", table):
        with suppress(QueryError):
            bind_sql(sql := f"SELECT COUNT(*) FROM {table}", {table: Table(table, {})}, None)
            return sql
    return 'SELECT COUNT(*) FROM "{}"'.format(table.replace('"', '""'))
