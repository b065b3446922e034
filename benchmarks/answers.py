"""Compares noiseless TPC-H answers with DuckDB's own: `python -m benchmarks.answers [SCALE]`."""

import math
import sys
import tempfile
import time
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb

import dp4sql
from benchmarks import tpch

NOISELESS = "1e40"


def reference(data: Path) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect()
    for file in data.glob("*.parquet"):
        connection.read_parquet(str(file)).create_view(file.stem)
    return connection


def difference(result: dp4sql.Result, expected: Sequence[Sequence[Any]]) -> str:
    """Empty if the rows are DuckDB's, in its order, but for empty bins and 0 for an empty SUM."""
    waiting = list(reversed(expected))
    for row in result.rows:
        measured = [value for value, is_noisy in zip(row, result.noisy, strict=True) if is_noisy]
        if waiting and all(map(_same, row, waiting[-1], result.noisy)):
            waiting.pop()
        elif not measured or any(measured):
            return f"{row} in place of {waiting[-1:]}"
    return f"{waiting[-1]} is missing" if waiting else ""


def _same(ours: Any, theirs: Any, is_noisy: bool) -> bool:
    if theirs is None:
        return ours is None or (is_noisy and ours == 0)
    if isinstance(theirs, float) and isinstance(ours, float | Decimal):
        return math.isclose(ours, theirs, rel_tol=1e-9)
    return bool(ours == theirs)


def compare(folder: Path, data: Path) -> bool:
    with reference(data) as engine:
        expected = {
            number: engine.execute(sql).fetchall() for number, sql in tpch.queries().items()
        }
    faults = 0
    for policy in tpch.POLICIES:
        with dp4sql.connect(tpch.configure(folder, data, policy)) as db:
            for number, sql in tpch.queries().items():
                start = time.perf_counter()
                try:
                    fault = difference(db.query(sql, NOISELESS), expected[number])
                except dp4sql.QueryError as refusal:
                    print(f"{policy} Q{number}: refused: {refusal.reason}", flush=True)
                    continue
                faults += bool(fault)
                seconds = time.perf_counter() - start
                print(f"{policy} Q{number}: {fault or 'matches'} ({seconds:.2f} s)", flush=True)
    return not faults


def main(scale_factor: str = "1") -> int:
    with tempfile.TemporaryDirectory() as name:
        return 0 if compare(Path(name), tpch.data(float(scale_factor))) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
