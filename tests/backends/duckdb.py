"""Embedded DuckDB, over a database file or a folder of Parquet."""

import itertools
from contextlib import contextmanager
from pathlib import Path

import duckdb

from dp4sql.algebra.types import stored_type
from dp4sql.engines.embedded.scalars import literal_sql, type_sql
from dp4sql.engines.emit.scalars import identifier


class Backend:
    def __init__(self, folder: Path):
        self._files = (folder / f"{number}.duckdb" for number in itertools.count())

    def store(self, schema, rows_by_table) -> dict:
        path = next(self._files)
        with duckdb.connect(path) as connection:
            for name, table in schema.items():
                types = [stored_type(table, column) for column in table.columns]
                columns = zip(map(identifier, table.columns), map(type_sql, types), strict=True)
                script = f"CREATE TABLE {identifier(name)} ({', '.join(map(' '.join, columns))});"
                for row in rows_by_table.get(name, ()):
                    values = ", ".join(map(literal_sql, row, types))
                    script += f"INSERT INTO {identifier(name)} VALUES ({values});"
                connection.execute(script)
        return {"database": str(path)}

    def store_parquet(self, schema, folder: Path) -> dict:
        return {"database": str(folder)}


@contextmanager
def start(folder: Path):
    yield Backend(folder)
