"""Lists the columns of one table that nobody has declared yet, with a type for each."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import identifier
from dp4sql.engines.files import columnar
from dp4sql.engines.files.cells import load_cells
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.folder import Holder
from dp4sql.engines.files.forms import Form
from dp4sql.engines.files.grid import Grid, Origin, load_rows
from dp4sql.engines.files.header import NoHeader
from dp4sql.engines.files.inference import Proposal, is_plainly, propose
from dp4sql.engines.files.likeness import is_name
from dp4sql.engines.files.names import matches, plain
from dp4sql.engines.files.parts import Partitions, refuse_other_tables
from dp4sql.engines.files.spelling import Spelling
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
_NESTED = "it is nested; give each field that is needed a column of its own"


@dataclass(frozen=True)
class FoundColumn:
    name: str
    kind: Kind | None
    """None if it cannot be read. The note says why."""
    scale: int = 0
    has_nulls: bool = False
    note: str = ""
    is_blank: bool = False
    """It has no value to tell its type by."""


class Found(NamedTuple):
    columns: list[FoundColumn]
    settings: dict[str, Any]
    notes: list[str]


def find_columns(
    session: Session, holder: Holder, sheet: str | None, given: Mapping[str, Any]
) -> Found:
    if holder.form.has_header:
        return _spelt_columns(session, holder, sheet, dict(given))
    if "header" in given:
        raise fault(f"{holder.title} names its own columns", "Rename them in the file.")
    if holder.form not in (Form.PARQUET, Form.ARROW):
        spelt = _spelt_columns(session, holder, sheet, dict(given))
        spelt.settings.pop("header_row", None)  # It only vouched for the names.
        return spelt
    with columnar.opened(session, holder) as found:
        by_file = columnar.columns_by_file(session, found.files, holder.title)
        refuse_other_tables(holder.title, by_file)
        return Found(_stored_columns(session, found, holder.title, bool(given)), {}, [])


def _spelt_columns(
    session: Session, holder: Holder, sheet: str | None, settings: dict[str, Any]
) -> Found:
    grid = load_cells(session, holder, sheet, Format(**settings), {})
    notes = list(grid.notes)
    if "header" in settings and grid.delimiter not in ("", ","):
        settings["delimiter"] = grid.delimiter
    if grid.units_rows:
        settings["units_rows"] = grid.units_rows
        notes.append("The row below the header is left out, since it seems to give units.")
    if any(grid.totals):
        if not all(grid.totals):
            raise fault(f"only some files of {grid.title} end in a total", "Remove those rows.")
        settings["footer_rows"] = 1
        notes.append("The last row is left out, since it seems to be a total.")
        grid = load_cells(session, holder, sheet, Format(**settings), {})
    columns: list[FoundColumn] = []
    spellings: list[Spelling] = []
    for place, header in enumerate(grid.names):
        if grid.origins.get(place, Origin()).is_nested:
            columns.append(FoundColumn(plain(header), None, note=_NESTED))
            continue
        found, unnamed = propose(session, grid, place, Format()), _unnamed(place, grid.names)
        if unnamed:
            columns += [unnamed] if header or not found.is_blank else []
            continue
        columns.append(_column(header, found))
        spellings += [found.spelling] if found.spelling else []
        if found.marker is not None:
            settings["nulls"] = []
    # Written down, a spelling no longer depends on private rows.
    for key, value in (item for s in spellings if s.is_inferred for item in s.settings.items()):
        if all(other.settings.get(key, value) == value for other in spellings):
            settings[key] = value
    return Found(columns, settings, notes)


def _column(header: str, found: Proposal) -> FoundColumn:
    return FoundColumn(
        plain(header), found.kind, found.scale, found.has_nulls, found.note, found.is_blank
    )


def _stored_columns(
    session: Session, found: columnar.Columnar, title: str, is_vouched: bool
) -> list[FoundColumn]:
    described = fetch(session, f"DESCRIBE FROM {found.relation}", title)
    names = [str(row[0]) for row in described]
    # So it is with a file that was made from a CSV without a header.
    if not is_vouched and not all(is_name(n) or re.fullmatch(r"\d{1,4}", n) for n in names):
        raise NoHeader(f"the column names of {title} look like somebody's data")
    columns = []
    first_partition = len(names) - len(found.partitions.names)
    for place, stored in enumerate(str(row[1]) for row in described):
        kind = next((k for p, k in _PARQUET_KINDS.items() if re.fullmatch(p, stored)), None)
        name, value = plain(names[place]), identifier(names[place])
        if (unnamed := _unnamed(place, names)) is None and stored == '"NULL"':
            columns.append(FoundColumn(name, Kind.TEXT, has_nulls=True, is_blank=True))
        elif unnamed or kind is None:
            # A nested type spells out its fields, whose names may be data.
            is_nested = stored.endswith((")", "]"))
            note = _NESTED if is_nested else f"{stored} is not supported"
            columns.append(unnamed or FoundColumn(name, None, note=note))
        elif place >= first_partition:
            columns.append(_partition(session, found.partitions, place - first_partition, title))
        else:
            scale = int(stored[:-1].split(",")[1]) if kind is Kind.DECIMAL else 0
            missing = f"{value} IS NULL" + f" OR NOT ISFINITE({value})" * (kind is Kind.FLOAT)
            nulls = fetch(session, f"SELECT 1 FROM {found.relation} WHERE {missing} LIMIT 1", title)
            columns.append(FoundColumn(name, kind, min(scale, MAX_SCALE), bool(nulls)))
    return columns


def _partition(session: Session, partitions: Partitions, at: int, title: str) -> FoundColumn:
    """Beside columnar files it is read as stored text is, with no spelling to settle."""
    name, cells = partitions.names[at], [row[at] for row in partitions.rows]
    load_rows(session, ([cell] for cell in cells), 1, title)
    grid = Grid(title, [name], ",", origins={0: Origin()})
    found = propose(session, grid, 0, Format())
    if found.kind is Kind.TEXT or not is_plainly(session, grid, 0, found.kind):
        found = Proposal(Kind.TEXT, has_nulls=None in cells)
    return _column(name, found)


def _unnamed(place: int, names: list[str]) -> FoundColumn | None:
    name = plain(names[place])
    if name and matches(name, names) == [place]:
        return None
    note = "its name is like another column's, or has no letters; rename it in the file"
    return FoundColumn(f"{name or 'column'}_{place + 1}", None, note=note)
