"""Tumult Analytics, on a local Spark. With `clip`, it picks its bound by `get_bounds`."""

import tempfile
from collections import defaultdict
from functools import cache

from pyspark.sql import DataFrame, SparkSession
from tmlt.analytics import (
    AddMaxRows,
    AddRowsWithID,
    KeySet,
    MaxRowsPerID,
    PureDPBudget,
    Query,
    QueryBuilder,
    Session,
)

from benchmarks.peers.harness import EPSILON, Job, SetUp, serve
from benchmarks.peers.tasks import Rows, Task

BOUND_SHARE = 0.25
"""Of ε, as DP4SQL spends on its threshold."""
SELECTIVE = ("Q4", "Q6", "Q12")
"""Where filters leave a customer far below the declared bound, and few rows to truncate."""


@cache
def spark() -> SparkSession:
    settings = {
        "spark.driver.memory": "4g",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.execution.arrow.pyspark.enabled": "true",
        "spark.sql.warehouse.dir": tempfile.mkdtemp(),
    }
    return SparkSession.builder.master("local[*]").config(map=settings).getOrCreate()


def view(job: Job, task: Task, source: str, *more_columns: str) -> DataFrame:
    spark().read.parquet(job.files[source]).createOrReplaceTempView("source")
    return spark().sql(task.view("source", *more_columns))


def aggregates(task: Task, rows: QueryBuilder) -> list[Query]:
    groups = rows.groupby(KeySet.from_dict({name: key.values for name, key in task.keys.items()}))
    sums = [groups.sum(name, total.low, total.high) for name, total in task.sums.items()]
    return [*sums, *[groups.count()] * task.has_count]


def evaluate(session: Session, queries: list[Query], epsilon: float) -> Rows:
    values = defaultdict(list)
    for query in queries:
        for *keys, value in session.evaluate(query, PureDPBudget(epsilon / len(queries))).collect():
            values[tuple(keys)].append(value)
    return [[*keys, *measured] for keys, measured in values.items()]


def left(session: Session) -> float:
    return float(session.remaining_privacy_budget.epsilon)


def with_declared_bounds(job: Job, task: Task) -> SetUp:
    facts, change = view(job, task, task.anonymous_source), AddMaxRows(task.rows_per_customer)
    session = Session.from_dataframe(PureDPBudget(2 * job.runs), "facts", facts, change)
    queries = aggregates(task, QueryBuilder("facts"))

    def release() -> tuple[Rows, float]:
        before = left(session)
        return task.answer(evaluate(session, queries, EPSILON)), before - left(session)

    noise = None
    if task.measurements == 1:
        (info,) = session._noise_info(queries[0], PureDPBudget(EPSILON))
        noise = ("discrete laplace" if task.has_count else "laplace", info["noise_parameter"])
    return SetUp(release, task.anonymous_source, noise=noise)


def with_private_bound(job: Job, task: Task) -> SetUp:
    """Bounds a customer's total for a sum without groups, and a customer's rows for a count."""
    facts = view(job, task, task.pre_join, "customer")
    by_customer = facts.groupBy("customer")
    totals = by_customer.count() if task.has_count else by_customer.sum(*task.sums)
    change = AddRowsWithID("customer", "customers")
    session = (
        Session.Builder()
        .with_privacy_budget(PureDPBudget(2 * job.runs))
        .with_id_space("customers")
        .with_private_dataframe("facts", facts, change)
        .with_private_dataframe("totals", totals.toDF("customer", "total"), change)
        .build()
    )
    each = QueryBuilder("totals").enforce(MaxRowsPerID(1))

    def release() -> tuple[Rows, float]:
        before = left(session)
        bounds = session.evaluate(each.get_bounds("total"), PureDPBudget(EPSILON * BOUND_SHARE))
        # It aims to cover 95% of customers. Cutting the rest costs more than twice the noise does.
        bound = 2 * bounds.first()["total_upper_bound"]
        if task.has_count:
            most = MaxRowsPerID(min(int(bound), task.rows_per_customer))
            queries = aggregates(task, QueryBuilder("facts").enforce(most))
        else:
            queries = [each.sum("total", 0.0, bound)]
        rows = evaluate(session, queries, EPSILON * (1 - BOUND_SHARE))
        return task.answer(rows), before - left(session)

    return SetUp(release, task.pre_join)


def set_up(job: Job, query: str, task: Task) -> SetUp | None:
    if not job.clip:
        return with_declared_bounds(job, task)
    return with_private_bound(job, task) if query in SELECTIVE else None


if __name__ == "__main__":
    serve(set_up)
