"""Opens a table, and tells which version of its files is there."""

import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from types import MappingProxyType
from typing import Any, NamedTuple
from urllib.parse import unquote

from dp4sql.engines.snapshot import CURATOR_LOG, SEE_LOG, UnreadableSource
from dp4sql.engines.spark.lakes import refuse_lake_path, refuse_lake_table
from dp4sql.engines.spark.places import Place, identifier, places, raw_string
from dp4sql.engines.spark.reading import StoredColumn
from dp4sql.engines.spark.session import Failure, Session, engine_error
from dp4sql.errors import DataError, EngineError, Error
from dp4sql.model.schema import Table

_MISSING = ("PATH_NOT_FOUND", "TABLE_OR_VIEW_NOT_FOUND", "SCHEMA_NOT_FOUND")
_UNREADABLE = ("FAILED_READ_FILE", "CANNOT_READ_FILE_FOOTER", "CANNOT_MERGE")
# Otherwise one file's columns would stand for all, and settings would move old dates.
_PARQUET_OPTIONS = "mergeSchema 'true', datetimeRebaseMode 'CORRECTED', int96RebaseMode 'CORRECTED'"
_SEARCHED_DEPTH = 2
_FILE = "_metadata.file_path, _metadata.file_size, _metadata.file_modification_time"


class Stored(NamedTuple):
    place: Place
    relation: str
    types: Mapping[str, str]
    version: object
    """None where Spark names no files, as for a view."""
    faults: Mapping[str, UnreadableSource] = MappingProxyType({})
    """Why a stored column could not be copied. Queries that do without it are still answered."""

    def spelling(self, name: str) -> str | None:
        alike = [found for found in self.types if found.lower() == name.lower()]
        return name if name in alike else alike[0] if len(alike) == 1 else None

    def column(self, table: Table, name: str) -> StoredColumn:
        if (stored := self.spelling(name)) is None:
            raise DataError(
                f"the stored table {table.name} has no column {name}\n"
                "  Add it, or take it out of `columns:`."
            )
        if stored in self.faults:
            raise self.faults[stored].with_traceback(None)
        return StoredColumn(f"stored.{identifier(stored)}", self.types[stored])


def open_table(session: Session, database: str, table: Table) -> Stored:
    for place in places(database, table):
        found = _opened(session, place)
        if isinstance(found, Stored):
            return _vetted(session, found, table)
        if not any(condition in found.message for condition in _MISSING):
            if place.is_path:
                refuse_lake_path(session, place.name, _SEARCHED_DEPTH, table.name)
            raise read_error(found, table)
    raise DataError(
        f"Spark finds no table or Parquet for {table.name}\n"
        "  Add it, or correct `database:` or the table's `source:`."
    )


def close_tables(session: Session, tables: Iterable[Stored]) -> None:
    with suppress(EngineError):
        for stored in tables:
            if stored.place.is_path:
                session.fetch(f"DROP VIEW IF EXISTS {stored.relation}")


def are_unchanged(session: Session, tables: Sequence[Stored]) -> bool:
    found = _versions(session, [stored.place for stored in tables]) if tables else []
    if isinstance(found, Failure) and not _is_of_data(found):
        raise engine_error(found)
    return found == [stored.version for stored in tables]


def read_error(failure: Failure, table: Table) -> Error:
    return unreadable(failure, table) if _is_of_data(failure) else engine_error(failure)


def unreadable(failure: Failure, table: Table) -> UnreadableSource:
    CURATOR_LOG.info("cannot read %s: %s", table.name, failure.message)
    error = UnreadableSource(
        f"cannot read {table.name}\n  The curator can see why with `dp4sql check`."
    )
    condition = re.search(r"\[([A-Z_.]+)\]", failure.message)
    error.detail = f"Spark reports {condition[1] if condition else 'a failure'}.\n{SEE_LOG}"
    return error


def _is_of_data(failure: Failure) -> bool:
    return failure.is_analysis or any(condition in failure.message for condition in _UNREADABLE)


