"""Finds the files that hold the data, and tells when they change."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from dp4sql.errors import DataError

SUFFIXES = (".csv", ".parquet")


class Layout(NamedTuple):
    """Two layouts are equal for as long as no file has been touched."""

    database: Path | None
    by_table: Mapping[str, tuple[Path, ...]]
    """In a folder: the entries that could be each table's."""
    stamps: Mapping[Path, tuple[int, ...]]


def layout(location: Path, tables: Iterable[str]) -> Layout:
    try:
        if location.is_file():
            return Layout(location, {}, _stamps([location, Path(f"{location.resolve()}.wal")]))
        entries = sorted(location.iterdir())
        by_table = {name: tuple(e for e in entries if _holds(e, name)) for name in tables}
        files = (file for found in by_table.values() for entry in found for file in parts(entry))
        return Layout(None, by_table, _stamps(files))
    except OSError as error:
        raise DataError(
            f"cannot read the database at {location}: {error.strerror}\n"
            "  Set `database:` to a DuckDB file, or to a folder with one file for each table."
        ) from None


def parts(entry: Path) -> list[Path]:
    """A table is one file, or a folder of Parquet files."""
    if not entry.is_dir():
        return [entry]
    # Writers keep their unfinished work under names that start with a dot or an underscore.
    return sorted(
        file
        for file in entry.rglob("*.parquet")
        if file.is_file()
        and not any(n.startswith((".", "_")) for n in file.relative_to(entry).parts)
    )


def csv_header(file: Path) -> list[str]:
    """The first line's names in lower case. DuckDB would quietly rename one that is repeated."""
    try:
        with file.open(encoding="utf-8-sig", errors="replace", newline="") as lines:
            return [name.strip().lower() for name in next(csv.reader(lines), [])]
    except (OSError, csv.Error):
        return []


def _holds(entry: Path, table: str) -> bool:
    name = entry.name.lower()
    if name == table.lower():
        return entry.is_dir() and bool(parts(entry))
    return any(name == table.lower() + suffix for suffix in SUFFIXES)


def _stamps(files: Iterable[Path]) -> dict[Path, tuple[int, ...]]:
    return {file: _stamp(file) for file in files}


def _stamp(file: Path) -> tuple[int, ...]:
    """Empty if the file is out of reach: only the queries that need it should fail."""
    try:
        found = file.stat()
    except OSError:
        return ()
    # The change time cannot be set back, as the modification time can.
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
