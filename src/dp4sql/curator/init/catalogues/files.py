"""A folder of files or a workbook, as its reader finds it."""

from collections.abc import Sequence
from pathlib import Path

from dp4sql.curator.init.draft import DraftColumn, DraftTable
from dp4sql.engines.files.discover import Settings, discover
from dp4sql.errors import DataError


def read_files(location: Path, headers: Sequence[str] = ()) -> list[DraftTable]:
    """`headers` are the values of `--header`."""
    return [
        DraftTable(
            found.name,
            {
                c.name: DraftColumn(
                    c.name, c.kind, c.scale, c.has_nulls, c.note, is_blank=c.is_blank
                )
                for c in found.columns
            },
            found.source if found.source != found.name else None,
            found.settings,
            notes=found.notes,
            problem=found.problem or "",
        )
        for found in discover(location, dict(map(_header, headers)))
    ]


def _header(given: str) -> tuple[str, Settings]:
    table, _, value = given.partition("=")
    names = tuple(name.strip() for name in value.split(","))
    is_row = value.isascii() and value.isdigit()
    if not table or not all(names) or (is_row and not int(value)):
        raise DataError(
            "--header needs a table, and its header's row or its columns\n"
            "  Write `--header people=1`, or `--header people=id,name,age`."
        )
    return table, {"header_row": int(value)} if is_row else {"header": names}
