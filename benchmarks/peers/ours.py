"""DP4SQL, on the standard texts."""

import tempfile
from functools import cache
from pathlib import Path

import dp4sql
from benchmarks import tpch
from benchmarks.peers.harness import EPSILON, Job, SetUp, serve
from benchmarks.peers.tasks import Rows, Task

POLICY = "customer_unbounded"


@cache
def database(data: Path) -> dp4sql.Database:
    """With a ledger of its own, so the first queries pay for verification."""
    return dp4sql.connect(tpch.configure(Path(tempfile.mkdtemp()), data, POLICY))


def set_up(job: Job, query: str, _: Task) -> SetUp:
    db, sql = database(Path(job.files["lineitem"]).parent), job.texts[query]

    def release() -> tuple[Rows, float]:
        result = db.query(sql, EPSILON, clip=job.clip)
        return result.rows, result.cost[POLICY]

    plan = db.explain(sql, EPSILON, clip=job.clip).to_dict()
    scales = {measurement["scale"] for measurement in plan["measurements"]}
    has_one_scale = len(scales) == 1 and not plan["thresholds"]
    noise = ("discrete laplace", scales.pop()) if has_one_scale else None
    return SetUp(release, delta=plan["delta"].get(POLICY, 0), noise=noise)


def run_text(job: Job, sql: str) -> object:
    return database(Path(job.small_data)).query(sql, EPSILON, clip=job.clip)


if __name__ == "__main__":
    serve(set_up, run_text)
