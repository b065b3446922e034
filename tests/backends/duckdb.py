"""Embedded DuckDB, over a database file or a folder of Parquet."""

import itertools
from contextlib import contextmanager
from pathlib import Path

import duckdb

from dp4sql.algebra.types import stored_type
from dp4sql.engines.embedded.scalars import type_sql
from dp4sql.engines.emit.scalars import identifier
from tests.backends.arrow import arrow_table


class Backend:
    def __init__(self, folder: Path):
        self._files = (folder / f"{number}.duckdb" for number in itertools.count())

    def store(self, schema, rows_by_table) -> dict:
        path = next(self._files)
        with duckdb.connect(path) as connection:
            for name, table in schema.items():
                types = [stored_type(table, column) for column in table.columns]
                columns = zip(map(identifier, table.columns), map(type_sql, types), strict=True)
                rows = arrow_table(table, rows_by_table.get(name, ()))
                connection.execute(
                    f"CREATE TABLE {identifier(name)} ({', '.join(map(' '.join, columns))})"
                )
                connection.from_arrow(rows).insert_into(identifier(name))
        return {"database": str(path)}

    def store_parquet(self, schema, folder: Path) -> dict:
        return {"database": str(folder)}


@contextmanager
def start(folder: Path):
    yield Backend(folder)
