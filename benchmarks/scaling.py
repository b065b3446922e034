"""How time and memory grow with the data, on DuckDB: `python -m benchmarks.scaling`."""

import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import dp4sql
from benchmarks import tpch
from benchmarks.answers import reference
from benchmarks.maxima import declared_for
from benchmarks.page import markdown, publish
from benchmarks.sizes import Size, read_size
from benchmarks.timing import side_by_side

POLICY = "customer_unbounded"
GROWTH, RUNS = 10, 3
BOUNDED, CLIPPED = (1, 4, 13, 16), (4, 6)


class Cost(NamedTuple):
    plain: float
    ours: float
    peak_bytes: int
    rows: int


def python_peak(query: Callable[[], dp4sql.Result]) -> tuple[int, int]:
    """Bytes, and rows of the answer. Tracing is slow, so it gets a run of its own."""
    tracemalloc.start()
    try:
        rows = len(query().rows)
        return tracemalloc.get_traced_memory()[1], rows
    finally:
        tracemalloc.stop()


def measure(scale_factor: float, runs: int) -> dict[str, Cost]:
    data, costs = tpch.data(scale_factor), {}
    with tempfile.TemporaryDirectory() as folder, reference(data) as engine:

        def plain(sql: str) -> object:
            return engine.execute(sql).fetchall()

        for numbers, is_bounded in ((BOUNDED, True), (CLIPPED, False)):
            config = tpch.configure(Path(folder), data, POLICY, is_bounded=is_bounded)
            with dp4sql.connect(declared_for(data, config)) as db:
                for number in numbers:
                    ours = partial(db.query, sql := tpch.queries()[number])
                    seconds = side_by_side(partial(plain, sql), ours, runs=runs)
                    name = f"Q{number}{'' if is_bounded else ', clipped'}"
                    costs[name] = Cost(seconds[0], seconds[1], *python_peak(ours))
    return costs


def line(name: str, small: Cost, large: Cost) -> list[str]:
    return [
        name,
        f"{1000 * small.plain:,.0f} → {1000 * large.plain:,.0f}",
        f"{large.plain / small.plain:.1f}",
        f"{large.ours / small.ours:.1f}",
        f"{small.ours / small.plain:.2f} → {large.ours / large.plain:.2f}",
        f"{small.peak_bytes / 1000:,.0f} → {large.peak_bytes / 1000:,.0f}",
        f"{small.rows:,} → {large.rows:,}",
    ]


def main(arguments: Sequence[str] = ()) -> None:
    usual = Size(GROWTH, RUNS)
    options = read_size("scaling", arguments, usual, 0.1, "the larger of the two")
    small, large = (measure(options.scale_factor / n, options.runs) for n in (GROWTH, 1))
    header = ["query", "plain, ms", "plain's growth", "our growth", "DP4SQL ÷ plain"]
    header += ["Python's peak, kB", "rows in the answer"]
    text = markdown(header, (line(name, small[name], large[name]) for name in small))
    (partial(publish, "scale") if options == usual else print)(text)


if __name__ == "__main__":
    main(sys.argv[1:])
