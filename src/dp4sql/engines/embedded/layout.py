"""Finds the files that hold the data, and tells when they change."""

import os
import time
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from dp4sql.engines.files import folder
from dp4sql.engines.files.forms import Form, form_of
from dp4sql.engines.files.parts import contents
from dp4sql.errors import DataError
from dp4sql.model.schema import Schema

_SECOND = 10**9
_FINE_TICK = _SECOND // 50
_COARSE_TICK = 2 * _SECOND
_SQLITE_LOG = "-wal"


class Stamp(NamedTuple):
    target: str
    inode: int = 0
    size: int = 0
    modified: int = 0
    changed: int = 0
    """It cannot be set back, as the modification time can."""


class Layout(NamedTuple):
    """Two layouts are equal for as long as no file has been touched."""

    database: Path | None
    """A DuckDB or SQLite file."""
    by_table: Mapping[str, tuple[Path, ...]]
    """Otherwise, the entries that could be each table's."""
    stamps: Mapping[Path, Stamp]

    def stamps_of(self, table: str) -> list[Stamp]:
        entries = self.by_table.get(table, ())
        return [
            stamp
            for file, stamp in self.stamps.items()
            if self.database or any(map(file.is_relative_to, entries))
        ]


def layout(location: Path | None, tables: Schema) -> Layout:
    if location is None:
        return Layout(None, dict.fromkeys(tables, ()), {})
    try:
        if not location.is_file():
            listed = folder.entries(location)
            by_table = {n: folder.holders(t, location, listed) for n, t in tables.items()}
        elif form_of(location.name) is Form.WORKBOOK:
            by_table = dict.fromkeys(tables, (location,))
        elif form_of(location.name):
            by_table = {
                name: (location,) if folder.is_named(table, location) else ()
                for name, table in tables.items()
            }
        else:
            logs = (Path(f"{location.resolve()}{suffix}") for suffix in (".wal", _SQLITE_LOG))
            return Layout(location, {}, _stamps([location, *logs]))
        files = (f for found in by_table.values() for entry in found for f in _watched(entry))
        return Layout(None, by_table, _stamps(files))
    except OSError as error:
        raise DataError(
            f"cannot read the database at {location}: {error.strerror}\n"
            "  Set `database:` to a DuckDB or SQLite file, a workbook, or a folder of files."
        ) from None


def _watched(entry: Path) -> list[Path]:
    try:
        return contents(entry).watched
    except OSError:
        return [entry]  # Only the queries that need it should fail.


def settle(found: Layout) -> bool:
    """Whether any write from now on will change a stamp. It waits a moment to make that so.

    A file written twice within one tick of its file system's clock can keep its stamp.
    """
    now = time.time_ns()
    wait = max((_unsettled(stamp, now) for stamp in found.stamps.values()), default=0)
    if wait > _FINE_TICK:
        return False
    time.sleep(wait / _SECOND)
    return True


def is_being_logged(found: Layout) -> bool:
    """SQLite shows a commit to readers only some time after it has written the log."""
    recently = time.time_ns() - _COARSE_TICK
    return any(
        file.name.endswith(_SQLITE_LOG) and stamp.modified > recently
        for file, stamp in found.stamps.items()
    )


def _unsettled(stamp: Stamp, now: int) -> int:
    latest = stamp.changed or stamp.modified
    tick = _FINE_TICK if latest % (_SECOND // 100) else _COARSE_TICK
    # A time well ahead of the clock was not set by a write just now.
    return max(latest + tick - now, 0) if latest < now + _COARSE_TICK else 0


def _stamps(files: Iterable[Path]) -> dict[Path, Stamp]:
    real = cache(os.path.realpath)

    def target(file: Path) -> str:
        is_plain = file.name not in ("", "..") and not os.path.islink(file)  # noqa: PTH114
        return os.path.join(real(file.parent), file.name) if is_plain else real(file)  # noqa: PTH118

    return {file: _stamp(file, target(file)) for file in files}


def _stamp(file: Path, target: str) -> Stamp:
    """Blank if the file is out of reach: only the queries that need it should fail."""
    blank = Stamp(target)
    try:
        found = file.stat()
    except OSError:
        return blank
    stamp = Stamp(blank.target, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)
    if file.name.endswith(_SQLITE_LOG):
        # Merely reading makes an empty log, or sets the owner of one.
        return stamp._replace(changed=0) if found.st_size else blank
    return stamp
