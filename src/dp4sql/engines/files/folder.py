"""Which file, sheet or folder holds each table."""

import glob
import os
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from dp4sql.engines.files.forms import Form, form_of, is_packed, stem
from dp4sql.engines.files.lakes import around, refuse_lakes
from dp4sql.engines.files.likeness import is_value
from dp4sql.engines.files.names import matches
from dp4sql.engines.files.packed import form_inside
from dp4sql.engines.files.parts import contents, is_hidden, is_partition
from dp4sql.engines.files.workbook import sheet_names, sheets_naming
from dp4sql.errors import DataError
from dp4sql.model.schema import Table

# As Spark, Arrow, Dask and DuckDB name them.
_PART = re.compile(r"part[-._]\d.*|data_\d+\..*")


class Holder(NamedTuple):
    entry: Path
    parts: list[Path]
    form: Form
    title: str

    @property
    def part_title(self) -> str:
        """A part's own path may be a value of its rows."""
        return self.title if self.parts == [self.entry] else f"a file of {self.title}"


def holder(entry: Path) -> Holder:
    """Refuses an entry whose files are not its rows."""
    title = name_of(entry)
    try:
        found = contents(entry)
    except OSError as error:
        remedy = "Check who may read it, and each folder in it."
        raise DataError(f"cannot read {title}: {error.strerror}\n  {remedy}") from None
    refuse_lakes(title, found.lakes)
    if not found.parts:
        raise DataError(f"{title} holds no file that can be read\n  Add the table's files to it.")
    # A file that `source:` names may have any suffix.
    form = form_inside(found.parts[0]) or Form.TEXT
    if form is Form.PARQUET:
        refuse_lakes(title, around(found.parts))
    elif rival := next(
        (f for f in map(form_of, (o.name for o in found.others)) if _is_rows(f)), None
    ):
        raise DataError(
            f"{title} holds both {form.value[0]} and {rival.value[0]} files\n"
            "  Keep the files of one table in a folder, and all in one form."
        )
    elif len({(part.parent, stem(part.name)) for part in found.parts}) < len(found.parts):
        raise DataError(
            f"two files of {title} differ only in their suffixes, so rows could count twice\n"
            "  Keep one of them, or rename it."
        )
    return Holder(entry, found.parts, form, title)


def _is_rows(form: Form | None) -> bool:
    """Text files and workbooks beside the parts are taken for notes on them."""
    return form not in (None, Form.TEXT, Form.WORKBOOK)


def name_of(entry: Path) -> str:
    return entry.name if entry.name not in ("", "..") else entry.resolve().name


def entries(folder: Path) -> list[Path]:
    """What may hold a table. Names that start with ~$ are a spreadsheet's lock files."""
    return sorted(
        entry
        for entry in folder.iterdir()
        if not entry.name.startswith((".", "~$")) and (form_of(entry.name) or os.path.isdir(entry))  # noqa: PTH112
    )


def is_one_table(listed: Sequence[Path]) -> bool:
    """Whether a folder's entries are the parts or partitions of a table, and not tables."""
    shown = [e for e in listed if not is_hidden(e.name) and form_of(e.name) is not Form.TEXT]
    shown = [e for e in shown if not e.name.endswith(".ledger-cache")]
    return bool(shown) and all(
        (is_partition(entry.name) if entry.is_dir() else _PART.fullmatch(entry.name))
        or (len(shown) > 1 and is_value(stem(entry.name)))  # One for each day, or each person.
        for entry in shown
    )


def holders(table: Table, folder: Path, listed: Sequence[Path]) -> tuple[Path, ...]:
    """The entries of a folder that could be the table's."""
    name = split_source(table.source or table.name)[0]
    if table.source and os.path.exists(folder / name):  # noqa: PTH110
        return (folder / name,)
    places = _named(name, tuple(entry.name for entry in listed), bool(table.source))
    found = [listed[at] for at in places]
    if len(found) > 1:
        found = [e for e in found if _goes_first(e)] or [e for e in found if contents(e).watched]
    return tuple(found)


def _goes_first(entry: Path) -> bool:
    """A compressed copy, or a description in JSON, often lies beside the file that is meant."""
    found = contents(entry)
    forms = {form_of(part.name) for part in found.parts}
    if entry.is_dir():
        return bool(found.lakes) or forms == {Form.PARQUET}
    return not is_packed(entry.name) and forms <= {Form.PARQUET, Form.WORKBOOK, Form.CSV, Form.TEXT}


@lru_cache(maxsize=4_096)
def _named(name: str, entries: tuple[str, ...], is_source: bool) -> tuple[int, ...]:
    """Remembered, since every query asks again to see whether the data has changed."""
    places = matches(name, [stem(entry) for entry in entries])
    return tuple(matches(name, entries) if is_source and not places else places)


def is_named(table: Table, file: Path) -> bool:
    name = table.source or table.name
    return bool(matches(name, [stem(file.name)]) or matches(name, [file.name]))


def split_source(source: str) -> tuple[str, str | None]:
    """`book.xlsx#Sheet` names a file and a sheet of it."""
    file, mark, sheet = source.partition("#")
    return (file, sheet) if mark and form_of(file) is Form.WORKBOOK else (source, None)


def readable_paths(files: Collection[Path]) -> list[Path]:
    """A reader takes a pattern, and needs leave for both it and the file that it matches."""
    paths = [os.path.realpath(file) for file in files]
    return [Path(path) for path in {*paths, *map(glob.escape, paths)}]


def choose_sheet(file: Path, name: str, or_with: Collection[str]) -> str:
    """The sheet of that name or else, if `or_with` lists columns, the only one that has them."""
    sheets = sheet_names(file)
    found = [sheets[at] for at in matches(name, sheets)]
    if or_with and not found:
        found = sheets if len(sheets) == 1 else sheets_naming(file, or_with)
    if len(found) != 1:
        raise DataError(
            f"{file.name} has no single sheet called {name} with anything in it\n"
            f"  Name the sheet in the table's `source:`, as in `{file.name}#Sheet1`."
        )
    return found[0]
