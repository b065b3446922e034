"""Embedded DuckDB over a DuckDB file, or over a folder of CSV and Parquet files."""

import glob
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dp4sql.algebra.nodes import Node, Row
from dp4sql.engines.embedded.files import SUFFIXES, Layout, csv_header, layout, parts
from dp4sql.engines.embedded.reading import PLAIN_TEXT, clamped, converted, survey_conditions
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import identifier, quoted
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.snapshot import CURATOR_LOG, Survey, UnreadableSource
from dp4sql.errors import DataError
from dp4sql.model.schema import Schema, Table

_CSV_OPTIONS = (
    "header = true, all_varchar = true, delim = ',', quote = '\"', escape = '\"', "
    "skip = 0, comment = '', allow_quoted_nulls = false, hive_partitioning = false"
)
# Otherwise the first file's types would be forced on the others, rounding their values.
_PARQUET_OPTIONS = "union_by_name = true, hive_partitioning = false"
_STORED_TABLES = (
    "SELECT table_name, table_type = 'VIEW' FROM information_schema.tables "
    "WHERE table_catalog = 'source' AND table_schema = 'main'"
)


class _Stored(NamedTuple):
    relation: str
    columns: Mapping[str, tuple[str, str]]
    """For each declared column that is there: its SQL and its storage type."""


class EmbeddedSource:
    def __init__(self, location: Path, schema: Schema) -> None:
        self._location, self._schema = location, schema
        self._latest: EmbeddedSnapshot | None = None

    @contextmanager
    def snapshot(self) -> Iterator["EmbeddedSnapshot"]:
        if self._latest is None or self._latest.is_broken or not self._latest.is_current():
            self.close()
            self._latest = EmbeddedSnapshot(self._location, self._schema)
        yield self._latest

    def close(self) -> None:
        if self._latest:
            self._latest.close()
        self._latest = None


