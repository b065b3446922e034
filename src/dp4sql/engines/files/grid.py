"""A file's or a sheet's cells as text, in a DuckDB table whose columns are c0, c1 and so on."""

import glob
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.header import Header
from dp4sql.engines.files.header_guess import Cells

CELLS = "cells"
NATIVE = "\x01"
"""Starts a cell that the file stores as a fraction, which no spelling applies to."""
_LONGEST_LINE = 8_000_000
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|totaal|totale|sum|summe|gesamt)\W*", re.IGNORECASE)


class Origin(NamedTuple):
    """What a file says of a column. Such a column has a NULL of its own, so its NA is text."""

    is_text: bool = False
    is_nested: bool = False
    note: str = ""


class Grid(NamedTuple):
    title: str
    names: list[str]
    delimiter: str
    """Empty where the file stores numbers as numbers."""
    quotes_all: bool = False
    """Whether the header quotes names that have no need of it."""
    units_rows: int = 0
    totals: tuple[bool, ...] = ()
    """For each file, whether it ends in a total that `format` says nothing about."""
    origins: Mapping[int, Origin] = MappingProxyType({})
    notes: tuple[str, ...] = ()


def stored_number(number: float, style: str = "") -> str:
    is_whole = number.is_integer() and abs(number) <= 2**53
    return str(int(number)) if is_whole else f"{NATIVE}{number:{style}}"


def load_sql(file: Path, width: int, delimiter: str = ",", skip: int = 0) -> str:
    """Nothing is left to DuckDB's sniffer."""
    columns = ", ".join(f"c{at}: 'VARCHAR'" for at in range(width))
    return (
        f"CREATE OR REPLACE TABLE {CELLS} AS FROM read_csv("
        f"{quoted(glob.escape(str(file.resolve())))}, columns = {{{columns}}}, "
        f"auto_detect = false, header = false, skip = {skip}, delim = {quoted(delimiter)}, "
        "quote = '\"', escape = '\"', comment = '', strict_mode = true, compression = 'none', "
        f"allow_quoted_nulls = false, hive_partitioning = false, max_line_size = {_LONGEST_LINE})"
    )


def load_rows(session: Session, rows: Iterable[Cells], width: int, title: str) -> None:
    file = session.scratch / "rows.csv"
    try:
        with file.open("w", encoding="utf-8", newline="") as target:
            target.write("-\n")  # Keeps the first row's line breaks from being taken as the file's.
            for row in rows:
                cells = ("" if c is None else '"' + c.replace('"', '""') + '"' for c in row)
                target.write(",".join(cells) + "\n")
        fetch(session, load_sql(file, width, skip=1), title)
    finally:
        file.unlink(missing_ok=True)


def below(header: Header, rows: Iterable[Cells], footer: int, title: str) -> Iterator[Cells]:
    """The rows between the header and the footer, all of the header's width."""
    width = len(header.names)
    least = max(at for at, name in enumerate(header.names) if name or not at) + 1
    if footer:
        rows = list(rows)
        filled = [at for at, row in enumerate(rows) if any(row)]
        rows = rows[: filled[-footer] if footer <= len(filled) else 0]
    for place, row in enumerate(rows):
        if place <= header.place + header.units_rows or (width > 1 and list(row) == [None]):
            continue
        if any(row[width:]) or (len(row) < least and any(row)):
            raise fault(
                f"a row of {title} has more or fewer cells than its header",
                "Correct it, quote cells that hold the delimiter, "
                "or set `delimiter` or `footer_rows` under `format:`.",
                f"Row {place + 1} has {len(row)}, and the header has {width}.",
            )
        yield [*row[:width], *[None] * (width - len(row))]


def drop_fillers(session: Session, grid: Grid, keep_blank: bool) -> None:
    """Drops blank rows, and the header where it is repeated. Each row decides for itself."""
    columns = [f"c{at}" for at in range(len(grid.names))]
    is_blank = " AND ".join(f"COALESCE({column}, '') = ''" for column in columns)
    is_header = " AND ".join(
        f"COALESCE({column}, '') = {quoted(name)}"
        for column, name in zip(columns, grid.names, strict=True)
    )
    fetch(
        session,
        f"DELETE FROM {CELLS} WHERE ({not keep_blank} AND {is_blank}) "
        f"OR ({len(columns) > 1} AND {is_header})",
        grid.title,
    )


def ends_in_total(session: Session, grid: Grid) -> bool:
    """Whether the last row starts with "Total" or the like, and leaves a cell empty."""
    last = fetch(session, f"FROM {CELLS} ORDER BY rowid DESC LIMIT 2", grid.title)
    if len(last) < 2:
        return False
    label = next((at for at, cell in enumerate(last[0]) if cell), 0)
    if not _TOTAL.fullmatch(str(last[0][label])):
        return False
    has_gap = any(above and not cell for cell, above in zip(*last, strict=True))
    return has_gap or str(last[1][label])[:1].isdigit()
