"""The order in which the planner tries things. Each attempt departs further from plain SQL.

Parts that can have no rows are taken out first. Then for the whole query, until one is not refused:

1. Listed groups and declared bounds, which `measure/methods.py` may find too loose to use.
2. The same, with the frequencies of public data measured, if a bound was missing.
3. With fallbacks: clipping where a bound is missing, withheld groups, and private quantiles.

If the plan would then read private data without noise, all is tried again with those tables
distrusted. Within an attempt, `resolver.py` takes each node from the top down, until one holds:

1. Its public part is read exactly.
2. Sums of subtotals are resolved as plain totals.
3. A grouping is released. If it would clip or rank a few inner groups, those are released instead.
   Where the mechanisms adapt, its subqueries go first if that makes its bound far smaller.
4. Its inputs are resolved, and it is computed from them after the noise.
5. A grouping without a bound first releases the subqueries that took its bound away. Where the
   mechanisms adapt, it also releases those that keep it from being clipped.

All this is done again with the bounds that ROW_NUMBER and `LEFT JOIN … IS NULL` give, if the query
has those. Where the mechanisms do not adapt, step 2 also waits for a round of its own, before that
one. A later plan is taken unless `comparison.py` finds that it could be worse.

Under `within` the planner first clips only where it must, so that public facts may tell the price.
If a trial is needed all the same, it plans again as it would for an ε.

Around all that, `assumptions.py` varies what neighbours are taken to obey. A policy with a period
is narrowed to what the query reads. And where dirty rows are cut, a plan that needs a private bound
verified gives way to one that does without it, if that makes the same draws.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.frequency import most_frequent
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.lineage import names_read
from dp4sql.algebra.nodes import Columns, Node, Window, walk
from dp4sql.analysis.derivation import MeasureFrequency
from dp4sql.checkpoints import TooManySteps, counted_steps
from dp4sql.errors import QueryError
from dp4sql.model.periods import ALL_DAYS, Days
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection
from dp4sql.plan.assumptions import Assumptions
from dp4sql.plan.comparison import is_no_worse, is_the_same
from dp4sql.plan.measure.specs import Fallbacks
from dp4sql.plan.options import Options
from dp4sql.plan.periods.entities import Span, span_of
from dp4sql.plan.periods.scans import days_read
from dp4sql.plan.reports import refusals
from dp4sql.plan.reports.refusals import NoBound
from dp4sql.plan.requirements import ownership_bounds, private_bounds
from dp4sql.plan.resolver import Resolver
from dp4sql.plan.rewrites.derived import on_extended, on_stored
from dp4sql.plan.rewrites.empty import without_empty_parts
from dp4sql.plan.rewrites.members import from_list
from dp4sql.plan.rewrites.subtotals import has_subtotals
from dp4sql.plan.rewrites.unmatched import as_anti_joins
from dp4sql.plan.steps import Plan, Run
from dp4sql.sql.bind import Query, bind_sql
from dp4sql.sql.parameters import Params

_DEFAULTS = Options()
_SPARE_STEPS = 1_000
_Planner: TypeAlias = Callable[[Assumptions], Plan]


class _Idioms(NamedTuple):
    """Those whose tighter bounds a plan may use."""

    subtotals: bool
    row_numbers: bool = False


def plan_query(
    model: Model,
    sql: str,
    *,
    options: Options = _DEFAULTS,
    params: Params = None,
    run_public: Run | None = None,
) -> Plan:
    """`run_public` is only given public views, and only if declarations do not suffice."""
    if not isinstance(sql, str):
        raise QueryError(f"the query must be a str, not {type(sql).__name__}", "Pass SQL as text.")
    try:
        query = bind_sql(sql, model.tables, params, options.language)
        query = query._replace(view=without_empty_parts(query.view, query.outputs))
        refusals.refuse_unprotected(query, protection := Protection(model))
        if model.defaults.lists_members and (members := from_list(query.view, protection)):
            query = query._replace(view=members[0], listed=members[1])
        run = run_public and (lambda view: run_public(on_stored(view, model.tables)))
        planned = partial(_planned, sql, query, options, run)
        plan = _within_periods(partial(planned, options.within is None), model, query.view)
        if plan.spending.aim and not plan.spending.aim.is_public and model.defaults.adapts:
            plan = _within_periods(partial(planned, True), model, query.view)
        refusals.refuse_no_period(plan.periods)
        return plan
    except RecursionError:
        refusal = QueryError("the query is nested too deeply", "Split it into several queries.")
    except QueryError as error:
        refusal = QueryError(error.reason, error.remedy, error.span)
    refusal.sql = sql
    raise refusal


def _within_periods(planned: _Planner, model: Model, view: Node) -> Plan:
    """The query tells which days a plan is likely to read, and only the plan which it does."""
    tables, extended = {name for name, _ in names_read(view)}, model.extended

    def spans(days: Mapping[str, Days]) -> tuple[tuple[str, Span], ...]:
        return tuple((name, span_of(model, name, tables, read)) for name, read in days.items())

    periodic = {name: policy for name, policy in extended.policies.items() if policy.period}
    likely = spans({name: days_read([view], extended.tables, p) for name, p in periodic.items()})
    if likely != (sure := spans(dict.fromkeys(periodic, ALL_DAYS))):
        with suppress(QueryError):
            plan = _least_verified(planned, Assumptions(model, likely))
            if all(s is not Span.ONE_PERIOD or (n, s) in spans(plan.days) for n, s in likely):
                return plan
    return _least_verified(planned, Assumptions(model, sure))


def _least_verified(planned: _Planner, assumptions: Assumptions) -> Plan:
    if ignored := assumptions.bounds_of_one_period():
        with suppress(QueryError):
            return _without_bounds(planned, replace(assumptions, ignored=ignored))
    return _without_bounds(planned, assumptions)


def _without_bounds(planned: _Planner, assumptions: Assumptions) -> Plan:
    """A plan that is to make the same draws has no cause to search much further for them."""
    with counted_steps() as steps:
        plan = planned(assumptions)
    model = assumptions.stored
    if not (needed := (private := private_bounds(model)) & plan.requirements):
        return plan
    draws, owning = plan.spending.settings, ownership_bounds(model)
    movers = {model.policies[p].entity for d in draws for p, most in d.sensitivity.items() if most}
    if len(movers) > 1:
        return plan
    # Elsewhere no cap or clipping can help, and a bound can only turn out not to matter.
    may_cut = not owning.isdisjoint(needed)
    for waived in [private, owning] if may_cut and needed - owning else [private]:
        most = 3 * steps() + _SPARE_STEPS if may_cut else 2 * steps()
        with suppress(QueryError, TooManySteps), counted_steps(most):
            if is_the_same(lax := planned(replace(assumptions, waived=waived)), plan):
                return lax
    return plan


def _planned(
    sql: str,
    query: Query,
    options: Options,
    run_public: Run | None,
    may_choose: bool,
    assumptions: Assumptions,
) -> Plan:
    attempt = partial(_least_departing, sql, assumptions, options, run_public, may_choose)
    model = assumptions.model
    query = query._replace(view=on_extended(query.view, model.tables))
    view = as_anti_joins(query.view, FactBook(model.tables))
    numbers_rows = any(isinstance(n, Window) and n.op == "row_number" for n in walk(view))
    readings = [(query, _Idioms(subtotals=model.defaults.adapts))]
    if not model.defaults.adapts and has_subtotals(view):
        readings.append((query, _Idioms(subtotals=True)))
    if numbers_rows or view is not query.view:
        readings.append((query._replace(view=view), _Idioms(subtotals=True, row_numbers=True)))
    best: Plan | None = None
    for number, (reading, idioms) in enumerate(readings, start=1):
        try:
            plan = attempt(reading, idioms)
        except QueryError:
            if best is None and number == len(readings):
                raise
            continue
        if best is None or is_no_worse(plan, best, may_regroup=not idioms.row_numbers):
            best = plan
    assert best
    return best


def _least_departing(
    sql: str,
    assumptions: Assumptions,
    options: Options,
    run_public: Run | None,
    may_choose: bool,
    query: Query,
    idioms: _Idioms,
) -> Plan:
    analysed = partial(assumptions.analysis, knows_row_numbers=idioms.row_numbers)
    analysis, may_fall_back, measure = analysed(None, frozenset()), False, None
    while True:
        fallbacks = Fallbacks(may_fall_back, options.clip, may_choose)
        resolver = Resolver(
            query, assumptions, analysis, fallbacks, options, run_public, idioms.subtotals
        )
        try:
            answer = resolver.resolve(query.view, frozenset(query.outputs))
        except QueryError as refusal:
            if isinstance(refusal, NoBound) and run_public and not measure:
                measure = _measuring(run_public)
                analysis = analysed(measure, analysis.distrusted)
            elif may_fall_back:
                raise
            else:
                may_fall_back = True
            continue
        plan = resolver.plan(sql, answer)
        if not (read := _read_without_noise(plan, analysis.protection)):
            return plan
        if read <= analysis.distrusted:
            raise refusals.not_rewritten(read)
        analysis = analysed(measure, analysis.distrusted | read)


def _read_without_noise(plan: Plan, protection: Protection) -> frozenset[str]:
    """Tables whose private data the calculus lets through, and no rewriting left out."""
    names = (n for view in plan.views if view not in plan.noisy_views for n in names_read(view))
    return frozenset(table for table, columns in names if not protection.is_public(table, columns))


def _measuring(run_public: Run) -> MeasureFrequency:
    def measure(view: Node, columns: Columns) -> int:
        ((most,),) = run_public(most_frequent(view, columns))
        return most if isinstance(most, int) else 0

    return measure
