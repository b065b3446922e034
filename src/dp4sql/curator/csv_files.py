"""Writes CSV that keeps NULL apart from empty text, as the engine reads it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path

from dp4sql.model.schema import Schema

# Some spreadsheets split at semicolons or tabs.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|\A\s|\s\Z|\A\Z')


def csv_line(cells: Iterable[object]) -> str:
    return ",".join(map(_cell, cells))


def write_tables(
    folder: Path, schema: Schema, tables: Mapping[str, Iterable[Sequence[object]]]
) -> None:
    """Makes a new folder that can serve as a `database:`."""
    folder.mkdir()
    for name, table in schema.items():
        if Path(name).name != name:
            raise OSError(0, f"the table {name} cannot be a file's name")
        with (folder / f"{name}.csv").open("x", encoding="utf-8", newline="") as file:
            file.writelines(f"{csv_line(row)}\n" for row in (table.columns, *tables[name]))


def _cell(value: object) -> str:
    if type(value) is int:  # Most cells of a large answer are, and a match is slow.
        return str(value)
    match value:
        case None:
            return ""
        case bool():
            return str(value).lower()
        case Decimal():
            return f"{value:f}"
        case str() if _NEEDS_QUOTES.search(value):
            return '"' + value.replace('"', '""') + '"'
    return str(value)
