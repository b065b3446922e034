"""SmartNoise SQL, whose PostgreSQL dialect DuckDB runs."""

from typing import Any

import duckdb
from snsql import Privacy
from snsql.sql.private_reader import PrivateReader
from snsql.sql.reader.postgres import PostgresReader

from benchmarks.peers.harness import EPSILON, Job, SetUp, serve
from benchmarks.peers.tasks import Rows, Task

TYPES = {"integer": "int", "decimal": "float", "text": "string", "date": "datetime"}
CUSTOMER = {"type": "int", "private_id": True}
# Its defaults spend ε and δ on choosing groups, and time on sampling rows that are within bounds.
BEST = {"censor_dims": False, "sample_max_ids": False}


class DuckReader(PostgresReader):
    def execute(self, query: str, *_: object, accuracy: bool = False) -> Rows:
        cursor = self.conn.execute(query)
        return [tuple(column[0] for column in cursor.description), *cursor.fetchall()]


def private_reader(engine: Any, tables: dict[str, Any], epsilon: float) -> PrivateReader:
    """Its ε is for each measurement, and not for the query."""
    privacy = Privacy(epsilon=epsilon, delta=0)
    return PrivateReader(DuckReader(conn=engine), {"tpch": {"": tables}}, privacy)


def set_up(job: Job, _: str, task: Task) -> SetUp:
    engine = duckdb.connect()
    engine.read_parquet(job.files[task.pre_join]).create_view("source")
    # It refuses a noise scale above ten million, so sums are taken in units of their bound.
    units = [total.largest for total in task.sums.values()]
    scaled = (f"{name} / {total.largest} AS {name}" for name, total in task.sums.items())
    engine.execute(
        f"CREATE VIEW facts AS SELECT {', '.join(['customer', *task.keys, *scaled])} "
        f"FROM ({task.view('source', 'customer')})"
    )
    columns = {name: {"type": "string"} for name in task.keys} | {
        name: {"type": "float", "lower": s.low / s.largest, "upper": s.high / s.largest}
        for name, s in task.sums.items()
    }
    facts = {**BEST, "max_ids": task.rows_per_customer, "customer": CUSTOMER, **columns}
    reader = private_reader(engine, {"facts": facts}, EPSILON / task.measurements)
    sql = task.aggregation("facts")

    def release() -> tuple[Rows, float]:
        reader.odometer.reset()
        rows = [list(row) for row in reader.execute(sql)[1:]]
        for row in rows:
            for place, unit in enumerate(units, len(task.keys)):
                row[place] *= unit
        return task.answer(rows), reader.odometer.spent[0]

    mechanisms = list(filter(None, reader._get_mechanisms(reader._rewrite(sql)[0])))
    kind = "floored laplace" if task.has_count else "laplace"
    noise = (kind, mechanisms[0].scale * (units or [1])[0]) if len(mechanisms) == 1 else None
    return SetUp(release, task.pre_join, sum(m.delta for m in mechanisms), noise)


def run_text(job: Job, sql: str) -> object:
    """Each table must name its customer, so `lineitem` is given one more column."""
    engine, tables, most = duckdb.connect(), {}, 1
    for name, key in (("customer", "c_custkey"), ("orders", "o_custkey"), ("lineitem", "owner")):
        rows = engine.read_parquet(f"{job.small_data}/{name}.parquet")
        rows.create_view("lines" if name == "lineitem" else name)
        if name != "customer":
            most *= job.tables[name]["foreign_keys"][0]["max_frequency"]
        columns = {c: described(declared) for c, declared in job.tables[name]["columns"].items()}
        tables[name] = {**BEST, "max_ids": most, **columns, key: CUSTOMER}
    engine.execute(
        "CREATE VIEW lineitem AS SELECT lines.*, o_custkey AS owner "
        "FROM lines JOIN orders ON l_orderkey = o_orderkey"
    )
    return private_reader(engine, tables, EPSILON).execute(sql)


def described(declared: str | dict[str, Any]) -> dict[str, Any]:
    if isinstance(declared, str):
        return {"type": TYPES[declared]}
    bounds = declared.get("range", ()) if declared["type"] != "date" else ()
    return {"type": TYPES[declared["type"]], **dict(zip(("lower", "upper"), bounds, strict=False))}


if __name__ == "__main__":
    serve(set_up, run_text)
