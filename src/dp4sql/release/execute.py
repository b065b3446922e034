"""Runs a plan: true totals, noise, then post-processing that sees only what was released."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Released, Row, reads_release
from dp4sql.algebra.rewrite import fill
from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.engines.memory import MemoryEngine
from dp4sql.limits import MAX_BINS
from dp4sql.mechanisms.draw import SAMPLERS, Drawn, Samplers
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.model.schema import Value
from dp4sql.plan.budget.spending import drawing_again, refuse_above_limit
from dp4sql.plan.budget.trials import estimate
from dp4sql.plan.reports.refusals import too_many_bins
from dp4sql.plan.steps import Exact, Plan, Release, Run
from dp4sql.release.bounded import check_groups, run_bounded
from dp4sql.release.doubts import rankings, swamped
from dp4sql.release.gate import gated
from dp4sql.release.intervals import Interval
from dp4sql.release.post_process import PostProcessor
from dp4sql.release.remainders import Remainder, in_words, remainders
from dp4sql.release.within import Purse, after_trial, missed

Bins: TypeAlias = Mapping[Release, list[Row]]


class Answer(NamedTuple):
    rows: list[Row]
    intervals: list[tuple[Interval | None, ...]]
    drawn: Drawn
    remainders: list[Remainder]
    notes: list[str]
    """What the released numbers themselves give cause to say."""
    plan: Plan
    """As it was last drawn, with the cost of any trials too."""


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
    plan: Plan,
    run: Run,
    samplers: Samplers,
    bins: Bins | None = None,
    *,
    bounded: bool = False,
    purse: Purse | None = None,
) -> Answer:
    """The plan's cost must have been charged. If it is a trial, `purse` pays for what follows."""
    steps = _Steps(plan, run, list_bins(plan, run) if bins is None else bins, bounded)
    drawn = Drawn(plan.spending.settings)
    processor = steps.take(plan, drawn, samplers)
    while plan.is_trial:
        assert purse
        spending, fresh = after_trial(plan, processor.for_pricing(has_values=True), drawn, purse)
        purse.pay(spending.cost)
        plan = replace(plan, spending=spending)
        drawn = drawn.again({draw: spending.settings[draw] for draw in fresh})
        processor = steps.take(plan, drawn, samplers)
    (cells, of_averages), rest = processor.answer(), remainders(plan, processor)
    notes = [*in_words(rest), *of_averages, *swamped(plan, cells), *rankings(plan, processor)]
    return Answer(*cells, drawn, rest, list(dict.fromkeys([*notes, *missed(plan, cells)])), plan)


def without_trial(plan: Plan, run_public: Run) -> Plan:
    """Where public data can tell the price of a margin, a trial on that alone is free."""
    if not (plan.is_trial and plan.spending.aim and plan.spending.aim.is_public):
        return plan
    drawn = Drawn(plan.spending.settings)
    steps = _Steps(plan, run_public, list_bins(plan, run_public), bounded=True, is_blank=True)
    rows = steps.take(plan, drawn, SAMPLERS).for_pricing(has_values=False)
    scales = estimate(plan, rows, drawn, is_hopeful=False).scales
    spending = drawing_again(plan, scales, trial=None, is_paid=False)
    for name, cost in spending.cost.items():
        refuse_above_limit(plan.model.policies[name], cost.amount)
    return replace(plan, spending=spending)


class _Steps:
    """With `is_blank`, a view that would get noise is taken to have no rows, and is never run."""

    def __init__(
        self, plan: Plan, run: Run, bins: Bins, bounded: bool, is_blank: bool = False
    ) -> None:
        self._bins, self._bounded = bins, bounded
        self._private: Run = (lambda _: []) if is_blank else run
        self._read = self._public = gated(run, plan.model)
        self._process: Run = MemoryEngine({}).run
        if bounded:
            self._read = partial(run_bounded, self._read)
            self._process = partial(run_bounded, self._process)
        self._tables: dict[Released, list[Row]] = {}
        self._tried: dict[nodes.Node, tuple[list[list[Row]], list[Row]]] = {}
        """The rows of a trial's views, after those of the released tables that each read."""

    def take(self, plan: Plan, drawn: Drawn, samplers: Samplers) -> PostProcessor:
        """Makes the draws that have no outcome yet."""
        tables, bins = self._tables, self._bins
        for step in plan.steps:
            if isinstance(step, Exact):
                if step.table not in tables:
                    tables[step.table] = self._read(step.view)
                continue
            true = TrueTotals(step.views, partial(self._measure, plan))
            if step.selection:
                drawn.make(step.selection, true, [], samplers)
                keys = drawn[step.selection]
            else:
                keys = bins[step] if step in bins else self._process(fill(step.bins, tables))
            if self._bounded:
                check_groups({step: keys}, is_charged=True)
            for draw in step.draws:
                stop_if_cancelled()
                drawn.make(draw, true, keys, samplers)
            tables[step.table] = _released_rows(step, keys, true, drawn)
        return PostProcessor(plan, tables, drawn, self._process)

    def _measure(self, plan: Plan, view: nodes.Node) -> list[Row]:
        run = self._private if view in plan.noisy_views else self._public
        if not plan.spending.aim:
            return run(fill(view, self._tables))
        inputs = [self._tables[leaf] for leaf in nodes.walk(view) if isinstance(leaf, Released)]
        if view not in self._tried or self._tried[view][0] != inputs:
            self._tried[view] = inputs, run(fill(view, self._tables))
        return self._tried[view][1]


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
