"""The ledger's SQLite file: its creation, and transactions on it."""

import logging
import os
import sqlite3
import stat
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from dp4sql.errors import ConfigError
from dp4sql.ledger import formats
from dp4sql.ledger.formats import APPLICATION_ID, FORMAT_VERSION
from dp4sql.ledger.totals import Damaged

LOCK_TIMEOUT_SECONDS = 60.0
_LARGEST_IDLE_JOURNAL = 2**20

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
    """Holds no lock and no page between transactions, so that it sees the file as it is now.

    It uses a rollback journal. A write-ahead log would sync less often, but the file alone would
    then lack the latest charges, and a copy or a move of it would quietly forget them.
    """

    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))
        # Threads queue here, where SQLite would have them sleep and retry.
        self._turn = threading.Lock()
        self._is_closed = False
        self._db: sqlite3.Connection | None = None
        self._process = os.getpid()
        self._identity: str | None = None
        self._last_entry = 0
        with self._explained():
            self._create_if_missing()
            self._inode = self.path.stat().st_ino

    def close(self) -> None:
        with self._turn:
            self._is_closed = True
            if self._db and self._process == os.getpid():
                with suppress(ConfigError, OSError, sqlite3.Error):
                    self._check_in_place()
                    # Removes the idle journal, unless another process is writing.
                    self._db.execute("PRAGMA busy_timeout = 0")
                    self._db.execute("PRAGMA journal_mode = DELETE")
            self._disconnect()

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[sqlite3.Connection]:
        """Commits durably if the block ends well, and otherwise changes nothing."""
        with self._turn, self._explained():
            if self._is_closed:
                raise self.error("is closed", "Connect again.")
            self._check_in_place()
            try:
                db = self._connection()
                # SQLite would trust its cache after a write by anything but SQLite.
                db.execute("PRAGMA shrink_memory")
                db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                self._check_contents(db, write=write)
                yield db
                last_entry = latest_entry(db)
                self._check_in_place()
                db.execute("COMMIT")
                self._last_entry = last_entry
            except BaseException:
                self._disconnect()
                raise

    def error(self, reason: str, remedy: str = _RESTORE) -> ConfigError:
        return ConfigError(f"the ledger {self.path} {reason}\n  {remedy}")

    def _connection(self) -> sqlite3.Connection:
        if self._process != os.getpid():
            self._process = os.getpid()
            self._disconnect()  # A connection must not be used across a fork.
        self._db = self._db or _connect(self.path)
        return self._db

    def _disconnect(self) -> None:
        db, self._db = self._db, None
        if db:
            try:
                # A cursor that a traceback still holds would keep a closed connection's locks.
                with suppress(sqlite3.Error):
                    db.rollback()
            finally:
                db.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            raise self.error(*_FAILURES.get(primary_code, ("is corrupt",))) from error
        except Damaged as error:
            raise self.error(f"is corrupt: {error}") from error
        except OSError as error:
            remedy = "Check its folder's permissions and free space, or set `ledger:` elsewhere."
            raise self.error(f"cannot be used: {error.strerror}", remedy) from error

    def _check_in_place(self) -> None:
        try:
            found = self.path.stat()
        except (FileNotFoundError, NotADirectoryError):
            raise self.error("was deleted or moved while in use", "Put it back.") from None
        if not stat.S_ISREG(found.st_mode):
            raise self.error("is not a file", "Set `ledger:` to the path of a file.")
        if found.st_ino != self._inode:
            raise self._replaced()

    def _check_contents(self, db: sqlite3.Connection, *, write: bool) -> None:
        """A first transaction that writes also upgrades an old format."""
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
        if version < FORMAT_VERSION and self._identity is not None:
            raise self._replaced()
        if version < FORMAT_VERSION and write:
            formats.upgrade(db, version)
        self._identity = row[0]

    def _replaced(self) -> ConfigError:
        return self.error(
            "was replaced while in use",
            "Make sure that it is the latest copy, and then connect again.",
        )

    def _create_if_missing(self) -> None:
        journal = Path(f"{self.path}-journal")
        # In this order, the journal cannot be that of a ledger which a rival has just created.
        had_journal = _is_unfinished(journal)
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


def _is_unfinished(journal: Path) -> bool:
    """Between writes, a journal starts with zeros."""
    try:
        with journal.open("rb") as file:
            return any(file.read(1))
    except (FileNotFoundError, NotADirectoryError):
        return False


def _connect(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(
        f"{path.as_uri()}?mode=rw",
        uri=True,
        timeout=LOCK_TIMEOUT_SECONDS,
        isolation_level=None,
        check_same_thread=False,
    )
    try:
        db.execute("PRAGMA synchronous = EXTRA")
        db.execute("PRAGMA fullfsync = ON")
        # Another program's database is left as it is.
        if db.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID:
            # A commit zeroes the journal's header and syncs that: cheaper than removing the file.
            db.execute("PRAGMA journal_mode = PERSIST")
            db.execute(f"PRAGMA journal_size_limit = {_LARGEST_IDLE_JOURNAL}")
    except BaseException:
        db.close()
        raise
    return db


def _create(path: Path) -> bool:
    """False if a rival was first."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        formats.create(db)
        try:
            save_copy(db, path)
        except FileExistsError:
            return False
    return True


def save_copy(db: sqlite3.Connection, path: Path) -> None:
    """Links a finished file into place, which fails if the name is taken."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".dp4sql-", suffix=".tmp")
    try:
        try:
            with closing(sqlite3.connect(draft)) as copy:
                copy.execute("PRAGMA journal_mode = OFF")
                db.backup(copy)
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        os.link(draft, path)
    finally:
        Path(draft).unlink()
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
