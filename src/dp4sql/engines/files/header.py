"""Finds the row that names the columns, among the first rows of a file or a sheet."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.names import matches

SEARCHED_ROWS = 100

Cells: TypeAlias = Sequence[str | None]


class Header(NamedTuple):
    delimiter: str
    place: int
    """The number of rows above it."""
    names: list[str]


def find_header(
    readings: Mapping[str, Sequence[Cells]], declared: Collection[str], row: int | None, title: str
) -> Header:
    """`readings` has the first rows as each delimiter splits them, the likeliest first."""
    candidates = [
        Header(delimiter, place, [(cell or "").strip() for cell in cells])
        for delimiter, rows in readings.items()
        for place, cells in enumerate(rows)
        if any(cells) and row in (None, place + 1)
    ]
    found = _by_names(candidates, declared) if declared else _by_shape(candidates)
    if found is None:
        raise fault(
            f"cannot find the column names in {title}",
            f"One of its first {SEARCHED_ROWS} rows must name the columns. "
            "If one does, set `delimiter` or `header_row` under `format:`.",
        )
    above = readings[found.delimiter][: found.place]
    width = _filled(found.names)
    if row is None and width > 1 and sum(width for r in above if _filled(r) >= width) > 2:
        raise fault(
            f"{title} has rows above its header that look like data",
            "Move the header to the top, or skip them with `header_row` under `format:`.",
            f"The header is row {found.place + 1}.",
        )
    return found


def _by_names(candidates: list[Header], declared: Collection[str]) -> Header | None:
    best, most = None, 0
    for header in sorted(candidates, key=lambda header: header.place):
        named = sum(bool(matches(name, header.names)) for name in declared)
        if named > most:
            best, most = header, named
        if most == len(declared):
            break
    return best


def _by_shape(candidates: list[Header]) -> Header | None:
    """The first well-filled row of the width that most rows have."""
    shapes = Counter((h.delimiter, len(h.names)) for h in candidates if len(h.names) > 1)
    shape = max(shapes, key=lambda shape: (shapes[shape], shape[1]), default=None)
    rows = [h for h in candidates if shape in (None, (h.delimiter, len(h.names)))]
    most = max((_filled(header.names) for header in rows), default=0)
    enough = max(most - 1, min(most, 2))
    first = next((header for header in rows if _filled(header.names) >= enough), None)
    is_named = first and any(letter.isalpha() for letter in "".join(first.names))
    return first if is_named else None


def _filled(cells: Cells) -> int:
    return sum(map(bool, cells))
