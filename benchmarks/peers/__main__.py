"""DP4SQL beside SmartNoise, Tumult, Qrlew and OpenDP: `python -m benchmarks.peers`."""

import argparse
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import duckdb
from ruamel.yaml import YAML

from benchmarks import tpch
from benchmarks.answers import reference
from benchmarks.page import publish
from benchmarks.peers.harness import Job
from benchmarks.peers.report import report
from benchmarks.peers.scores import Score, Truth, cells, score
from benchmarks.peers.systems import SYSTEMS, System, run
from benchmarks.peers.tasks import PRE_JOINS, Task, tasks

RUNS = 50
SECONDS = 15
KEY_COLUMNS = {"Q1's count": 2, "Q1": 2, "Q4": 1, "Q6": 0, "Q12": 1, "Q13": 1}


def standard_texts() -> dict[str, str]:
    paper = YAML(typ="safe").load(tpch.CASES / "paper.yaml")
    numbered = {f"Q{number}": tpch.queries()[number] for number in (1, 4, 6, 12, 13)}
    return {"Q1's count": paper["tpch"]["Q1"]["sql"], **numbered}


def pre_join(engine: duckdb.DuckDBPyConnection, folder: Path) -> dict[str, float]:
    """Writes each as Parquet, and gives the time that it took."""
    seconds = {}
    for name, sql in PRE_JOINS.items():
        path, start = str(folder / f"{name}.parquet"), time.perf_counter()
        engine.sql(sql).write_parquet(path)
        seconds[name] = time.perf_counter() - start
        engine.read_parquet(path).create_view(name)
    return seconds


def true_answer(engine: duckdb.DuckDBPyConnection, query: str, text: str, task: Task) -> Truth:
    """The standard text's answer, which the peers' rewriting must give too."""
    truth = Truth(KEY_COLUMNS[query], cells(engine.execute(text).fetchall(), KEY_COLUMNS[query]))
    rewritten = engine.execute(task.aggregation(f"({task.view(task.pre_join)})")).fetchall()
    if max(truth.errors(task.answer(rewritten))) > 1e-9:
        sys.exit(f"The rewriting of {query} changes its answer. Correct it in tasks.py.")
    return truth


def measure(systems: Sequence[System], data: Path, runs: int, folder: Path) -> list[Score]:
    tables, texts = YAML(typ="safe").load(tpch.CASES / "tpch.yaml")["tables"], standard_texts()
    with reference(data) as engine:
        pre_joins = pre_join(engine, folder)
        truths = {q: true_answer(engine, q, texts[q], task) for q, task in tasks(tables).items()}
    files = {f.stem: str(f) for place in (data, folder) for f in place.glob("*.parquet")}
    job = Job(files, tables, texts, str(tpch.data(0.01)), runs, SECONDS, clip=False)
    scores = []
    for system in systems:
        start = time.perf_counter()
        for query, outcome in run(system, job).items():
            if not outcome.get("is_skipped"):
                scores.append(score(system, query, outcome, truths[query], pre_joins))
        print(f"{system.name}: {time.perf_counter() - start:.0f} s", file=sys.stderr)
    return sorted(scores, key=lambda scored: list(texts).index(scored.query))


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.peers",
        description="Only a run with the default settings is written to docs/benchmarks.md.",
    )
    modules = list(dict.fromkeys(system.module for system in SYSTEMS))
    parser.add_argument("--runs", type=int, default=RUNS, help="the most releases of a query")
    parser.add_argument("--scale-factor", type=float, default=1, help="of TPC-H, at most 1")
    parser.add_argument("--only", nargs="+", choices=modules, default=modules)
    options = parser.parse_args(arguments)
    if options.runs < 2:
        parser.error("--runs must be at least 2, since the first release is timed apart")
    if not 0.01 <= options.scale_factor <= 1:
        parser.error("--scale-factor must be from 0.01 to 1, where the declared bounds hold")
    systems = [system for system in SYSTEMS if system.module in options.only]
    try:
        with tempfile.TemporaryDirectory() as folder:
            scores = measure(systems, tpch.data(options.scale_factor), options.runs, Path(folder))
    except tpch.Unavailable as error:
        sys.exit(str(error))
    if options == parser.parse_args([]):
        publish("peers", report(scores))
    else:
        print(report(scores))


if __name__ == "__main__":
    main(sys.argv[1:])
