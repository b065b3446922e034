"""A supervised DuckDB: a child process that answers each pickled statement with its rows."""

import pickle
import sys
from typing import Any

import duckdb

from dp4sql.engines.isolation import child


def _outcome(connection: duckdb.DuckDBPyConnection, sql: str) -> list[Any] | tuple[str, str]:
    try:
        return connection.execute(sql).fetchall()
    except Exception as error:
        return type(error).__name__, str(error)


def main() -> None:
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    settings, most = pickle.load(requests)
    connection = duckdb.connect(":memory:", config=settings)
    if most:
        child.cap_growth(most)
    pickle.dump([], replies)
    while True:
        replies.flush()
        pickle.dump(_outcome(connection, pickle.load(requests)), replies)


if __name__ == "__main__":
    child.serve(main)
