"""A plan's answer in the interpreter, with or without its documented departures from SQL."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Aggregate, Column, literal
from dp4sql.algebra.nodes import Node, Row
from dp4sql.audit.interpreter import Interpreter, Tables
from dp4sql.audit.noiseless import nearest_place, released_rows
from dp4sql.audit.statistics import statistic
from dp4sql.errors import QueryError
from dp4sql.mechanisms.clipping import Weighting
from dp4sql.mechanisms.draw import FIXED_POINT_ONE
from dp4sql.mechanisms.gaussian_selection import GaussianSelection
from dp4sql.mechanisms.grid import Grid
from dp4sql.mechanisms.quantiles import Ranking
from dp4sql.mechanisms.selection import Selection
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.model.schema import Kind, Value
from dp4sql.plan.groups.selection import MOST_GROUPS
from dp4sql.plan.rewrites.derived import on_stored
from dp4sql.plan.steps import Exact, Plan, Release
from tests.properties.runner import PropertyError

Run = Callable[[Node], list[Row]]


class Departures(NamedTuple):
    empty_bins: bool = True
    only_listed_groups: bool = True
    small_groups_withheld: bool = True
    quantiles_on_a_grid: bool = True


def interpret(plan: Plan, tables: Tables, departures: Departures) -> list[Row]:
    interpreter, earlier, taken, values = Interpreter(), {}, {}, {}

    def run(view: Node) -> list[Row]:
        return interpreter.run(on_stored(view, plan.model.tables), tables, earlier)

    for step in plan.steps:
        if isinstance(step, Exact):
            earlier[step.table] = run(step.view)
            continue
        true = TrueTotals(step.views, run)
        for parameter in step.chosen.values():
            taken.setdefault(parameter, true)
        for measurement in step.measured.values():
            if taken.setdefault(measurement, true) is true and isinstance(measurement, Ranking):
                values[measurement] = _values_by_bin(step, measurement, run)
        bins = _bins(plan, step, true, taken, run, departures)
        rows = [
            dict(zip(step.table.columns, row, strict=True))
            for row in released_rows(step, bins, true, taken)
        ]
        for column in step.ends:
            measurement = step.measured[column]
            aggregate = measurement.aggregates[step.places[column]]
            for key, row in zip(bins, rows, strict=True):
                ordered = values[measurement].get(key, [])
                _require_nearest(aggregate, measurement.grid, row[column], ordered)
                if not departures.quantiles_on_a_grid:
                    row[column] = _exact_quantile(aggregate, ordered)
        earlier[step.table] = [tuple(row.values()) for row in rows]
    places = [plan.answer.columns.index(column) for column in plan.outputs]
    return [tuple(row[at] for at in places) for row in run(plan.answer)]


def unit_key(derived: Node) -> tuple[Node, tuple[Column, ...]]:
    """The rows behind a threshold or a selection, and the key of their units if they have one."""
    if isinstance(derived, nodes.Group) and any(
        aggregate.op == "contribution" for aggregate in derived.aggregates.values()
    ):
        return derived.input, derived.keys
    return derived, ()


def _bins(plan: Plan, step: Release, true, taken, run: Run, departures: Departures) -> list[Row]:
    if step.selection:
        weights = _weights(step.selection, run)
        if weights != step.selection.weights(true):
            raise PropertyError(f"weights: {step.selection.weights(true)}\nexpected: {weights}")
        least = (
            step.selection.cutoff(plan.spending.settings[step.selection])
            * departures.small_groups_withheld
        )
        return [key for key, weight in weights.items() if weight >= least]
    totals = [taken[m].by_key(m.total) for m in step.measured.values()]
    totals += (_groups_of_values(step, view, run) for view in step.views)
    totals += map(true.by_key, step.exact)
    groups = dict.fromkeys(key[: len(step.table.keys)] for by_key in totals for key in by_key)
    if not step.table.keys:
        return [()]
    if not departures.empty_bins and step.views and all(map(_reads_no_rows, step.views)):
        raise QueryError(
            "its totals are always 0, so this test cannot tell which bins are empty", ""
        )
    if not departures.only_listed_groups:
        return list(groups)
    return [key for key in run(step.bins) if departures.empty_bins or key in groups]


def _reads_no_rows(view: Node) -> bool:
    while view.inputs:
        view = view.inputs[0]
    return isinstance(view, nodes.Values) and not view.rows


def _groups_of_values(step: Release, view: Node, run: Run) -> list[Row]:
    """A count of shared values drops the rows that it skips, and so any group with no others."""
    if not any(
        isinstance(m.clipping, Weighting) and m.total in view.aggregates
        for m in step.measured.values()
    ):
        return []
    counted = view.input.input.left.input
    rows = counted.input if isinstance(counted, nodes.Filter) and _is_skip(counted) else counted
    return run(nodes.keep(rows, step.table.keys)) if set(step.table.keys) <= rows.column_set else []


def _is_skip(node: nodes.Filter) -> bool:
    return getattr(node.predicate, "op", "") == "eq" and node.predicate.args[1] == literal(1)


def _weights(selection: Selection, run: Run) -> dict[Row, int]:
    """Each unit's weight is shared evenly among the groups in which it has the most rows."""
    view, unit = unit_key(selection.derivation.node)
    by_unit, weights = defaultdict(Counter), Counter()
    for number, row in enumerate(run(view)):
        cells = dict(zip(view.columns, row, strict=True))
        owner = tuple(cells[column] for column in unit) or number
        by_unit[owner][tuple(cells[column] for column in selection.view.keys)] += 1
    for rows in by_unit.values():
        ranked = sorted(rows, key=lambda key: (-rows[key], [(v is None, v) for v in key]))
        count = min(len(rows), MOST_GROUPS)
        parts = math.sqrt(count) if isinstance(selection, GaussianSelection) else count
        weights.update(dict.fromkeys(ranked[:MOST_GROUPS], int(FIXED_POINT_ONE / parts)))
    return dict(weights)


