"""The comment that `init` puts on a value taken from private data, until someone reviews it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar

from dp4sql.curator.findings import Finding, Lines, counted
from dp4sql.model.policy import Model, Policy
from dp4sql.model.schema import Table

MARK = "UNREVIEWED: from private data"

_MARKED = re.compile(r"\s*[^#\s].*#.*\bUNREVIEWED\b")
_T = TypeVar("_T")


def marked_lines(lines: Lines) -> list[int]:
    """A line that is all comment declares nothing, so a mark there does not count."""
    return [number for number, line in enumerate(lines.text, 1) if _MARKED.match(line)]


def unreviewed(lines: Lines) -> Iterator[Finding]:
    if marked := marked_lines(lines):
        yield Finding(
            "warning",
            marked[0],
            f"values taken from private data await review on {counted(len(marked), 'line')}: "
            + ", ".join(map(str, marked)),
            "The file counts as public. Keep or change each value so that it could be published, "
            "then delete its UNREVIEWED comment.",
        )


def without_marked(model: Model, lines: Lines) -> Model:
    """The model as if no marked range, list or bound were declared."""
    marked = set(marked_lines(lines))

    def kept(value: _T, *path: str | int) -> _T | None:
        return value if marked.isdisjoint({lines.of(*path[:-1]), *lines.all_of(*path)}) else None

    def table(name: str, old: Table) -> Table:
        columns = {
            c: replace(
                column,
                range=kept(column.range, "tables", name, "columns", c, "range"),
                values=kept(column.values, "tables", name, "columns", c, "values"),
                max_frequency=kept(
                    column.max_frequency, "tables", name, "columns", c, "max_frequency"
                ),
            )
            for c, column in old.columns.items()
        }
        at = ("tables", name, "foreign_keys")
        keys = tuple(
            replace(key, max_frequency=kept(key.max_frequency, *at, key.place, "max_frequency"))
            for key in old.foreign_keys
        )
        return replace(old, columns=columns, foreign_keys=keys)

    def policy(name: str, old: Policy) -> Policy:
        rows = {t: n for t, n in old.max_rows.items() if kept(n, "policies", name, "max_rows", t)}
        return replace(old, max_rows=rows)

    return Model(
        {name: table(name, old) for name, old in model.tables.items()},
        {name: policy(name, old) for name, old in model.policies.items()},
        model.defaults,
    )
