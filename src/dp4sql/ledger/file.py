"""The ledger's SQLite file: its format, its creation, and transactions on it."""

import logging
import os
import secrets
import sqlite3
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from dp4sql.errors import ConfigError

APPLICATION_ID = int.from_bytes(b"DP4S")
FORMAT_VERSION = 1
LOCK_TIMEOUT_SECONDS = 60.0

_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
CREATE TABLE accounts (
    name TEXT NOT NULL,
    entity TEXT NOT NULL,
    labels TEXT NOT NULL,
    spent TEXT NOT NULL,
    is_current INTEGER NOT NULL,
    PRIMARY KEY (name, entity, labels)
) WITHOUT ROWID;
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
"""

_RESTORE = "Restore its latest copy. Starting a new ledger forgets all that has been spent."
_NO_ROOM = "Free some space on its disk, or check the disk, and try again."
_NO_ACCESS = "Check that this user can write to the file and to its folder."
_FAILURES = {
    sqlite3.SQLITE_BUSY: ("is locked by another process", "Try again, or end that process."),
    sqlite3.SQLITE_FULL: ("cannot be written: the disk is full", _NO_ROOM),
    sqlite3.SQLITE_IOERR: ("cannot be read or written: the disk failed or is full", _NO_ROOM),
    sqlite3.SQLITE_READONLY: ("is read-only", _NO_ACCESS),
    sqlite3.SQLITE_CANTOPEN: ("cannot be opened", _NO_ACCESS),
    sqlite3.SQLITE_NOTADB: ("is corrupt, or is not a DP4SQL ledger", _RESTORE),
}

_log = logging.getLogger("dp4sql")


class LedgerFile:
    """Connects anew for each transaction, so that it always sees the file that is at the path."""

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))
        # Threads queue here, where SQLite would have them sleep and retry.
        self._turn = threading.Lock()
        self._is_closed = False
        self._identity: str | None = None
        self._last_entry = 0
        with self._explained():
            self._create_if_missing()
            self._inode = self.path.stat().st_ino

    def close(self) -> None:
        with self._turn:
            self._is_closed = True

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        """Commits durably if the block ends well, and otherwise changes nothing."""
        with self._turn, self._explained():
            if self._is_closed:
                raise self.error("is closed", "Connect again.")
            self._check_in_place()
            with closing(_connect(self.path)) as db:
                db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                self._check_contents(db)
                yield db
                last_entry = latest_entry(db)
                self._check_in_place()
                db.execute("COMMIT")
                self._last_entry = last_entry

    def error(self, reason: str, remedy: str = _RESTORE) -> ConfigError:
        return ConfigError(f"the ledger {self.path} {reason}\n  {remedy}")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            raise self.error(*_FAILURES.get(primary_code, ("is corrupt",))) from error
        except OSError as error:
            remedy = "Check its folder's permissions and free space, or set `ledger:` elsewhere."
            raise self.error(f"cannot be used: {error.strerror}", remedy) from error

    def _check_in_place(self) -> None:
        if not self.path.exists():
            raise self.error("was deleted or moved while in use", "Put it back.")
        if not self.path.is_file():
            raise self.error("is not a file", "Set `ledger:` to the path of a file.")
        if self.path.stat().st_ino != self._inode:
            raise self._replaced()

    def _check_contents(self, db: sqlite3.Connection) -> None:
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise self.error(
                "is empty, or is not a DP4SQL ledger",
                "Restore its latest copy, or set `ledger:` to the right path.",
            )
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise self.error(
                f"has the newer format {version}, and this DP4SQL reads format {FORMAT_VERSION}",
                "Upgrade DP4SQL.",
            )
        row = db.execute("SELECT identity FROM ledger").fetchone()
        if version < 1 or row is None:
            raise self.error("is corrupt")
        # Copying over a file keeps its inode.
        if self._identity not in (None, row[0]) or latest_entry(db) < self._last_entry:
            raise self._replaced()
        self._identity = row[0]

    def _replaced(self) -> ConfigError:
        return self.error(
            "was replaced while in use",
            "Make sure that it is the latest copy, and then connect again.",
        )

    def _create_if_missing(self) -> None:
        journal = Path(f"{self.path}-journal")
        # In this order, the journal cannot be that of a ledger which a rival has just created.
        had_journal = journal.exists()
        if self.path.exists():
            return
        if had_journal:
            raise self.error(
                f"is missing, but {journal.name} shows that there was one",
                "Put the ledger back. To start afresh and forget what was spent, delete that file.",
            )
        if _create(self.path):
            _log.warning("created the ledger %s: every policy starts with 0 spent", self.path)


def latest_entry(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT COALESCE(MAX(id), 0) FROM entries").fetchone()[0])


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(
        f"{path.as_uri()}?mode=rw", uri=True, timeout=LOCK_TIMEOUT_SECONDS, isolation_level=None
    )
    try:
        # A commit is the removal of the journal, which only EXTRA makes survive a power cut.
        db.execute("PRAGMA synchronous = EXTRA")
        db.execute("PRAGMA fullfsync = ON")
    except sqlite3.Error:
        db.close()
        raise
    return db


def _create(path: Path) -> bool:
    """Links a finished file into place, which fails if a rival was first: then False."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        db.executescript(_SCHEMA)
        db.execute("INSERT INTO ledger (identity) VALUES (?)", [secrets.token_hex(16)])
        contents = db.serialize()
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".dp4sql-", suffix=".tmp")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(descriptor)
        # The first commit syncs the folder, and with it this link.
        os.link(draft, path)
    except FileExistsError:
        return False
    finally:
        Path(draft).unlink()
    return True
