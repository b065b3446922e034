"""`dp4sql init`."""

import argparse
import re
import shlex
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from dp4sql.cli import terminal
from dp4sql.cli.arguments import UsageError
from dp4sql.curator.findings import counted
from dp4sql.curator.init.draft import Draft, kept
from dp4sql.curator.init.render import UNDECIDED, to_confirm, warnings
from dp4sql.curator.init.steps import advise, write_draft
from dp4sql.curator.spelling import joined, scalar
from dp4sql.errors import QueryError
from dp4sql.model.schema import Table
from dp4sql.sql.bind import bind_sql

_WIDTH = 79


def init(args: argparse.Namespace) -> None:
    if not args.entity:
        advice = advise(args.source, Path(args.config), args.header)
        raise UsageError(f"`init` needs --entity, which says whom to protect\n  {advice}")
    with terminal.progress_bar("Reading") as progress:
        written = write_draft(
            args.source, args.entity, Path(args.config), args.from_data, progress, args.header
        )
    draft = written.draft
    config = "" if args.config == "dp4sql.yaml" else f" -c {shlex.quote(args.config)}"
    paragraphs = [
        f"Wrote {args.config} with {counted(len(kept(draft.tables)), 'table')}.",
        *_summary(draft, args.from_data),
        *filter(None, [_filled(written.note)]),
        *(_with_items(*warning) for warning in warnings(written.repeated_ids)),
        f"Next:\n  dp4sql check{config}\n"
        f"  dp4sql query {shlex.quote(_count(draft.policies[0].roots[0]))}{config}",
    ]
    terminal.show(terminal.safe("\n\n".join(paragraphs)))


def _summary(draft: Draft, from_data: bool) -> Iterator[str]:
    for policy in draft.policies:
        yield _with_items(f"Protected, for each {scalar(policy.entity)}:", [joined(policy.owned)])
    for heading, items in to_confirm(draft):
        yield _with_items(heading, items if heading == UNDECIDED else [", ".join(items)])
    tables = kept(draft.tables).values()
    if skipped := list(_skipped(draft)):
        yield _with_items("Left out:", skipped)
    left_out = {
        "table": len(draft.tables) - len(tables),
        "column": sum(not c.kind for table in tables for c in table.columns.values()),
        "foreign key": sum(bool(key.problem) for table in tables for key in table.keys),
    }
    notes = []
    if parts := [counted(number, noun) for noun, number in left_out.items() if number]:
        notes.append(f"Left out, each with a comment that says why: {', '.join(parts)}.")
    if any(t.is_key_guessed or any(key.guessed_from for key in t.kept_keys) for t in tables):
        notes.append("Keys are guesses from names and values. Check them: they say who owns a row.")
    notes.append(
        "Review the lines marked UNREVIEWED: their values come from private data."
        if from_data
        else "Fill in the blanks marked ?, or queries that need them are clipped or refused. "
        "--from-data proposes values."
    )
    yield "\n".join(map(_filled, notes))


def _skipped(draft: Draft) -> Iterator[str]:
    for name, table in draft.tables.items():
        if table.problem:
            yield f"{name}: {table.problem}"
            continue
        yield from (f"{name}: {note}" for note in table.notes if "left out" in note)
        yield from (f"{name}.{c.name}: {c.note}" for c in table.columns.values() if not c.kind)


def _with_items(heading: str, items: list[str]) -> str:
    return "\n".join([_filled(heading), *(_filled(item, "  ") for item in items)])


def _filled(text: str, indent: str = "") -> str:
    return textwrap.fill(
        indent + text, _WIDTH, subsequent_indent=2 * indent, break_on_hyphens=False
    )


def _count(table: str) -> str:
    """The name is quoted only if it has to be, as `order` does."""
    if re.fullmatch(r"[A-Za-z_]\w*", table):
        with suppress(QueryError):
            bind_sql(sql := f"SELECT COUNT(*) FROM {table}", {table: Table(table, {})}, None)
            return sql
    return 'SELECT COUNT(*) FROM "{}"'.format(table.replace('"', '""'))
