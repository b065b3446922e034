"""Reads the sheets of a workbook."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import TypeVar

from python_calamine import CalamineWorkbook

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.grid import Grid, below, load_rows, stored_number
from dp4sql.engines.files.header import SEARCHED_ROWS, find_header
from dp4sql.engines.files.names import matches
from dp4sql.model.schema import Format

T = TypeVar("T")


def sheet_names(file: Path) -> list[str]:
    """Those that hold something."""
    return _opened(
        file, lambda book: [n for n in book.sheet_names if book.get_sheet_by_name(n).height]
    )


def empty_sheets(file: Path) -> list[str]:
    used = sheet_names(file)
    return _opened(file, lambda book: [name for name in book.sheet_names if name not in used])


def sheets_naming(file: Path, names: Collection[str]) -> list[str]:
    """Those in which one of the first rows has all the names."""

    def has_header(book: CalamineWorkbook, sheet: str) -> bool:
        first = book.get_sheet_by_name(sheet).to_python(nrows=SEARCHED_ROWS)
        rows = ([str(cell) for cell in row] for row in first)
        return any(all(matches(name, row) for name in names) for row in rows)

    sheets = sheet_names(file)
    return _opened(file, lambda book: [sheet for sheet in sheets if has_header(book, sheet)])


def load_sheet(
    session: Session, file: Path, sheet: str, format: Format, names: Collection[str]
) -> Grid:
    title = f"the sheet {sheet} of {file.name}"
    stored = _opened(file, lambda book: book.get_sheet_by_name(sheet).to_python(False))
    rows = [[_text(cell) for cell in row] for row in stored]
    first = rows[: max(SEARCHED_ROWS, format.header_row or 0)]
    header = find_header({"": first}, names, format, title)
    body = below(header, rows, format.footer_rows or 0, title)
    load_rows(session, body, len(header.names), title)
    return Grid(title, header.names, "", units_rows=header.units_rows)


def _opened(file: Path, read: Callable[[CalamineWorkbook], T]) -> T:
    try:
        with CalamineWorkbook.from_path(file) as book:
            return read(book)
    except Exception as error:  # Damage comes as errors of many kinds.
        cause = str(error)
    remedy = "Save it again as .xlsx, without a password."
    raise fault(f"cannot read {file.name}", remedy, private=cause)


def _text(cell: object) -> str | None:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        # A spreadsheet shows 15 digits, so its 0.1 + 0.2 is 0.3.
        return stored_number(cell, ".15g")
    return str(cell).strip(" \t\xa0") or None
