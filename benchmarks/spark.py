"""DP4SQL beside plain SQL on Spark, by size and workers: `python -m benchmarks.spark`."""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dp4sql
from benchmarks import tpch
from benchmarks.maxima import declared_for
from benchmarks.page import markdown, publish
from benchmarks.sizes import Size, read_size
from benchmarks.timing import side_by_side
from tests.backends import spark

POLICY = "customer_unbounded"
SCALE_FACTOR, GROWTH, RUNS = 0.3, 10, 3
WORKERS = (1, 2)
QUERIES = {"Q4": (4, True), "Q6": (6, True), "Q6, clipped": (6, False)}
"""Each with its number, and whether a customer's rows are bounded."""


def on_data(session: Any, folder: Path, data: Path, runs: int) -> Iterator[list[float]]:
    def plain(sql: str) -> object:
        return session.sql(sql).collect()

    for file in data.glob("*.parquet"):
        session.read.parquet(str(file)).createOrReplaceTempView(file.stem)
    for number, is_bounded in QUERIES.values():
        config = declared_for(data, tpch.configure(folder, data, POLICY, is_bounded=is_bounded))
        sql = tpch.queries()[number]
        with dp4sql.connect(config, spark=session) as db:
            yield side_by_side(partial(plain, sql), partial(db.query, sql), runs=runs)


def on_cluster(workers: int, sizes: Sequence[float], runs: int) -> dict[tuple[str, float], Any]:
    with (
        tempfile.TemporaryDirectory() as name,
        spark.start(Path(name), f"local-cluster[{workers},1,1024]", is_tiny=False) as backend,
    ):
        return {
            (query, size): seconds
            for size in sizes
            for query, seconds in zip(
                QUERIES, on_data(backend.session, Path(name), tpch.data(size), runs), strict=True
            )
        }


def measure(sizes: Sequence[float], runs: int) -> str:
    found = []
    for workers in WORKERS:
        # A JVM keeps the folders of its first cluster, so each gets a process of its own.
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            found.append(process.submit(on_cluster, workers, sizes, runs).result())
    header = ["query", "scale factor"]
    for workers in WORKERS:
        header += [f"{workers} worker{'s' * (workers > 1)}: plain, ms", "DP4SQL ÷ plain"]
    rows = []
    for query in QUERIES:
        for size in sizes:
            rows.append(row := [query, f"{size:g}"])
            for plain, ours in (cluster[query, size] for cluster in found):
                row += [f"{1000 * plain:,.0f}", f"{ours / plain:.2f}"]
    return markdown(header, rows)


def main(arguments: Sequence[str] = ()) -> None:
    usual = Size(SCALE_FACTOR, RUNS)
    options = read_size("spark", arguments, usual, 0.1, "the larger")
    text = measure([options.scale_factor / GROWTH, options.scale_factor], options.runs)
    (partial(publish, "spark") if options == usual else print)(text)


if __name__ == "__main__":
    main(sys.argv[1:])
