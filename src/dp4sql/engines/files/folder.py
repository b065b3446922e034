"""Which file or sheet holds each table."""

import glob
import os
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.delimited import load_delimited
from dp4sql.engines.files.faults import fault
from dp4sql.engines.files.grid import Grid
from dp4sql.engines.files.names import matches
from dp4sql.engines.files.workbook import load_sheet, sheet_names, sheets_naming
from dp4sql.errors import DataError
from dp4sql.model.schema import Format, Table

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", *WORKBOOKS)
_PARQUET_OPTIONS = (
    # Otherwise the first file's types would be forced on the others, rounding their values.
    "union_by_name = true, hive_partitioning = false, "
    # Statistics leave NaNs out, so DuckDB would read a NaN according to the other rows.
    "can_have_nan = true"
)


def entries(folder: Path) -> list[Path]:
    """What may hold a table. Names that start with ~$ are a spreadsheet's lock files."""
    return sorted(
        entry
        for entry in folder.iterdir()
        if not entry.name.startswith((".", "~$"))
        and (entry.suffix.lower() in SUFFIXES or os.path.isdir(entry))  # noqa: PTH112
    )


def stem(entry: Path) -> str:
    return entry.stem if entry.suffix.lower() in SUFFIXES else entry.name


def holders(table: Table, folder: Path, listed: Sequence[Path]) -> tuple[Path, ...]:
    """The entries of a folder that could be the table's."""
    name = split_source(table.source or table.name)[0]
    if table.source and os.path.exists(folder / name):  # noqa: PTH110
        return (folder / name,)
    places = _named(name, tuple(entry.name for entry in listed), bool(table.source))
    return tuple(listed[at] for at in places if parts(listed[at]))


@lru_cache(maxsize=4_096)
def _named(name: str, entries: tuple[str, ...], is_source: bool) -> tuple[int, ...]:
    """Remembered, since every query asks again to see whether the data has changed."""
    places = matches(name, [stem(Path(entry)) for entry in entries])
    return tuple(matches(name, entries) if is_source and not places else places)


def is_named(table: Table, file: Path) -> bool:
    name = table.source or table.name
    return bool(matches(name, [stem(file)]) or matches(name, [file.name]))


def split_source(source: str) -> tuple[str, str | None]:
    """`book.xlsx#Sheet` names a file and a sheet of it."""
    file, mark, sheet = source.partition("#")
    return (file, sheet) if mark and file.lower().endswith(WORKBOOKS) else (source, None)


def parts(entry: Path) -> list[Path]:
    """A table is one file, or a folder of Parquet files."""
    if not entry.is_dir():
        return [entry]
    # Writers keep their unfinished work under names that start with a dot or an underscore.
    return sorted(
        file
        for file in entry.rglob("*.parquet")
        if file.is_file()
        and not any(n.startswith((".", "_")) for n in file.relative_to(entry).parts)
    )


def is_parquet(entry: Path) -> bool:
    return entry.suffix.lower() == ".parquet" or entry.is_dir()


def is_workbook(entry: Path) -> bool:
    return entry.suffix.lower() in WORKBOOKS


def parquet_sql(entry: Path) -> str:
    paths = ", ".join(quoted(glob.escape(os.path.realpath(part))) for part in parts(entry))
    return f"read_parquet([{paths}], {_PARQUET_OPTIONS})"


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


def load_grid(
    session: Session, file: Path, sheet: str | None, format: Format, names: Collection[str]
) -> Grid:
    try:
        if sheet is None:
            return load_delimited(session, file, format, names)
        return load_sheet(session, file, sheet, format, names)
    except OSError as error:
        cause = str(error)
    raise fault(f"cannot read {file.name}", private=cause)
