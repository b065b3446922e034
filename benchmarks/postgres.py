"""DP4SQL beside plain SQL on one PostgreSQL server: `python -m benchmarks.postgres`."""

import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import duckdb
import psycopg

import dp4sql
from benchmarks import tpch
from benchmarks.maxima import declared_for
from benchmarks.page import publish
from benchmarks.sizes import Size, read_size
from benchmarks.timing import ratio_table, side_by_side
from dp4sql.model.schema import Table
from tests.backends import postgres

POLICY = "customer_unbounded"
SCALE_FACTOR, RUNS = 1, 3
_TYPES = {"decimal": "numeric(15, 2)"}


def load(server: psycopg.Connection, table: Table, data: Path, scratch: Path) -> None:
    name, file = table.name, scratch / "rows.csv"
    duckdb.read_parquet(str(data / f"{name}.parquet")).write_csv(str(file), header=False)
    columns = (f"{c.name} {_TYPES.get(c.kind, c.kind)} NOT NULL" for c in table.columns.values())
    server.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
    statement = f"COPY {name} FROM STDIN (FORMAT csv)"
    with server.cursor().copy(statement) as copy, file.open("rb") as rows:
        while block := rows.read(1 << 20):
            copy.write(block)
    server.execute(f"ALTER TABLE {name} ADD PRIMARY KEY ({', '.join(table.primary_key)})")
    for key in table.foreign_keys:
        if key.columns != table.primary_key[: len(key.columns)]:
            server.execute(f"CREATE INDEX ON {name} ({', '.join(key.columns)})")
    server.execute(f"VACUUM ANALYZE {name}")


def measure(db: dp4sql.Database, server: psycopg.Connection, runs: int) -> dict[str, list[float]]:
    def plain(sql: str) -> object:
        return server.execute(sql).fetchall()

    rows = {}
    for number, sql in tpch.queries().items():
        try:
            db.explain(sql)
        except dp4sql.QueryError:
            continue
        rows[f"Q{number}"] = side_by_side(partial(plain, sql), partial(db.query, sql), runs=runs)
    return rows


def main(arguments: Sequence[str] = ()) -> None:
    usual = Size(SCALE_FACTOR, RUNS)
    options = read_size("postgres", arguments, usual, 0.01, "of TPC-H")
    data = tpch.data(options.scale_factor)
    with (
        tempfile.TemporaryDirectory() as scratch,
        postgres.start(folder := Path(scratch)) as backend,
        psycopg.connect(backend.url, autocommit=True, prepare_threshold=None) as server,
    ):
        # DP4SQL turns it off for itself, and should not gain by that.
        server.execute("SET jit = off")
        for table in tpch.model(POLICY).tables.values():
            load(server, table, data, folder)
        config = declared_for(data, tpch.configure(folder, backend.url, POLICY))
        with dp4sql.connect(config) as db:
            text = ratio_table(measure(db, server, options.runs))
    (partial(publish, "postgres") if options == usual else print)(text)


if __name__ == "__main__":
    main(sys.argv[1:])
