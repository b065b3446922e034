"""Runs a plan: true totals, noise, then post-processing that sees only what was released."""

import sys
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, columns_of
from dp4sql.algebra.nodes import Released, Row, keep
from dp4sql.algebra.rewrite import fill
from dp4sql.algebra.types import Type, from_units
from dp4sql.engines.memory import MemoryEngine
from dp4sql.limits import MAX_BINS
from dp4sql.model.schema import Value
from dp4sql.plan.planner import Run
from dp4sql.plan.refusals import too_many_bins
from dp4sql.plan.steps import Exact, Measurement, Plan, Release
from dp4sql.release.formulas import trace
from dp4sql.release.intervals import Interval, Noise, interval_of

AddNoise: TypeAlias = Callable[[Sequence[int], Fraction], list[int]]
Bins: TypeAlias = Mapping[Release, list[Row]]
_Noisy: TypeAlias = dict[Measurement, dict[Row, int]]
_LARGEST_FLOAT = Fraction(sys.float_info.max)


class Answer(NamedTuple):
    rows: list[Row]
    intervals: list[tuple[Interval | None, ...]]
    noisy: list[bool]


def list_bins(plan: Plan, run: Run) -> Bins:
    """Reads public data only, so it may refuse before any charge."""
    found: dict[Release, list[Row]] = {}
    for step in plan.steps:
        if isinstance(step, Release):
            found[step] = run(nodes.Sort(step.bins, (), MAX_BINS + 1)) if step.table.keys else [()]
            if len(found[step]) > MAX_BINS:
                refusal = too_many_bins(step.bins)
                refusal.sql = plan.sql
                raise refusal
    return found


def execute(plan: Plan, run: Run, add_noise: AddNoise, bins: Bins | None = None) -> Answer:
    bins = list_bins(plan, run) if bins is None else bins
    tables: dict[Released, list[Row]] = {}
    noisy: _Noisy = {}
    for step in plan.steps:
        if isinstance(step, Exact):
            tables[step.table] = run(step.view)
            continue
        true = _true_values(step, lambda view: run(fill(view, tables)))
        for measurement in step.measured.values():
            if measurement not in noisy:
                totals = [measurement.whole(true[measurement.total].get(key)) for key in bins[step]]
                drawn = add_noise(totals, plan.scales[measurement])
                noisy[measurement] = dict(zip(bins[step], drawn, strict=True))
        tables[step.table] = _released_rows(step, bins[step], noisy, true)
    return _post_process(plan, tables)


def _true_values(step: Release, run: Run) -> dict[Column, dict[Row, Value]]:
    found, width = {}, len(step.table.keys)
    for view in step.views:
        rows = run(view)
        for place, column in enumerate(view.aggregates, start=width):
            found[column] = {row[:width]: row[place] for row in rows}
    return found


def _released_rows(
    step: Release, bins: list[Row], noisy: _Noisy, true: Mapping[Column, Mapping[Row, Value]]
) -> list[Row]:
    columns: list[list[Value]] = [
        [_as_value(noisy[measurement][key], measurement.step, column.type) for key in bins]
        for column, measurement in step.measured.items()
    ]
    columns += [[true[column].get(key) for key in bins] for column in step.exact]
    return [key + values for key, values in zip(bins, zip(*columns, strict=True), strict=True)]


def _as_value(steps: int, step: Fraction, of: Type) -> Value:
    """Only an absurdly small ε makes noise large enough to be cut to the column's type."""
    if of.is_exact:
        return from_units(max(1 - of.limit, min(steps, of.limit - 1)), of)
    return float(max(-_LARGEST_FLOAT, min(steps * step, _LARGEST_FLOAT)))


def _post_process(plan: Plan, tables: Mapping[Released, list[Row]]) -> Answer:
    noises = {m: Noise(scale, m.step) for m, scale in plan.scales.items() if scale}
    releases = (step for step in plan.steps if isinstance(step, Release))
    noise = {c: noises[m] for step in releases for c, m in step.measured.items() if m in noises}
    view, formulas = trace(plan.answer, noise)
    shown = [formulas.get(column) for column in plan.outputs]
    if isinstance(view, Released):
        rows = tables[view]
    else:
        view = keep(view, dict.fromkeys([*plan.outputs, *columns_of(f for f in shown if f)]))
        rows = MemoryEngine({}).run(fill(view, tables))
    places = {column: place for place, column in enumerate(view.columns)}
    values = [[_plain(row[places[column]]) for row in rows] for column in plan.outputs]
    intervals = [
        list(map(interval_of(formula, column.type, noise, places), rows, cells))
        if formula
        else [None] * len(rows)
        for formula, column, cells in zip(shown, plan.outputs, values, strict=True)
    ]
    noisy = [column in formulas for column in plan.outputs]
    return Answer(list(zip(*values, strict=True)), list(zip(*intervals, strict=True)), noisy)


def _plain(value: Value) -> Value:
    """Which of 0.0 and -0.0 stands for a group depends on the order of the rows."""
    return value + 0.0 if isinstance(value, float) else value
