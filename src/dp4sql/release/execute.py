"""Runs a plan: true totals, noise, then post-processing that sees only what was released."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Released, Row, reads_release
from dp4sql.algebra.rewrite import fill
from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.engines.memory import MemoryEngine
from dp4sql.limits import MAX_BINS
from dp4sql.mechanisms.draw import Drawn, Samplers
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.model.schema import Value
from dp4sql.plan.reports.refusals import too_many_bins
from dp4sql.plan.steps import Exact, Plan, Release, Run
from dp4sql.release.bounded import check_groups, run_bounded
from dp4sql.release.doubts import rankings, swamped
from dp4sql.release.gate import gated
from dp4sql.release.intervals import Interval
from dp4sql.release.post_process import PostProcessor
from dp4sql.release.remainders import Remainder, in_words, remainders

Bins: TypeAlias = Mapping[Release, list[Row]]


class Answer(NamedTuple):
    rows: list[Row]
    intervals: list[tuple[Interval | None, ...]]
    drawn: Drawn
    remainders: list[Remainder]
    notes: list[str]
    """What the released numbers themselves give cause to say."""


def list_bins(plan: Plan, run: Run) -> Bins:
    """Reads public data only, so it may refuse before any charge."""
    run = gated(run, plan.model)
    found: dict[Release, list[Row]] = {}
    for step in plan.releases:
        if step.selection or reads_release(step.bins):
            continue
        found[step] = run(nodes.Sort(step.bins, (), MAX_BINS + 1)) if step.table.keys else [()]
        if len(found[step]) > MAX_BINS:
            refusal = too_many_bins(step.bins)
            refusal.sql = plan.sql
            raise refusal
    return found


def execute(
    plan: Plan, run: Run, samplers: Samplers, bins: Bins | None = None, *, bounded: bool = False
) -> Answer:
    read = public = gated(run, plan.model)
    process: Run = MemoryEngine({}).run
    if bounded:
        read, process = partial(run_bounded, read), partial(run_bounded, process)
    bins = list_bins(plan, run) if bins is None else bins
    tables: dict[Released, list[Row]] = {}
    drawn = Drawn(plan.spending.settings)

    def measure(view: nodes.Node) -> list[Row]:
        return (run if view in plan.noisy_views else public)(fill(view, tables))

    for step in plan.steps:
        if isinstance(step, Exact):
            tables[step.table] = read(step.view)
        else:
            true = TrueTotals(step.views, measure)
            if step.selection:
                drawn.make(step.selection, true, [], samplers)
                keys = drawn[step.selection]
            else:
                keys = bins[step] if step in bins else process(fill(step.bins, tables))
            if bounded:
                check_groups({step: keys}, is_charged=True)
            for draw in step.draws:
                stop_if_cancelled()
                drawn.make(draw, true, keys, samplers)
            tables[step.table] = _released_rows(step, keys, true, drawn)
    processor = PostProcessor(plan, tables, drawn, process)
    (cells, of_averages), rest = processor.answer(), remainders(plan, processor)
    notes = [*in_words(rest), *of_averages, *swamped(plan, cells), *rankings(plan, processor)]
    return Answer(*cells, drawn, rest, list(dict.fromkeys(notes)))


def _released_rows(step: Release, keys: list[Row], true: TrueTotals, drawn: Drawn) -> list[Row]:
    columns: dict[Column, list[Value]] = {}
    for column, measurement in step.measured.items():
        values = measurement.values(drawn, keys, step.places[column], column.type)
        columns.update(zip((column, *step.ends.get(column, ())), values, strict=True))
    for column, parameter in step.chosen.items():
        columns[column] = [parameter.value(drawn[parameter], column.type)] * len(keys)
    for column in step.exact:
        columns[column] = list(map(true.by_key(column).get, keys))
    ordered = [columns[column] for column in step.table.columns[len(step.table.keys) :]]
    return list(map(tuple.__add__, keys, zip(*ordered, strict=True))) if ordered else keys
