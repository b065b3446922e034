"""Reads a SQLite file, where any column may hold a value of any type."""

import sqlite3
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import identifier
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.grid import load_rows
from dp4sql.engines.files.header_guess import Cells
from dp4sql.engines.files.spelling import UNREADABLE
from dp4sql.engines.snapshot import Outdated
from dp4sql.model.schema import Attribute, Kind

_TABLES = "SELECT name, NOT rootpage FROM sqlite_master WHERE type IN ('table', 'view')"
_LONGEST_WAIT = 60
"""Seconds for a writer to let go of a file that has a rollback journal."""
_WAIT_AT_ONCE = 0.01
"""Kept short, since SQLite tries ever less often as it waits, and cannot be cancelled meanwhile."""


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
    uri = f"{file.resolve().as_uri()}?mode=ro"
    return sqlite3.connect(
        uri, _WAIT_AT_ONCE, isolation_level=None, check_same_thread=False, uri=True
    )


class SQLiteFile:
    """All reads see one committed version: that of the first."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._connection: sqlite3.Connection | None = None
        self._version: object = None

    def hold(self) -> None:
        """Begins a transaction. Raises `Outdated` if there was a commit since an earlier one."""
        if self._connection and self._connection.in_transaction:
            return
        deadline = time.monotonic() + _LONGEST_WAIT
        while isinstance(found := self._begun(), sqlite3.Error):
            self.release()
            code = getattr(found, "sqlite_errorcode", 0) & 0xFF
            if code != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise fault(f"cannot read {self._file.name}", where=str(found))
            stop_if_cancelled()
        self._version = self._version or found
        if found != self._version:
            self.release()
            raise Outdated

    def release(self) -> None:
        if self._connection:
            self._connection.rollback()

    def admit_writers(self) -> None:
        """A reader holds them up, unless they have a write-ahead log."""
        is_held = self._connection and self._connection.in_transaction
        if is_held and self._rows("PRAGMA journal_mode") != [("wal",)]:
            self.release()

    def tables(self) -> dict[str, bool]:
        """Whether each is computed as it is read: a view, or a virtual table."""
        return {str(name): is_computed != 0 for name, is_computed in self._rows(_TABLES)}

    def columns(self, table: str) -> list[str]:
        return [str(row[1]) for row in self._rows(f"PRAGMA table_xinfo({identifier(table)})")]

    def load(self, session: Session, table: str, columns: Sequence[tuple[str, Attribute]]) -> None:
        """Fills the session's cells: a constant, so that no row is blank, then `columns`."""
        items = "".join(f", stored.{identifier(name)}" for name, _ in columns)
        # A statement that is left unfinished would keep its lock.
        with closing(self._each(f"SELECT 1{items} FROM {identifier(table)} AS stored")) as rows:
            cells = (_cells(row, table, columns) for _, *row in rows)
            load_rows(session, cells, len(columns) + 1, table)

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def _begun(self) -> tuple[int] | sqlite3.Error:
        try:
            self._connection = self._connection or _connect(self._file)
            self._connection.execute("BEGIN")
            ((version,),) = self._connection.execute("PRAGMA data_version").fetchall()
        except sqlite3.Error as error:
            return error
        return (version,)

    def _rows(self, sql: str) -> list[tuple[object, ...]]:
        return list(self._each(sql))

    def _each(self, sql: str) -> Generator[tuple[object, ...], None, None]:
        self.hold()
        assert self._connection
        try:
            with closing(self._connection.execute(sql)) as cursor:
                yield from cursor
            return
        except (sqlite3.Error, UnicodeError) as error:
            cause, kind = str(error), getattr(error, "sqlite_errorname", "text that is not UTF-8")
        raise fault(f"cannot read {self._file.name}", "", f"SQLite reports {kind}.", cause)


def _cells(row: Sequence[object], table: str, columns: Sequence[tuple[str, Attribute]]) -> Cells:
    pairs = zip(row, columns, strict=True)
    return ["1", *(_text(value, table, column) for value, (_, column) in pairs)]


def _text(value: object, table: str, column: Attribute) -> str | None:
    if isinstance(value, bytes):
        if column.kind is Kind.TEXT:
            reason = f"{table}.{column.name} holds binary data, which is not text"
            raise fault(reason, "Correct the data, or take the column out of `columns:`.")
        return UNREADABLE
    if isinstance(value, float) and value.is_integer() and column.kind is not Kind.TEXT:
        return f"{value:.0f}"
    return None if value is None else str(value)
