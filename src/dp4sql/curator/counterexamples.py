"""Saves neighbours on which a query's bound fails."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path

from dp4sql.algebra.nodes import Row
from dp4sql.curator.csv_files import write_tables
from dp4sql.model.schema import Schema


def save_counterexample(
    parent: Path,
    schema: Schema,
    sql: str,
    before: Mapping[str, list[Row]],
    after: Mapping[str, list[Row]],
) -> Path:
    """Returns a new folder in `parent`, which holds `before`, `after` and `query.sql`."""
    for number in count(1):
        folder = parent / f"dp4sql-audit-{number}"
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    write_tables(folder / "before", schema, before)
    write_tables(folder / "after", schema, after)
    (folder / "query.sql").write_text(f"{sql.rstrip()}\n", encoding="utf-8")
    return folder