def _opened(session: Session, place: Place) -> Stored | Failure:
    # The version is taken first, so that a change while opening is noticed later.
    versions = _versions(session, [place])
    if isinstance(versions, Failure) and (place.is_path or not versions.is_analysis):
        return versions
    relation, steps = place.name, []
    if place.is_path:
        relation = f"dp4sql_{uuid.uuid4().hex}"
        steps = [
            _view_sql(relation, place),
            f"REFRESH TABLE {relation}",  # The session may have cached older rows of these files.
        ]
    for sql in [*steps, f"DESCRIBE QUERY SELECT * FROM {relation}"]:
        if isinstance(described := session.attempt(sql), Failure):
            return described
        rows = described
    types = {name: stored_as for name, stored_as, *_ in rows}
    if isinstance(versions, Failure) or (not place.is_path and "_metadata" in types):
        return Stored(place, relation, types, None)
    return Stored(place, relation, types, versions[0])


def _view_sql(relation: str, place: Place, columns: str = "") -> str:
    options = f"path {raw_string(place.name)}, {_PARQUET_OPTIONS}"
    return f"CREATE OR REPLACE TEMPORARY VIEW {relation}{columns} USING parquet OPTIONS ({options})"


def _vetted(session: Session, stored: Stored, table: Table) -> Stored:
    if not stored.place.is_path:
        refuse_lake_table(session, stored.relation, table.name)
        return stored
    try:
        folders = _partition_folders(session, stored, table)
        refuse_lake_path(session, stored.place.name, len(folders) + 1, table.name)
        return _with_text_partitions(session, stored, folders, table)
    except DataError:
        close_tables(session, [stored])
        raise


def _partition_folders(session: Session, stored: Stored, table: Table) -> list[str]:
    """The columns that the folders name. Spark requires all files to have the same ones."""
    files = session.call(lambda spark: spark.table(stored.relation).inputFiles()[:1])
    if isinstance(files, Failure):
        raise read_error(files, table)

    def trailing(path: str) -> list[str]:
        return list(takewhile(lambda name: "=" in name, reversed(path.rstrip("/").split("/"))))

    folders = trailing(unquote(files[0]).rpartition("/")[0]) if files else []
    below = folders[: len(folders) - len(trailing(stored.place.name))]
    return [unquote(folder.partition("=")[0]) for folder in below]


def _with_text_partitions(
    session: Session, stored: Stored, names: list[str], table: Table
) -> Stored:
    """Spark would guess their types from all the values, and read 007 as 7 until an A7 came."""
    guessed = {found: "string" for found in map(stored.spelling, names) if found}
    if (types := {**stored.types, **guessed}) == stored.types:
        return stored
    kept = {*guessed, *map(stored.spelling, table.columns), next(iter(types))}
    columns = ", ".join(f"{identifier(name)} {types[name]}" for name in types if name in kept)
    made = session.attempt(_view_sql(stored.relation, stored.place, f" ({columns})"))
    if isinstance(made, Failure):
        raise read_error(made, table)
    return stored._replace(types=types)


def _versions(session: Session, wanted: Sequence[Place]) -> list[Any] | Failure:
    """One job digests each place's files: their names, sizes and modification times."""
    digests = []
    for number, place in enumerate(wanted):
        if place.is_path:
            stamp, files = "path, length, modificationTime", f"binaryFile.{identifier(place.name)}"
        else:
            # Spark keeps a table's listing. Each row is stamped, since a format may hide some.
            if isinstance(refreshed := session.attempt(f"REFRESH TABLE {place.name}"), Failure):
                return refreshed
            stamp, files = _FILE, place.name
        digest = f"COUNT(*), SUM(CAST(XXHASH64({stamp}) AS DECIMAL(38, 0)))"
        digests.append(f"SELECT {number}, {digest} FROM {files}")
    rows = session.attempt(" UNION ALL ".join(digests))
    return rows if isinstance(rows, Failure) else [row[1:] for row in sorted(rows)]
