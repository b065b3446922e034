"""The catalogue of a SQLite file."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path

from dp4sql.curator.init.catalogues.checks import apply_check
from dp4sql.curator.init.catalogues.names import VIEW
from dp4sql.curator.init.catalogues.types import typed_column
from dp4sql.curator.init.draft import DraftKey, DraftTable
from dp4sql.errors import DataError

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]|--[^\n]*|/\*.*?\*/|\w+|\S""", re.DOTALL)
_TABLES = (
    "SELECT name, type, sql FROM sqlite_master "
    "WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite!_%' ESCAPE '!' ORDER BY name"
)


def read_sqlite(file: Path) -> list[DraftTable]:
    try:
        with closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)) as db:
            listed = db.execute(_TABLES).fetchall()
            virtual = [name for name, _, sql in listed if re.match(r"(?i)create\s+virtual", sql)]
            return [
                DraftTable(name, {}, problem=VIEW)
                if kind == "view"
                # A search index keeps copies of other tables' text in tables named after it.
                else DraftTable(name, {}, problem="it is a virtual table, or part of one")
                if any(name == v or name.startswith(f"{v}_") for v in virtual)
                else _table(db, name, sql)
                for name, kind, sql in listed
            ]
    except sqlite3.Error as error:
        raise DataError(f"cannot read {file}: {error}\n  Check that the file is whole.") from None


def _table(db: sqlite3.Connection, name: str, sql: str) -> DraftTable:
    described = db.execute(
        'SELECT name, type, "notnull", pk FROM pragma_table_xinfo(?)', [name]
    ).fetchall()
    table = DraftTable(
        name, {c: typed_column(c, of, not required) for c, of, required, _ in described}
    )
    table.primary_key = tuple(c for c, *_, pk in sorted(described, key=lambda d: d[3]) if pk)
    references = db.execute(
        'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY id DESC, seq',
        [name],
    )
    for _, group in groupby(references, key=lambda row: row[0]):
        _, parents, own, theirs = zip(*group, strict=True)
        table.keys.append(DraftKey(own, parents[0], tuple(filter(None, theirs))))
    indexes = 'SELECT name FROM pragma_index_list(?) WHERE "unique" AND NOT partial'
    for (index,) in db.execute(indexes, [name]).fetchall():
        columns = db.execute("SELECT name FROM pragma_index_info(?)", [index])
        table.unique.append(tuple(column for (column,) in columns))
    for condition in _checks(sql):
        apply_check(table, condition, "sqlite")
    return table


def _checks(sql: str) -> Iterator[str]:
    """SQLite keeps them only in the text of CREATE TABLE."""
    tokens = _TOKEN.finditer(sql)
    for token in tokens:
        if token[0].upper() == "CHECK":
            depth = 0
            for inner in tokens:
                depth += {"(": 1, ")": -1}.get(inner[0], 0)
                if not depth:
                    yield sql[token.end() : inner.end()]
                    break
