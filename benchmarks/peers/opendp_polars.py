"""OpenDP's Polars API."""

from itertools import product

import opendp.prelude as dp
import polars as pl
from opendp.accuracy import summarize_polars_measurement

from benchmarks.peers.harness import EPSILON, Job, SetUp, serve
from benchmarks.peers.tasks import Rows, Task


def set_up(job: Job, _: str, task: Task) -> SetUp:
    source = pl.scan_parquet(job.files[task.anonymous_source])
    facts = pl.SQLContext(source=source).execute(task.view("source"))
    # A float sum needs a public limit on its length, and a loose one costs next to nothing.
    limit = 2 * source.select(pl.len()).collect().item()
    context = dp.Context.compositor(
        data=facts,
        privacy_unit=dp.unit_of(contributions=task.rows_per_customer),
        privacy_loss=dp.loss_of(epsilon=EPSILON),
        split_evenly_over=1,
        margins=[dp.polars.Margin(max_length=limit)],
    )
    # These scales are relative: in proportion to the bounds, they split ε evenly.
    aggregates = [
        pl.col(name).fill_null(0.0).fill_nan(0.0).dp.sum((s.low, s.high), scale=s.largest)
        for name, s in task.sums.items()
    ] + [dp.len(scale=1.0, signed=True)] * task.has_count
    if task.keys:
        groups = list(product(*(key.values for key in task.keys.values())))
        listed = pl.DataFrame(groups, schema=list(task.keys), orient="row")
        query = context.query().group_by(*task.keys).agg(*aggregates).with_keys(listed)
    else:
        query = context.query().select(*aggregates)
    # The search for the noise scale is slow, so it is done once and not for every release.
    measurement = query.resolve()
    spent = measurement.map(task.rows_per_customer)

    def release() -> tuple[Rows, float]:
        return task.answer(measurement(facts).collect().rows()), spent

    summary = summarize_polars_measurement(measurement)
    kind = "discrete laplace" if task.has_count else "laplace"
    noise = (kind, summary["scale"].item()) if task.measurements == 1 else None
    return SetUp(release, task.anonymous_source, noise=noise)


if __name__ == "__main__":
    dp.enable_features("contrib")
    serve(set_up)
