"""Runs a plan: true totals, noise, then post-processing that sees only what was released."""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Released, Row
from dp4sql.algebra.rewrite import fill
from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.engines.memory import MemoryEngine
from dp4sql.limits import MAX_BINS
from dp4sql.mechanisms.draw import Drawn, Samplers
from dp4sql.mechanisms.true_totals import TrueTotals, plain
from dp4sql.model.schema import Kind, Value
from dp4sql.plan.reports.refusals import too_many_bins
from dp4sql.plan.steps import Exact, Plan, Release, Run
from dp4sql.release.bounded import check_groups, run_bounded
from dp4sql.release.gate import gated
from dp4sql.release.intervals import Interval, interval_of

Bins: TypeAlias = Mapping[Release, list[Row]]


class Answer(NamedTuple):
    rows: list[Row]
    intervals: list[tuple[Interval | None, ...]]
    drawn: Drawn


def list_bins(plan: Plan, run: Run) -> Bins:
    """Reads public data only, so it may refuse before any charge."""
    run = gated(run, plan.model)
    found: dict[Release, list[Row]] = {}
    for step in plan.releases:
        if step.selection:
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
            keys = drawn[step.selection] if step.selection else bins[step]
            if bounded:
                check_groups({step: keys}, is_charged=True)
            for draw in step.draws:
                stop_if_cancelled()
                drawn.make(draw, true, keys, samplers)
            tables[step.table] = _released_rows(step, keys, true, drawn)
    return Answer(*_post_process(plan, tables, drawn, process), drawn)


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


def _post_process(
    plan: Plan, tables: Mapping[Released, list[Row]], drawn: Drawn, run: Run
) -> tuple[list[Row], list[tuple[Interval | None, ...]]]:
    view, _, formulas, sources = plan.shown
    noise = {column: found for column, m in sources.items() if (found := m.noise(drawn))}
    rows = tables[view] if isinstance(view, Released) else run(fill(view, tables))
    places = {column: place for place, column in enumerate(view.columns)}
    has_floats = any(column.type.kind is Kind.FLOAT for column in plan.outputs)
    if view.columns == plan.outputs and not has_floats and not any(formulas):
        return rows, [(None,) * len(formulas)] * len(rows)
    values = [list(map(itemgetter(places[column]), rows)) for column in plan.outputs]
    values = [
        list(map(plain, cells)) if column.type.kind is Kind.FLOAT else cells
        for column, cells in zip(plan.outputs, values, strict=True)
    ]
    intervals = [
        list(map(interval_of(formula, column.type, noise, places), rows, cells))
        if formula
        else [None] * len(rows)
        for formula, column, cells in zip(formulas, plan.outputs, values, strict=True)
    ]
    return list(zip(*values, strict=True)), list(zip(*intervals, strict=True))
