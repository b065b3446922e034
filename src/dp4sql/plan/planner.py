"""The order in which the planner tries things. Each attempt departs further from plain SQL.

For the whole query, until one is not refused:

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
"""

from functools import partial
from typing import NamedTuple

from dp4sql.algebra.frequency import most_frequent
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.lineage import names_read
from dp4sql.algebra.nodes import Columns, Node, Window, walk
from dp4sql.analysis.derivation import Analysis, MeasureFrequency
from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection
from dp4sql.plan.comparison import is_no_worse
from dp4sql.plan.measure.specs import Fallbacks
from dp4sql.plan.options import Options
from dp4sql.plan.reports import refusals
from dp4sql.plan.reports.refusals import NoBound
from dp4sql.plan.resolver import Resolver
from dp4sql.plan.rewrites.subtotals import has_subtotals
from dp4sql.plan.rewrites.unmatched import as_anti_joins
from dp4sql.plan.steps import Plan, Run
from dp4sql.sql.bind import Query, bind_sql
from dp4sql.sql.parameters import Params

_DEFAULTS = Options()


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
        planned = partial(_planned, sql, bind_sql(sql, model.tables, params), model, options)
        plan = planned(run_public, may_choose=options.within is None)
        if plan.spending.aim and not plan.spending.aim.is_public and model.defaults.adapts:
            return planned(run_public, may_choose=True)
        return plan
    except RecursionError:
        refusal = QueryError("the query is nested too deeply", "Split it into several queries.")
    except QueryError as error:
        refusal = QueryError(error.reason, error.remedy, error.span)
    refusal.sql = sql
    raise refusal


def _planned(
    sql: str, query: Query, model: Model, options: Options, run_public: Run | None, may_choose: bool
) -> Plan:
    attempt = partial(_least_departing, sql, model, options, run_public, may_choose)
    refusals.refuse_unprotected(query, Protection(model))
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
    model: Model,
    options: Options,
    run_public: Run | None,
    may_choose: bool,
    query: Query,
    idioms: _Idioms,
) -> Plan:
    analysed = partial(Analysis, model, knows_row_numbers=idioms.row_numbers)
    analysis, may_fall_back, measure = analysed(), False, None
    while True:
        fallbacks = Fallbacks(may_fall_back, options.clip, may_choose)
        resolver = Resolver(query, analysis, fallbacks, options, run_public, idioms.subtotals)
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
