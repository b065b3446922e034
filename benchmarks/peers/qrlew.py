"""Qrlew, whose PostgreSQL dialect DuckDB runs."""

import json
import re
from typing import Any

import duckdb
import sqlalchemy
from dp_accounting import get_epsilon_gaussian, get_sigma_gaussian
from pyqrlew import Dataset

from benchmarks.peers.harness import EPSILON, Job, SetUp, serve
from benchmarks.peers.tasks import Rows, Task

DELTA = 1e-6
MOST_ROWS = 10**9
TYPES = {"integer": "BIGINT", "decimal": "FLOAT", "text": "TEXT", "date": "DATE"}
TO_CUSTOMER = ("o_custkey", "customer", "c_custkey")
OWNERS = [
    ("customer", [], "c_custkey"),
    ("orders", [TO_CUSTOMER], "c_custkey"),
    ("lineitem", [("l_orderkey", "orders", "o_orderkey"), TO_CUSTOMER], "c_custkey"),
]
_SIGMA = re.compile(r"\(([\d.]+)\) \* \(\(SQRT\(\(-2\) \* \(LN\(RANDOM")
_CLIPPING_NORM = re.compile(r'SQRT\("(\w+)"\)\) / \(([\d.]+)\)')


def dataset(tables: dict[str, dict[str, Any]]) -> Dataset:
    """Qrlew reads its schema from a database: here an empty one, with a loose size put in after."""
    empty = sqlalchemy.create_engine("sqlite://")
    with empty.begin() as connection:
        for table, columns in tables.items():
            fields = (f"{name} {TYPES[c['type']]} NOT NULL" for name, c in columns.items())
            connection.exec_driver_sql(f"CREATE TABLE {table} ({', '.join(fields)})")
    found = Dataset.from_database("tpch", empty)
    sizes = json.loads(found.size)
    for table in sizes["statistics"]["union"]["fields"]:
        table["statistics"]["struct"]["size"] = str(MOST_ROWS)
    header = json.dumps({"uuid": sizes["dataset"], "name": "tpch"})
    found = Dataset.from_str(header, found.schema, json.dumps(sizes))
    for table, columns in tables.items():
        for name, column in columns.items():
            if column["type"] == "text" and "values" in column:
                found = found.with_possible_values(None, table, name, column["values"])
            elif column["type"] != "date" and "range" in column:
                found = found.with_range(None, table, name, *column["range"])
    return found


def rewrite(data: Dataset, sql: str, owners: list[Any], rows: int, epsilon: float) -> str:
    unhashed = (owners, False)
    private = data.relation(sql).rewrite_with_differential_privacy(
        data, unhashed, {"epsilon": epsilon, "delta": DELTA}, rows, max_multiplicity_share=1
    )
    return private.relation().to_query()


def noise_multiplier(rewritten: str) -> float:
    """Of the one Gaussian that the query's add up to.

    Read from the SQL, because with several sums `dp_event()` reports less noise than is added.
    """
    sigmas = sorted(map(float, _SIGMA.findall(rewritten)))
    norms = sorted(map(float, dict(_CLIPPING_NORM.findall(rewritten)).values()))
    return sum((norm / sigma) ** 2 for norm, sigma in zip(norms, sigmas, strict=True)) ** -0.5


def set_up(job: Job, _: str, task: Task) -> SetUp:
    engine = duckdb.connect()
    engine.read_parquet(job.files[task.pre_join]).create_view("source")
    engine.execute(f"CREATE VIEW facts AS {task.view('source', 'customer')}")
    keys = {name: {"type": "text", "values": key.values} for name, key in task.keys.items()}
    sums = {name: {"type": "decimal", "range": (s.low, s.high)} for name, s in task.sums.items()}
    data = dataset({"facts": {"customer": {"type": "integer"}, **keys, **sums}})

    def rewritten(epsilon: float) -> str:
        owners = [("facts", [], "customer")]
        return rewrite(data, task.aggregation("facts"), owners, task.rows_per_customer, epsilon)

    # Its own calibration is loose, so it is asked for the larger ε that truly costs ours.
    asked = noise_multiplier(rewritten(1)) / get_sigma_gaussian(EPSILON, DELTA)
    sample = rewritten(asked)
    spent = get_epsilon_gaussian(noise_multiplier(sample), DELTA)

    def release() -> tuple[Rows, float]:
        return task.answer(engine.execute(rewritten(asked)).fetchall()), spent

    kind = "rounded gaussian" if task.has_count else "gaussian"
    noise = (kind, float(_SIGMA.findall(sample)[0])) if task.measurements == 1 else None
    return SetUp(release, task.pre_join, DELTA, noise)


def run_text(job: Job, sql: str) -> object:
    engine, tables, most = duckdb.connect(), {}, 1
    for name, path, _ in OWNERS:
        engine.read_parquet(f"{job.small_data}/{name}.parquet").create_view(name)
        columns = job.tables[name]["columns"].items()
        tables[name] = {c: {"type": d} if isinstance(d, str) else d for c, d in columns}
        if path:
            most *= job.tables[name]["foreign_keys"][0]["max_frequency"]
    return engine.execute(rewrite(dataset(tables), sql, OWNERS, most, EPSILON)).fetchall()


if __name__ == "__main__":
    serve(set_up, run_text)
