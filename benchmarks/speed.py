"""Time beside plain DuckDB's, warm and from a cold start: `python -m benchmarks.speed`."""

import itertools
import os
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import dp4sql
from benchmarks import tpch
from benchmarks.answers import reference
from benchmarks.page import markdown, publish
from benchmarks.timing import ratio_table, side_by_side
from dp4sql.curator.university import write_example

POLICY = "customer_unbounded"
HISTOGRAM = "SELECT CAST(o_totalprice AS INTEGER) // 8, COUNT(*) FROM orders GROUP BY 1"
"""Over the declared range, that is 100,001 bins."""


def timed(config: Path, only_clipped: bool) -> dict[str, list[float]]:
    rows, serial = {}, itertools.count()
    with reference(tpch.data()) as engine, dp4sql.connect(config) as db:
        for number, sql in tpch.queries().items():
            with suppress(dp4sql.QueryError):
                if only_clipped and not db.explain(sql).to_dict()["thresholds"]:
                    continue
                rows[f"Q{number}"] = side_by_side(
                    lambda sql=sql: engine.execute(sql).fetchall(),
                    lambda sql=sql: db.query(sql),
                    lambda sql=sql: db.query(f"/* {next(serial)} */ {sql}"),
                )
    return rows


def cold(folder: Path, config: Path) -> str:
    write_example(university := folder / "university")
    # An installed package has its bytecode, so the first run writes it.
    settings = {**os.environ, "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    settings.pop("PYTHONDONTWRITEBYTECODE", None)
    program = str(Path(sys.executable).with_name("dp4sql"))
    commands = {
        '`python -c "import duckdb"`': [sys.executable, "-c", "import duckdb"],
        "`dp4sql --help`": [program, "--help"],
        "A count on the demo's data": [program, "query", "SELECT COUNT(*) FROM student"],
        "A histogram of 100,001 bins, as CSV": [
            *(program, "query", "-c", str(config), "--format", "csv", HISTOGRAM)
        ],
    }
    run = partial(subprocess.run, cwd=university, env=settings, check=True, capture_output=True)
    bare, *_ = times = side_by_side(*(partial(run, command) for command in commands.values()))
    rows = [[name, f"{t:.2f}", f"{t / bare:.1f}"] for name, t in zip(commands, times, strict=True)]
    with dp4sql.connect(config) as db:
        (warm,) = side_by_side(partial(db.query, HISTOGRAM))
    rows.append(["That histogram from a running Python", f"{warm:.2f}", f"{warm / bare:.1f}"])
    return markdown(["command", "seconds", "÷ the first row"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        bounded, unbounded = (
            tpch.configure(Path(name), tpch.data(), POLICY, is_bounded=b) for b in (True, False)
        )
        titles = ("repeated", "new text")
        publish("warm", ratio_table(timed(bounded, only_clipped=False), *titles))
        publish("warm, clipped", ratio_table(timed(unbounded, only_clipped=True), *titles))
        publish("cold", cold(Path(name), bounded))


if __name__ == "__main__":
    main()
