"""Runs a plan: true totals, noise, then post-processing that sees only what was released."""

import sys
from collections.abc import Mapping
from fractions import Fraction
from functools import partial
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Released, Row
from dp4sql.algebra.rewrite import fill
from dp4sql.algebra.types import Type, from_units
from dp4sql.engines.memory import MemoryEngine
from dp4sql.limits import MAX_BINS
from dp4sql.model.schema import Kind, Value
from dp4sql.plan.draws import Selection, Threshold, limit_at
from dp4sql.plan.refusals import too_many_bins
from dp4sql.plan.steps import Exact, Plan, Release, Run
from dp4sql.release.bounded import check_groups, run_bounded
from dp4sql.release.drawn import Drawn
from dp4sql.release.gate import gated
from dp4sql.release.intervals import Interval, interval_of
from dp4sql.release.mechanisms import Samplers, plain
from dp4sql.release.totals import TrueTotals

Bins: TypeAlias = Mapping[Release, list[Row]]
_LARGEST_FLOAT = Fraction(sys.float_info.max)


class Answer(NamedTuple):
    rows: list[Row]
    intervals: list[tuple[Interval | None, ...]]
    limits: dict[Threshold, int]
    """The clipping thresholds that were chosen, in steps."""
    doubtful: set[Threshold]
    """Those that may have collapsed."""


def list_bins(plan: Plan, run: Run) -> Bins:
    """Reads public data only, so it may refuse before any charge."""
    run = gated(run, plan.model)
    found: dict[Release, list[Row]] = {}
    for step in plan.releases:
        if isinstance(step.bins, Selection):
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
    drawn = Drawn(plan, samplers)

    def measure(view: nodes.Node) -> list[Row]:
        return (run if view in plan.noisy_views else public)(fill(view, tables))

    for step in plan.steps:
        if isinstance(step, Exact):
            tables[step.table] = read(step.view)
        else:
            true = TrueTotals(step, measure)
            keys = drawn.groups(step.bins, true) if isinstance(step.bins, Selection) else bins[step]
            if bounded:
                check_groups({step: keys}, is_charged=True)
            tables[step.table] = _released_rows(step, keys, true, drawn)
    rows, intervals = _post_process(plan, tables, drawn, process)
    limits = {draw: limit_at(level) for draw, level in drawn.levels.items()}
    return Answer(rows, intervals, limits, drawn.doubtful())


def _released_rows(step: Release, keys: list[Row], true: TrueTotals, drawn: Drawn) -> list[Row]:
    columns: dict[Column, list[Value]] = {}
    for column, measurement in step.measured.items():
        values = drawn.values(measurement, keys, true)
        if measurement.quantile:
            for place, part in enumerate((column, *step.ends[column])):
                grid = measurement.quantile.grid
                columns[part] = [grid.value(cells[place], column.type) for cells in values]
        else:
            columns[column] = as_values(values, measurement.step, column.type)
    for column in step.exact:
        columns[column] = list(map(true.exact(column).get, keys))
    ordered = [columns[column] for column in step.table.columns[len(step.table.keys) :]]
    return list(map(tuple.__add__, keys, zip(*ordered, strict=True))) if ordered else keys


def as_values(steps: list[int], step: Fraction, of: Type) -> list[Value]:
    """Only an absurdly small ε makes noise large enough to be cut to the column's type."""
    most = of.limit - 1 if of.is_exact else _LARGEST_FLOAT // step
    if steps and max(map(abs, steps)) > most:
        steps = [max(-most, min(n, most)) for n in steps]
    if not of.is_exact:
        return [n * step.numerator / step.denominator for n in steps]
    return list(steps) if of.kind is Kind.INTEGER else [from_units(n, of) for n in steps]


def _post_process(
    plan: Plan, tables: Mapping[Released, list[Row]], drawn: Drawn, run: Run
) -> tuple[list[Row], list[tuple[Interval | None, ...]]]:
    view, _, formulas, sources = plan.shown
    noise = {column: drawn.noise(measurement) for column, measurement in sources.items()}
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
