"""A folder of files or a workbook, as its reader finds it."""

from pathlib import Path

from dp4sql.curator.init.draft import DraftColumn, DraftTable
from dp4sql.engines.files.discover import discover


def read_files(location: Path) -> list[DraftTable]:
    return [
        DraftTable(
            found.name,
            {
                c.name: DraftColumn(c.name, c.kind, c.scale, c.has_nulls, c.note or "")
                for c in found.columns
            },
            found.source if found.source != found.name else None,
            found.settings,
            problem=found.problem or "",
        )
        for found in discover(location)
    ]
