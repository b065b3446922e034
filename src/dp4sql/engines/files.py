"""Finds the files that hold the data, and tells when they change."""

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
            log = location.with_name(f"{location.name}.wal")
            return Layout(location, {}, _stamps([location, log] if log.exists() else [location]))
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
    return sorted(entry.glob("*.parquet")) if entry.is_dir() else [entry]


def _holds(entry: Path, table: str) -> bool:
    name = entry.name.lower()
    if name == table.lower():
        return entry.is_dir() and bool(parts(entry))
    return any(name == table.lower() + suffix for suffix in SUFFIXES)


def _stamps(files: Iterable[Path]) -> dict[Path, tuple[int, ...]]:
    # The change time cannot be set back, as the modification time can.
    stats = {file: file.stat() for file in files}
    return {file: (s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for file, s in stats.items()}
