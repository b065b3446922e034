"""Reads a SQLite file, where any column may hold a value of any type."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import identifier
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.grid import load_rows
from dp4sql.engines.files.header import Cells
from dp4sql.engines.files.spelling import UNREADABLE
from dp4sql.model.schema import Attribute, Kind

_TABLES = "SELECT name, type = 'view' FROM sqlite_master WHERE type IN ('table', 'view')"


def is_sqlite(file: Path) -> bool:
    """SQLite is asked, since to open and close the file here would drop this process's locks."""
    if file.suffix.lower() == ".duckdb":
        return False
    try:
        with closing(_connect(file)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode != sqlite3.SQLITE_NOTADB
    return True


def _connect(file: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True, check_same_thread=False)


class SQLiteFile:
    """It holds no lock between reads. `is_current` tells whether they all saw one version."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._connection: sqlite3.Connection | None = None
        self._version = self._rows("PRAGMA data_version")

    def is_current(self) -> bool:
        return self._rows("PRAGMA data_version") == self._version

    def tables(self) -> dict[str, bool]:
        """Whether each is a view."""
        return {str(name): bool(is_view) for name, is_view in self._rows(_TABLES)}

    def columns(self, table: str) -> list[str]:
        return [str(row[1]) for row in self._rows(f"PRAGMA table_xinfo({identifier(table)})")]

    def load(self, session: Session, table: str, columns: Sequence[tuple[str, Attribute]]) -> None:
        """Fills the session's cells: a constant, so that no row is blank, then `columns`."""
        load_rows(session, self._cells(table, columns), len(columns) + 1, table)

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def _cells(self, table: str, columns: Sequence[tuple[str, Attribute]]) -> Iterator[Cells]:
        items = "".join(f", stored.{identifier(name)}" for name, _ in columns)
        for _, *row in self._each(f"SELECT 1{items} FROM {identifier(table)} AS stored"):
            pairs = zip(row, columns, strict=True)
            yield ["1", *(_text(value, table, column) for value, (_, column) in pairs)]

    def _rows(self, sql: str) -> list[tuple[object, ...]]:
        return list(self._each(sql))

    def _each(self, sql: str) -> Iterator[tuple[object, ...]]:
        try:
            self._connection = self._connection or _connect(self._file)
            yield from self._connection.execute(sql)
            return
        except (sqlite3.Error, UnicodeError) as error:
            cause = str(error)
        raise fault(f"cannot read {self._file.name}", private=cause)


def _text(value: object, table: str, column: Attribute) -> str | None:
    if isinstance(value, bytes):
        if column.kind is Kind.TEXT:
            reason = f"{table}.{column.name} holds binary data, which is not text"
            raise fault(reason, "Correct the data, or take the column out of `columns:`.")
        return UNREADABLE
    if isinstance(value, float) and value.is_integer() and column.kind is not Kind.TEXT:
        return f"{value:.0f}"
    return None if value is None else str(value)
