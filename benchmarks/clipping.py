"""The error of clipped answers: `python -m benchmarks.clipping`."""

import json
import statistics
import tempfile
from pathlib import Path
from random import Random

import duckdb

import dp4sql
from benchmarks import tpch
from benchmarks.answers import reference
from benchmarks.page import markdown, percent, publish

RUNS = 50
JOINED = "customer JOIN orders ON c_custkey = o_custkey JOIN lineitem ON o_orderkey = l_orderkey"
QUERIES = {
    "`COUNT(*)`, filtered by dates": (
        f"SELECT COUNT(*) FROM {JOINED} "
        "WHERE o_orderdate < DATE '1997-01-01' AND l_shipdate > DATE '1994-01-01'",
        0.00254,
    ),
    "`SUM(l_quantity)`": (f"SELECT SUM(l_quantity) FROM {JOINED}", 0.00132),
}
"""Each with the error that Dong et al. report for R2T on its like query."""
PEOPLE = 200_000


def median_error(db: dp4sql.Database, sql: str, true: float, **settings: object) -> float:
    results = (db.query(sql, **settings) for _ in range(RUNS))
    return statistics.median(abs(float(result.rows[0][0]) / true - 1) for result in results)


def on_tpch(folder: Path) -> str:
    data, rows = tpch.data(), []
    paths = [
        tpch.configure(folder, data, "customer_unbounded", is_bounded=b) for b in (False, True)
    ]
    with reference(data) as engine:
        for name, (sql, published) in QUERIES.items():
            true, errors = float(engine.execute(sql).fetchall()[0][0]), []
            for path in paths:
                with dp4sql.connect(path) as db:
                    errors.append(median_error(db, sql, true, epsilon=0.8))
            rows.append([name, *map(percent, errors), f"{100 * published:g}%"])
    return markdown(["query", "clipped, no bounds declared", "declared bounds", "R2T"], rows)


def write_payments(folder: Path) -> dict[str, int]:
    """Pareto tails, in payments to a person (index 2.5) and in their size (index 2)."""
    random = Random(0)
    counts = [int(random.paretovariate(2.5)) for _ in range(PEOPLE)]
    payments = [
        (person, int(10 * random.paretovariate(2)))
        for person, count in enumerate(counts)
        for _ in range(count)
    ]
    folder.mkdir()
    (folder / "person.csv").write_text("\n".join(["id", *map(str, range(PEOPLE))]))
    (folder / "payment.csv").write_text(
        "\n".join(["person,amount", *(f"{person},{amount}" for person, amount in payments)])
    )
    return {"rows": max(counts), "amount": max(amount for _, amount in payments)}


def on_heavy_tails(folder: Path) -> str:
    most = write_payments(folder / "data")
    key = {"columns": "person", "references": "person", "max_frequency": most["rows"]}
    columns = {"person": "integer", "amount": {"type": "integer", "range": [0, most["amount"]]}}
    labels = {"person": "delete", "payment": "delete"}
    document = {
        "database": "data",
        "tables": {
            "person": {"primary_key": "id", "columns": {"id": "integer"}},
            "payment": {"foreign_keys": [key], "columns": columns},
        },
        "policies": {"p": {"entity": "person", "epsilon": 1, "budget": 10**6, "labels": labels}},
    }
    (folder / "payments.yaml").write_text(json.dumps(document))
    rows = []
    with dp4sql.connect(folder / "payments.yaml") as db:
        for aggregate, bound in (
            ("SUM(amount)", most["rows"] * most["amount"]),
            ("COUNT(*)", most["rows"]),
        ):
            payments = duckdb.read_csv(str(folder / "data" / "payment.csv"))
            true = float(payments.aggregate(aggregate).fetchall()[0][0])
            sql = f"SELECT {aggregate} FROM payment"
            declared, clipped = (median_error(db, sql, true, clip=clip) for clip in (False, True))
            figures = (
                f"{bound:,}",
                percent(declared),
                percent(clipped),
                f"{declared / clipped:.2g}",
            )
            rows.append([f"`{aggregate}`", *figures])
    return markdown(["query", "declared bound", "its error", "clipped", "times better"], rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        publish("clipping", on_tpch(Path(folder)))
        publish("heavy tails", on_heavy_tails(Path(folder)))


if __name__ == "__main__":
    main()
