"""Lists the tables and columns of files that nobody has declared yet. It reads every row."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import identifier
from dp4sql.engines.files import folder
from dp4sql.engines.files.faults import fetch
from dp4sql.engines.files.grid import drop_fillers, ends_in_total
from dp4sql.engines.files.inference import propose
from dp4sql.engines.files.names import matches, plain
from dp4sql.engines.files.spelling import Spelling
from dp4sql.engines.files.workbook import sheet_names
from dp4sql.engines.snapshot import UnreadableSource
from dp4sql.errors import DataError
from dp4sql.limits import MAX_SCALE
from dp4sql.model.schema import Format, Kind

_PARQUET_KINDS = {
    r"U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER": Kind.INTEGER,
    r"DECIMAL\(\d+,\d+\)": Kind.DECIMAL,
    r"FLOAT|DOUBLE": Kind.FLOAT,
    r"VARCHAR|UUID": Kind.TEXT,
    r"BOOLEAN": Kind.BOOLEAN,
    r"DATE": Kind.DATE,
    r"TIMESTAMP[\w ]*": Kind.TIMESTAMP,
}


@dataclass(frozen=True)
class FoundColumn:
    name: str
    kind: Kind | None
    """None if it cannot be read. The note says why."""
    scale: int = 0
    has_nulls: bool = False
    note: str = ""


@dataclass(frozen=True)
class FoundTable:
    name: str
    source: str | None
    columns: list[FoundColumn]
    settings: dict[str, Any] = field(default_factory=dict)
    """The table's `format`."""
    problem: str | None = None
    """Why it has no columns. It quotes no data."""


def discover(location: Path) -> list[FoundTable]:
    """`location` is a folder or one file, and serves as `database:` as it is."""
    try:
        listed = folder.entries(location) if location.is_dir() else [location]
        location.stat()
        listed = [entry for entry in listed if folder.parts(entry)]
    except OSError as error:
        raise DataError(f"cannot read {location}: {error.strerror}\n  Check the path.") from None
    tables: dict[str, FoundTable] = {}
    for entry in listed:
        is_alone = len(matches(plain(folder.stem(entry)), [folder.stem(e) for e in listed])) == 1
        for wanted, source, sheet in _tables_in(entry, is_whole=entry == location):
            name = base = plain(wanted) or "data"
            while name.casefold() in tables:
                name = f"{base}_{int(name.removeprefix(base)[1:] or 1) + 1}"
            needs_source = name != plain(wanted) or not is_alone or "#" in source
            found = _table(entry, sheet, name, source if needs_source else None)
            tables[name.casefold()] = found
    return list(tables.values())


def _tables_in(entry: Path, is_whole: bool) -> Iterator[tuple[str, str, str | None]]:
    """Each one's name, `source` and sheet."""
    if not folder.is_workbook(entry):
        yield folder.stem(entry), entry.name, None
        return
    try:
        sheets = sheet_names(entry)
    except DataError:
        yield folder.stem(entry), entry.name, ""  # Reading it will give the reason.
        return
    for sheet in sheets:
        if is_whole:
            yield sheet, sheet, sheet
        elif len(sheets) == 1:
            yield folder.stem(entry), entry.name, sheet
        else:
            yield sheet, f"{entry.name}#{sheet}", sheet


def _table(entry: Path, sheet: str | None, name: str, source: str | None) -> FoundTable:
    with closing(Session(folder.readable_paths(folder.parts(entry)))) as session:
        try:
            if folder.is_parquet(entry):
                return FoundTable(name, source, _parquet_columns(session, entry))
            return FoundTable(name, source, *_spelt_columns(session, entry, sheet))
        except UnreadableSource as error:
            return FoundTable(name, source, [], problem=str(error).replace("\n  ", ". "))


def _spelt_columns(
    session: Session, file: Path, sheet: str | None
) -> tuple[list[FoundColumn], dict[str, Any]]:
    settings: dict[str, Any] = {}
    grid = folder.load_grid(session, file, sheet, Format(), ())
    drop_fillers(session, grid, keep_blank=False)
    if ends_in_total(session, grid):
        settings["footer_rows"] = 1
        grid = folder.load_grid(session, file, sheet, Format(footer_rows=1), ())
        drop_fillers(session, grid, keep_blank=False)
    columns: list[FoundColumn] = []
    spellings: list[Spelling] = []
    for place, header in enumerate(grid.names):
        if unnamed := _unnamed(place, grid.names):
            columns += [unnamed] if header else []
            continue
        found = propose(session, grid, place, Format())
        columns.append(
            FoundColumn(plain(header), found.kind, found.scale, found.has_nulls, found.note)
        )
        spellings += [found.spelling] if found.spelling else []
        if found.marker is not None:
            settings["nulls"] = []
    # Written down, a spelling no longer depends on private rows.
    for key, value in (item for s in spellings if s.is_inferred for item in s.settings.items()):
        if all(other.settings.get(key, value) == value for other in spellings):
            settings[key] = value
    return columns, settings


def _parquet_columns(session: Session, entry: Path) -> list[FoundColumn]:
    relation = folder.parquet_sql(entry)
    described = fetch(session, f"DESCRIBE FROM {relation}", entry.name)
    names = [str(row[0]) for row in described]
    columns = []
    for place, stored in enumerate(str(row[1]) for row in described):
        kind = next((k for p, k in _PARQUET_KINDS.items() if re.fullmatch(p, stored)), None)
        name, value = plain(names[place]), identifier(names[place])
        if (unnamed := _unnamed(place, names)) or kind is None:
            columns.append(unnamed or FoundColumn(name, None, note=f"{stored} is not supported"))
            continue
        scale = int(stored[:-1].split(",")[1]) if kind is Kind.DECIMAL else 0
        missing = f"{value} IS NULL" + (f" OR NOT ISFINITE({value})" if kind is Kind.FLOAT else "")
        nulls = fetch(session, f"SELECT 1 FROM {relation} WHERE {missing} LIMIT 1", entry.name)
        columns.append(FoundColumn(name, kind, min(scale, MAX_SCALE), bool(nulls)))
    return columns


def _unnamed(place: int, names: list[str]) -> FoundColumn | None:
    name = plain(names[place])
    if name and matches(name, names) == [place]:
        return None
    note = "its name is like another column's, or has no letters; rename it in the file"
    return FoundColumn(f"{name or 'column'}_{place + 1}", None, note=note)
