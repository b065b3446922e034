"""Parquet files, and Arrow files by way of Parquet. Both know the types of their columns."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import identifier, quoted
from dp4sql.engines.files.faults import fault, fetch
from dp4sql.engines.files.folder import Holder
from dp4sql.engines.files.forms import Form, stem
from dp4sql.engines.files.packed import unpacked
from dp4sql.engines.files.parts import Partitions, partitions

_OPTIONS = (
    # Otherwise the first file's types would be forced on the others, rounding their values.
    "union_by_name = true, "
    # DuckDB would also take columns from the folders above the table, and from a link's target.
    "hive_partitioning = false, "
    # Statistics leave NaNs out, so DuckDB would read a NaN according to the other rows.
    "can_have_nan = true"
)
_FILE = "dp4sql file"


class Columnar(NamedTuple):
    relation: str
    partitions: Partitions
    """They are its last columns, as text."""
    files: list[Path]
    """As Parquet."""


def parquet_sql(*files: Path, options: str = "") -> str:
    paths = ", ".join(quoted(glob.escape(os.path.realpath(file))) for file in files)
    return f"read_parquet([{paths}], {_OPTIONS}{options})"


def columns_by_file(session: Session, files: list[Path], title: str) -> list[set[str]]:
    described = (fetch(session, f"DESCRIBE FROM {parquet_sql(file)}", title) for file in files)
    return [{str(row[0]).casefold() for row in rows} for rows in described]


@contextmanager
def opened(session: Session, holder: Holder) -> Iterator[Columnar]:
    """The relation of Parquet files stays good afterwards, and that of Arrow files does not."""
    if holder.form is Form.PARQUET:
        yield _with_partitions(session, holder, holder.parts)
        return
    copies = [session.scratch / f"arrow{at}.parquet" for at in range(len(holder.parts))]
    try:
        for part, copy in zip(holder.parts, copies, strict=True):
            _copy_arrow(part, copy, holder.part_title)
        yield _with_partitions(session, holder, copies)
    finally:
        for copy in copies:
            copy.unlink(missing_ok=True)


def _with_partitions(session: Session, holder: Holder, files: list[Path]) -> Columnar:
    if isinstance(stored := session.attempt(f"DESCRIBE FROM {parquet_sql(*files)}"), str):
        where = f"Either {holder.part_title} may not be opened, or it is damaged or not Parquet."
        raise fault(f"cannot read {stem(holder.title)}", where=where, private=stored)
    found = partitions(holder.entry, holder.parts, [str(row[0]) for row in stored])
    if not found.names:
        return Columnar(parquet_sql(*files), found, files)
    # Parts may be links to one file. It is read once, and the join repeats it for each.
    targets = [os.path.realpath(file) for file in files]
    read = parquet_sql(*map(Path, dict.fromkeys(targets)), options=f", filename = '{_FILE}'")
    added = ", ".join(f"partitions.p{at} AS {identifier(n)}" for at, n in enumerate(found.names))
    return Columnar(
        f'(SELECT files.* EXCLUDE ("{_FILE}"), {added} FROM {read} AS files '
        f'JOIN {found.sql(list(map(quoted, targets)))} ON files."{_FILE}" = partitions.key)',
        found,
        files,
    )


def _copy_arrow(file: Path, copy: Path, title: str) -> None:
    try:
        from pyarrow import parquet
    except ImportError:
        remedy = "Install DP4SQL with its `arrow` extra."
        raise fault(f"reading {title} needs the package pyarrow", remedy) from None
    try:
        with unpacked(file, copy.with_suffix(".arrow"), title) as plain:
            parquet.write_table(_arrow_table(plain), copy)
        return
    except Exception as error:  # Damage comes as errors of many kinds.
        cause = str(error)
    raise fault(f"cannot read {title} as Arrow", "Save it again, or as Parquet.", private=cause)


def _arrow_table(file: Path) -> Any:
    from pyarrow import feather, ipc

    with file.open("rb") as stream:
        start = stream.read(6)
        stream.seek(0)
        if start.startswith(b"FEA1"):
            table = feather.read_table(stream)
        else:
            table = (ipc.open_file if start == b"ARROW1" else ipc.open_stream)(stream).read_all()
    table.validate(full=True)  # Arrow trusts a file's offsets.
    return table
