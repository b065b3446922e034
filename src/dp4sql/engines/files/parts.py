"""The files of a table that is a folder, and the columns that Hive keeps in their paths."""

import os
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.forms import Form, form_of
from dp4sql.engines.files.lakes import MARKS, lake_at

_NULL = "__HIVE_DEFAULT_PARTITION__"
_MARK_FOLDERS = {pattern.partition("/")[0] for pattern in MARKS}


class Contents(NamedTuple):
    parts: list[Path]
    """The files that hold the rows. They are all of one form."""
    others: list[Path]
    """What else is there, but for writers' bookkeeping."""
    lakes: list[Path]

    @property
    def watched(self) -> list[Path]:
        return self.parts + self.lakes


def contents(entry: Path) -> Contents:
    if not entry.is_dir():
        return Contents([entry], [], [])
    files, links, lakes = [], [], []
    for name, folders, names in os.walk(entry, onerror=_fail):
        folder = Path(name)
        if _MARK_FOLDERS.intersection(folders) and lake_at(folder):
            lakes.append(folder)
            folders.clear()
            continue
        folders[:] = [name for name in folders if not is_hidden(name) or is_partition(name)]
        links += [folder / name for name in folders if (folder / name).is_symlink()]
        files += [folder / name for name in names if not is_hidden(name)]
    present = {form_of(file.name) for file in files}
    form = next((form for form in Form if form in present and form is not Form.WORKBOOK), None)
    parts = {file for file in files if form and form_of(file.name) is form}
    return Contents(sorted(parts), sorted({*files, *links} - parts), lakes)


def _fail(error: OSError) -> None:
    """A folder that cannot be listed would otherwise count as one without rows."""
    raise OSError(error.errno, error.strerror)


def is_hidden(name: str) -> bool:
    """Writers keep their unfinished work under such names, and spreadsheets their locks."""
    return name.startswith((".", "_", "~$"))


def is_partition(name: str) -> bool:
    return "=" in name[1:] and not name.startswith(".")


def refuse_other_tables(title: str, columns: Sequence[Collection[str]]) -> None:
    """`columns` has those of each part. A table may gain or lose a few as it grows."""
    shared = set.intersection(*map(set, columns))
    if 2 * len(shared) <= min(map(len, columns)):
        raise fault(
            f"the files of {title} have different columns, so they are not parts of one table",
            "Move them up beside the other tables, or name each in a table's `source:`.",
        )


class Partitions(NamedTuple):
    names: list[str]
    rows: list[list[str | None]]
    """One for each part."""

    def sql(self, keys: list[str]) -> str:
        """A relation of each part's `key`, and its values as p0, p1 and so on."""
        rows = (
            ", ".join([key, *("NULL::VARCHAR" if v is None else quoted(v) for v in row)])
            for key, row in zip(keys, self.rows, strict=True)
        )
        columns = "".join(f", p{at}" for at in range(len(self.names)))
        return f"(VALUES ({'), ('.join(rows)})) AS partitions(key{columns})"


def partitions(entry: Path, parts: list[Path], stored: Sequence[str] = ()) -> Partitions:
    """Only folders below `entry` count, and the columns in `stored` are left out."""
    taken = {name.casefold() for name in stored}
    names: dict[str, str] = {}
    found = []
    for part in parts:
        row = {}
        for folder in filter(is_partition, part.relative_to(entry).parts[:-1]):
            name, _, value = folder.partition("=")
            if (key := _unescaped(name).casefold()) not in taken:
                names.setdefault(key, _unescaped(name))
                row[key] = None if value == _NULL else _unescaped(value)
        found.append(row)
    return Partitions(list(names.values()), [[row.get(key) for key in names] for row in found])


def _unescaped(text: str) -> str:
    return unquote(os.fsencode(text).decode(errors="replace"))
