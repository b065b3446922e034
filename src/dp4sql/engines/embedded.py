"""Embedded DuckDB over a DuckDB file, or over a folder of CSV and Parquet files."""

import glob
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from dp4sql.algebra.nodes import Node, Row
from dp4sql.engines.files import SUFFIXES, Layout, layout, parts
from dp4sql.engines.reading import PLAIN_TEXT, clamped, converted, survey_conditions
from dp4sql.engines.scalar_sql import identifier, quoted
from dp4sql.engines.session import CURATOR_LOG, Session
from dp4sql.engines.snapshot import Survey
from dp4sql.engines.view_sql import Tables
from dp4sql.errors import DataError
from dp4sql.model.schema import Schema, Table

_CSV_OPTIONS = (
    "header = true, all_varchar = true, delim = ',', quote = '\"', escape = '\"', "
    "skip = 0, comment = '', allow_quoted_nulls = false"
)


class UnreadableSource(DataError):
    """`detail` is the engine's own message. It may quote data, so it is for the curator alone."""

    detail = ""


class _Stored(NamedTuple):
    relation: str
    columns: Mapping[str, tuple[str, str]]
    """For each declared column that is there: its SQL and its storage type."""


class EmbeddedSource:
    def __init__(self, location: Path, schema: Schema) -> None:
        self._location, self._schema = location, schema
        self._latest: EmbeddedSnapshot | None = None

    def snapshot(self) -> "EmbeddedSnapshot":
        if self._latest is None or not self._latest.is_current():
            self.close()
            self._latest = EmbeddedSnapshot(self._location, self._schema)
        return self._latest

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
        database = self._layout.database
        readable = [file.resolve() for file in self._layout.stamps]
        self._session = Session(
            readable + ([Path(f"{database.resolve()}.wal")] if database else [])
        )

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
        listed = "SELECT table_name FROM information_schema.tables WHERE table_catalog = 'source'"
        names = [
            str(name).lower()
            for (name,) in self._read(f"{listed} AND table_schema = 'main'", table.name)
        ]
        if table.name.lower() not in names:
            raise DataError(
                f"{database.name} has no table {table.name}\n  Add it, or take it out of `tables:`."
            )
        return self._described(f"source.main.{identifier(table.name)}", table, may_collate=True)

    def _in_folder(self, table: Table) -> _Stored:
        entries = self._layout.by_table[table.name]
        if not entries:
            files = " or ".join(table.name + suffix for suffix in SUFFIXES)
            raise DataError(f"{self._location} has no {files}\n  Add it, or correct `database:`.")
        if len(entries) > 1:
            files = " and ".join(entry.name for entry in entries)
            raise DataError(f"both {files} could hold the table {table.name}\n  Keep one of them.")
        paths = ", ".join(quoted(glob.escape(str(part.resolve()))) for part in parts(entries[0]))
        if entries[0].suffix.lower() == ".csv":
            return self._parsed(
                f"read_csv([{paths}], hive_partitioning = false, {_CSV_OPTIONS})", table
            )
        return self._described(f"read_parquet([{paths}], hive_partitioning = false)", table)

    def _parsed(self, reader: str, table: Table) -> _Stored:
        """Parses a CSV file once: surveys it as text, and keeps it in its declared types."""
        self._read(f"CREATE OR REPLACE TABLE unparsed AS FROM {reader}", table.name)
        text = self._described("unparsed", table)
        if text.columns:
            self._survey(table, text, list(text.columns))
        typed = (
            f"{converted(*text.columns[c], table.columns[c])} AS {identifier(c)}"
            for c in text.columns
        )
        relation = identifier(f"parsed {table.name}")
        self._read(
            f"CREATE TABLE {relation} AS SELECT {', '.join(typed) or '1'} FROM unparsed AS stored;"
            "DROP TABLE unparsed",
            table.name,
        )
        return self._described(relation, table)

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