class EmbeddedSnapshot:
    def __init__(self, location: Path, schema: Schema) -> None:
        self.findings: dict[object, int] = {}
        self._location, self._schema = location, schema
        self._layout: Layout = layout(location, schema)
        self._stored: dict[str, _Stored] = {}
        self._surveys: dict[tuple[str, str], Survey] = {}
        self._is_attached = False
        paths = [os.path.realpath(file) for file in self._layout.stamps]
        # A reader takes a pattern, and needs leave for both it and the file that it matches.
        self._session = Session(map(Path, {*paths, *map(glob.escape, paths)}))

    def prepare(self, view: Node) -> None:
        """DuckDB can run any view."""

    def run(self, view: Node) -> list[Row]:
        return self._session.run(view, Tables(lambda t: self._table(t).relation, self._column))

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        stored = self._table(table)
        if new := [name for name in columns if (table.name, name) not in self._surveys]:
            self._survey(table, stored, new)
        return {name: self._surveys[table.name, name] for name in columns}

    def is_current(self) -> bool:
        try:
            return layout(self._location, self._schema) == self._layout
        except DataError:
            return False

    @property
    def is_broken(self) -> bool:
        return self._session.is_broken

    def close(self) -> None:
        self._session.close()

    def _column(self, table: Table, name: str) -> str:
        value = converted(*_column_of(self._table(table), table, name), table.columns[name])
        surveyed = self._surveys.get((table.name, name))
        is_in_range = table.clamp(name) and surveyed and not surveyed.out_of_range
        return value if is_in_range else clamped(value, table, name)

    def _survey(self, table: Table, stored: _Stored, names: list[str]) -> None:
        counts = (
            f"COUNT(*) FILTER ({condition})"
            for name in names
            for condition in survey_conditions(*_column_of(stored, table, name), table, name)
        )
        (row,) = self._read(
            f"SELECT {', '.join(counts)} FROM {stored.relation} AS stored", table.name
        )
        numbers = iter(int(str(count)) for count in row)
        for name in names:
            self._surveys[table.name, name] = Survey(*(next(numbers) for _ in Survey._fields))

    def _table(self, table: Table) -> _Stored:
        if table.name not in self._stored:
            database = self._layout.database
            found = self._in_database(database, table) if database else self._in_folder(table)
            self._stored[table.name] = found
        return self._stored[table.name]

    def _in_database(self, database: Path, table: Table) -> _Stored:
        if not self._is_attached:
            path = quoted(str(database.resolve()))
            self._read(f"ATTACH {path} AS source (TYPE duckdb, READ_ONLY)", database.name)
            self._is_attached = True
        listed = {str(row[0]).lower(): row for row in self._read(_STORED_TABLES, table.name)}
        if table.name.lower() not in listed:
            raise DataError(
                f"{database.name} has no table {table.name}\n  Add it, or take it out of `tables:`."
            )
        name, is_view = listed[table.name.lower()]
        stored = self._described(f"source.main.{identifier(str(name))}", table, may_collate=True)
        if not is_view:
            return stored
        # A view may read the clock, or fail once a query's filter is moved inside it.
        copy = self._copied(stored.relation, table, {c: s for c, (s, _) in stored.columns.items()})
        return self._described(copy, table, may_collate=True)

    def _in_folder(self, table: Table) -> _Stored:
        entries = self._layout.by_table[table.name]
        if not entries:
            files = " or ".join(table.name + suffix for suffix in SUFFIXES)
            raise DataError(f"{self._location} has no {files}\n  Add it, or correct `database:`.")
        if len(entries) > 1:
            files = " and ".join(entry.name for entry in entries)
            raise DataError(f"both {files} could hold the table {table.name}\n  Keep one of them.")
        (entry,) = entries
        paths = ", ".join(quoted(glob.escape(os.path.realpath(part))) for part in parts(entry))
        if entry.suffix.lower() != ".csv":
            return self._described(f"read_parquet([{paths}], {_PARQUET_OPTIONS})", table)
        header = csv_header(entry)
        if not header or any(header.count(name.lower()) > 1 for name in table.columns):
            raise DataError(
                f"cannot read the column names of {entry.name}\n"
                "  Its first line must name each column once."
            )
        return self._parsed(f"read_csv([{paths}], {_CSV_OPTIONS})", table)

    def _parsed(self, reader: str, table: Table) -> _Stored:
        """Parses a CSV file once: surveys it as text, and keeps it in its declared types."""
        self._read(f"CREATE OR REPLACE TABLE unparsed AS FROM {reader}", table.name)
        text = self._described("unparsed", table)
        if text.columns:
            self._survey(table, text, list(text.columns))
        typed = {c: converted(*text.columns[c], table.columns[c]) for c in text.columns}
        copy = self._copied("unparsed", table, typed)
        self._read("DROP TABLE unparsed", table.name)
        return self._described(copy, table)

    def _copied(self, relation: str, table: Table, columns: Mapping[str, str]) -> str:
        copy = identifier(f"copy of {table.name}")
        items = ", ".join(f"{sql} AS {identifier(name)}" for name, sql in columns.items()) or "1"
        self._read(f"CREATE TABLE {copy} AS SELECT {items} FROM {relation} AS stored", table.name)
        return copy

    def _described(self, relation: str, table: Table, may_collate: bool = False) -> _Stored:
        described = self._read(f"DESCRIBE SELECT * FROM {relation}", table.name)
        found = {
            str(name).lower(): (
                f"stored.{identifier(str(name))}",
                PLAIN_TEXT if stored_as == "VARCHAR" and not may_collate else str(stored_as),
            )
            for name, stored_as, *_ in described
        }
        return _Stored(relation, {c: found[c.lower()] for c in table.columns if c.lower() in found})

    def _read(self, sql: str, subject: str) -> list[Row]:
        if isinstance(rows := self._session.attempt(sql), str):
            CURATOR_LOG.info("cannot read %s: %s", subject, rows)
            error = UnreadableSource(
                f"cannot read {subject}\n  The curator can see why with `dp4sql check`."
            )
            error.detail = rows
            raise error
        return rows


def _column_of(stored: _Stored, table: Table, name: str) -> tuple[str, str]:
    if name not in stored.columns:
        raise DataError(
            f"the stored table {table.name} has no column {name}\n"
            "  Add it, or take it out of `columns:`."
        )
    return stored.columns[name]
