"""A copy of a ledger that may be in use."""

import sqlite3
from contextlib import closing
from pathlib import Path

from dp4sql.errors import ConfigError
from dp4sql.ledger import totals
from dp4sql.ledger.file import LedgerFile, latest_entry, save_copy


def back_up(ledger: Path, copy: Path) -> int:
    """Returns how many entries the copy holds. A damaged ledger is not copied."""
    if not ledger.exists():
        raise ConfigError(f"there is no ledger at {ledger}\n  The first query creates it.")
    with closing(LedgerFile(ledger)) as file:
        with file.transaction(write=True):
            pass  # Upgrades an old format, which the checks below cannot read.
        with file.transaction(write=False) as db:
            _check(db)
            try:
                save_copy(db, copy)
            except (OSError, sqlite3.Error) as error:
                reason = getattr(error, "strerror", None) or error
                raise ConfigError(
                    f"cannot write {copy}: {reason}\n"
                    "  Name a new file, in a folder that exists and has room."
                ) from None
            return latest_entry(db)


def _check(db: sqlite3.Connection) -> None:
    if db.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
        raise totals.Damaged("SQLite finds faults in it")
    totals.check_all(db)