def _values_by_bin(step: Release, measurement: Ranking, run: Run) -> dict[Row, list[Value]]:
    """In order, from the rows as they are before they are put into cells."""
    view = next(view for view in step.views if measurement.total in view.aggregates)
    cell, value = view.keys[len(step.table.keys)], Column("value", measurement.grid.of)
    source = next(
        node.input
        for node in nodes.walk(view)
        if isinstance(node, nodes.Project) and cell in node.computed
    )
    items = {**{key: key for key in step.table.keys}, value: measurement.aggregates[0].arg}
    found = defaultdict(list)
    for row in run(nodes.Project(source, items)):
        found[row[:-1]] += [] if row[-1] is None else [row[-1]]
    return {key: sorted(values) for key, values in found.items()}


def _exact_quantile(aggregate: Aggregate, ordered: list[Value]) -> Value:
    if aggregate.fraction is not None:
        return statistic(aggregate, ordered)
    return {"min": min, "max": max}[aggregate.op](ordered, default=None)


def _require_nearest(
    aggregate: Aggregate, grid: Grid, released: Value, ordered: list[Value]
) -> None:
    if ordered:
        nearest = ordered[nearest_place(aggregate, len(ordered))]
        allowed = grid.width * Fraction(501, 1000) + (grid.of.kind is Kind.TIMESTAMP)
        if _apart(grid, released, nearest) > allowed:
            raise PropertyError(f"{describe(aggregate)} is {released}, of {ordered}")


def _apart(grid: Grid, released: Value, value: Value) -> Fraction:
    if not isinstance(value, date):
        return abs(Fraction(released) - Fraction(value))
    if grid.of.kind is Kind.DATE:
        return Fraction(abs(released.toordinal() - value.toordinal()))
    return Fraction(abs(released - value) / timedelta(seconds=1))
