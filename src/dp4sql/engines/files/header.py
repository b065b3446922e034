"""Finds the row that names the columns, among the first rows of a file or a sheet."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.header_guess import Cells, filled, guess_header, units_below
from dp4sql.engines.files.names import matches
from dp4sql.engines.snapshot import UnreadableSource
from dp4sql.model.schema import Format

SEARCHED_ROWS = 100


class Header(NamedTuple):
    delimiter: str
    place: int
    """The number of rows above it, or -1 if the policy file names the columns instead."""
    names: list[str]
    units_rows: int = 0


class NoHeader(UnreadableSource):
    """No row is sure to be the header, and one that is not would put a person into the draft."""


def find_header(
    readings: Mapping[str, Sequence[Cells]], declared: Collection[str], format: Format, title: str
) -> Header:
    """`readings` has the first rows as each delimiter splits them, the likeliest first."""
    row = format.header_row
    candidates = [
        Header(delimiter, place, [(cell or "").strip() for cell in cells])
        for delimiter, rows in readings.items()
        for place, cells in enumerate(rows)
        if any(cells) and row in (None, place + 1)
    ]
    if format.header:
        return _given(candidates, format, next(iter(readings)))
    found = _by_names(candidates, declared) if declared else _by_look(candidates, row, title)
    if found is None:
        raise fault(
            f"cannot find the column names in {title}",
            f"One of its first {SEARCHED_ROWS} rows must name the columns. If one does, set "
            "`delimiter` or `header_row` under `format:`. If none does, list them as `header`.",
        )
    rows, width = readings[found.delimiter], filled(found.names)
    above = sum(width for cells in rows[: found.place] if filled(cells) >= width)
    if row is None and width > 1 and above > 2:
        if not declared:
            raise NoHeader(f"{title} has rows that look like data above what may be its header")
        raise fault(
            f"{title} has rows above its header that look like data",
            "Move the header to the top, or skip them with `header_row` under `format:`.",
            f"The header is row {found.place + 1}.",
        )
    if declared or format.units_rows is not None:
        return found._replace(units_rows=format.units_rows or 0)
    return found._replace(units_rows=units_below(rows[found.place + 1 :]))


def _given(candidates: list[Header], format: Format, likeliest: str) -> Header:
    """The first row alone chooses the delimiter. A row of another width is then an error."""
    names = list(format.header or ())
    fitting = (h for h in sorted(candidates, key=lambda h: h.place) if len(h.names) == len(names))
    delimiter = next((header.delimiter for header in fitting), likeliest)
    return Header(delimiter, (format.header_row or 0) - 1, names, format.units_rows or 0)


def _by_names(candidates: list[Header], declared: Collection[str]) -> Header | None:
    best, most = None, 0
    for header in sorted(candidates, key=lambda header: header.place):
        named = sum(bool(matches(name, header.names)) for name in declared)
        if named > most:
            best, most = header, named
        if most == len(declared):
            break
    return best


def _by_look(candidates: list[Header], row: int | None, title: str) -> Header | None:
    """Among the rows of the width that most rows have."""
    shapes = [(h.delimiter, len(h.names)) for h in candidates if len(h.names) > 1]
    shape = max(shapes, key=lambda shape: (shapes.count(shape), shape[1]), default=None)
    shape = shape or next(((h.delimiter, 1) for h in candidates), None)
    rows = [header for header in candidates if (header.delimiter, len(header.names)) == shape]
    if not rows or row is not None:
        return next(iter(rows), None)
    if (place := guess_header([header.names for header in rows])) is None:
        raise NoHeader(f"{title} has no clear header, and its first row may be somebody's data")
    return rows[place]
