"""Lists the tables of files that nobody has declared yet, and whatever else is there."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.files import folder
from dp4sql.engines.files.discover_columns import FoundColumn, find_columns
from dp4sql.engines.files.forms import Form, form_of, stem
from dp4sql.engines.files.header import NoHeader
from dp4sql.engines.files.lakes import refuse_lakes
from dp4sql.engines.files.likeness import is_name
from dp4sql.engines.files.names import matches, plain
from dp4sql.engines.files.parts import contents, is_hidden, is_partition
from dp4sql.engines.files.workbook import empty_sheets, sheet_names
from dp4sql.errors import DataError

_UNKNOWN = "its suffix is not that of text, JSON, a workbook, Parquet, Arrow, Stata or SPSS"
_DEFAULT_SHEET = re.compile(r"(Sheet|Tabelle|Feuil|Hoja|Foglio|Blad) ?\d*")
_MOST_NAMED = 5

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class FoundTable:
    name: str
    source: str | None
    columns: list[FoundColumn]
    settings: dict[str, Any] = field(default_factory=dict)
    """The table's `format`."""
    notes: list[str] = field(default_factory=list)
    problem: str | None = None
    """Why it has no columns. It quotes no data."""


class _Place(NamedTuple):
    name: str
    source: str
    entry: Path
    sheet: str | None = None
    problem: str | None = None


def discover(location: Path, given: Mapping[str, Settings] | None = None) -> list[FoundTable]:
    """`location` is a folder or one file, and serves as `database:` as it is.

    `given` has what the curator knows of the `format` of some tables. Every row is read.
    """
    try:
        places, skipped = _places(location)
    except OSError as error:
        raise DataError(f"cannot read {location}: {error.strerror}\n  Check the path.") from None
    stems = [stem(folder.name_of(entry)) for entry in {place.entry for place in places}]
    tables: dict[str, FoundTable] = {}
    unused = dict(given or {})
    for place in places:
        name = base = plain(place.name) or "data"
        while name.casefold() in tables:
            name = f"{base}_{int(name.removeprefix(base)[1:] or 1) + 1}"
        is_alone = len(matches(plain(stem(folder.name_of(place.entry))), stems)) == 1
        is_plain = name == plain(place.name) and is_alone and "#" not in place.source
        source = None if is_plain and place.source != "." else place.source
        said = next((key for key in unused if matches(key, [name, place.source])), None)
        tables[name.casefold()] = _table(place, name, source, unused.pop(said or "", {}))
    if unused:
        known = ", ".join(table.name for table in tables.values()) or "none"
        raise DataError(f"--header names no table: {', '.join(unused)}\n  The tables are {known}.")
    others = (FoundTable(name, None, [], problem=reason) for name, reason in skipped.items())
    return [*tables.values(), *(table for table in others if table.name.casefold() not in tables)]


def _places(location: Path) -> tuple[list[_Place], dict[str, str]]:
    """Where tables may be, and why each other name is skipped."""
    location.stat()
    if not location.is_dir():
        if not form_of(location.name):
            raise DataError(f"cannot read {location.name}: {_UNKNOWN}\n  Rename or convert it.")
        return list(_tables_in(location, is_whole=True)), {}
    name = folder.name_of(location)
    refuse_lakes(name, [location])
    listed = folder.entries(location)
    if folder.is_one_table(listed):
        # It may be one partition of a larger table.
        return [_Place("data" if is_partition(name) else name, ".", location)], {}
    places: list[_Place] = []
    skipped = {}
    for entry in sorted(location.iterdir()):
        if entry.name.startswith((".", "~$")) or ".ledger" in entry.name:
            continue
        if entry.is_dir() and is_partition(entry.name):
            reason = "partitions lie beside other tables; move them into a folder of their own"
            skipped[f"{entry.name.partition('=')[0]}=…"] = reason
        elif "@" in entry.name and not is_name(entry.name):
            skipped["…@…"] = (
                "files are named after e-mail addresses; give them a folder of their own"
            )
        elif entry in listed:
            places += _tables_in(entry, is_whole=False)
        elif not is_hidden(entry.name):
            skipped[entry.name] = _UNKNOWN
    # A table that can be read has the first claim to a name.
    return sorted(places, key=lambda place: bool(place.problem)), skipped


def _tables_in(entry: Path, is_whole: bool) -> Iterator[_Place]:
    name = stem(entry.name)
    if form_of(entry.name) is not Form.WORKBOOK or entry.is_dir():
        yield _Place(name, entry.name, entry)
        return
    try:
        sheets, empty = sheet_names(entry), empty_sheets(entry)
    except DataError as error:
        yield _Place(name, entry.name, entry, problem=_one_line(error))
        return
    unnamed = list(filter(_DEFAULT_SHEET.fullmatch, sheets))
    for sheet in sheets:
        if is_whole:
            yield _Place(sheet, sheet, entry, sheet)
        elif len(sheets) == 1:
            yield _Place(name, entry.name, entry, sheet)
        else:
            wanted = name if unnamed == [sheet] else sheet
            yield _Place(wanted, f"{entry.name}#{sheet}", entry, sheet)
    for sheet in empty:
        yield _Place(sheet, sheet, entry, problem=f"this sheet of {entry.name} is empty")


def _table(place: _Place, name: str, source: str | None, given: Settings) -> FoundTable:
    if place.problem:
        return FoundTable(name, source, [], problem=place.problem)
    try:
        holder = folder.holder(place.entry)
        with closing(Session(folder.readable_paths(holder.parts))) as session:
            columns, settings, notes = find_columns(session, holder, place.sheet, given)
        return FoundTable(name, source, columns, settings, [*notes, *_unread(place.entry)])
    except NoHeader as error:
        problem = f"{error}. If they are not, run `init` with `--header {name}=1`."
        if holder.form.has_header:
            problem = (
                f"{error}. If row 1 names the columns, run `init` with `--header {name}=1`. "
                f"If no row does, name them, as in `--header {name}=id,name,age`."
            )
    except DataError as error:
        problem = _one_line(error)
    return FoundTable(name, source, [], problem=problem)


def _unread(entry: Path) -> Iterator[str]:
    """A path inside a table's folder may be a value of its rows, so few are shown."""
    if not (others := contents(entry).others):
        return
    shown = [
        other.name
        for other in others
        if other.parent == entry and is_name(other.name) and not is_partition(other.name)
    ]
    named = f" ({', '.join(shown)})" if shown and len(others) <= _MOST_NAMED else ""
    yield f"Of the entries in its folder, {len(others)}{named} are left out: links or other forms."


def _one_line(error: DataError) -> str:
    reason, _, remedy = str(error).partition("\n  ")
    return f"{reason}. {' '.join(getattr(error, 'detail', remedy).split())}".strip()
