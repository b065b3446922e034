"""Splits a query into public reads, noisy releases, and what is computed from those."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, columns_of
from dp4sql.algebra.frequency import most_frequent
from dp4sql.algebra.nodes import Columns, Node, Released, Row, keep, walk
from dp4sql.algebra.rewrite import prune, transform
from dp4sql.analysis.derivation import Analysis
from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.plan import budget_split, refusals
from dp4sql.plan.budget_split import Epsilon
from dp4sql.plan.measurements import ReleasePlanner, measure_once
from dp4sql.plan.refusals import NoBound
from dp4sql.plan.requirements import Requirement, requirements
from dp4sql.plan.staging import as_grouping
from dp4sql.plan.steps import Exact, Plan, Release, Step
from dp4sql.sql.bind import Query, bind_sql
from dp4sql.sql.parameters import Params

Run: TypeAlias = Callable[[Node], list[Row]]


def plan_query(
    model: Model,
    sql: str,
    *,
    epsilon: Epsilon = None,
    params: Params = None,
    run_public: Run | None = None,
) -> Plan:
    """`run_public` is only given public views, and only if declared frequencies do not suffice."""
    if not isinstance(sql, str):
        raise QueryError(f"the query must be a str, not {type(sql).__name__}", "Pass SQL as text.")
    allowed = budget_split.allowances(model.policies, epsilon)
    try:
        query = bind_sql(sql, model.tables, params)
        try:
            return _Planner(query, Analysis(model)).plan(sql, allowed)
        except NoBound:
            if run_public is None:
                raise
        return _Planner(query, _measuring(model, run_public)).plan(sql, allowed)
    except RecursionError:
        refusal = QueryError("the query is nested too deeply", "Split it into several queries.")
    except QueryError as error:
        refusal = QueryError(error.reason, error.remedy, error.span)
    refusal.sql = sql
    raise refusal


def _measuring(model: Model, run_public: Run) -> Analysis:
    def measure(view: Node, columns: Columns) -> int:
        ((most,),) = run_public(most_frequent(view, columns))
        return most if isinstance(most, int) else 0

    return Analysis(model, measure)


class _Planner:
    def __init__(self, query: Query, analysis: Analysis) -> None:
        self._query, self._analysis = query, analysis
        self._releases = ReleasePlanner(analysis)
        self._steps: dict[Released, Step] = {}
        self._trusted: dict[Released, frozenset[Requirement]] = {}
        self._outcomes: dict[tuple[Node, frozenset[Column]], Node | QueryError] = {}
        self._stages: dict[Node, Node | None] = {}

    def plan(self, sql: str, allowed: Mapping[str, Fraction]) -> Plan:
        query, analysis = self._query, self._analysis
        refusals.refuse_unprotected(query, analysis.protection)
        answer = self._resolve(query.view, frozenset(query.outputs))
        steps = list(dict.fromkeys(self._steps_for(answer)))
        exact = [step for step in steps if isinstance(step, Exact)]
        releases = [step for step in steps if isinstance(step, Release)]
        if len(releases) > 1:
            releases = measure_once(releases)
        measurements = list(dict.fromkeys(m for r in releases for m in r.measured.values()))
        refusals.refuse_too_many(len(measurements))
        scales = budget_split.scales(measurements, allowed)
        required = requirements(analysis.model, [query.view, *(r.bins for r in releases)])
        return Plan(
            sql,
            (*exact, *releases),
            answer,
            query.names,
            query.outputs,
            scales,
            {policy: budget_split.cost(policy, scales) for policy in allowed},
            required.union(*(self._trusted[release.table] for release in releases)),
            analysis.derive(query.view),
        )

    def _steps_for(self, view: Node) -> Iterator[Step]:
        for leaf in walk(view):
            if isinstance(leaf, Released):
                step = self._steps[leaf]
                for earlier in step.views if isinstance(step, Release) else ():
                    yield from self._steps_for(earlier)
                yield step

    def _resolve(self, node: Node, wanted: frozenset[Column]) -> Node:
        """The view as post-processing: its leaves are exact reads and releases."""
        if (key := (node, wanted)) not in self._outcomes:
            try:
                self._outcomes[key] = self._resolved(node, wanted)
            except QueryError as error:
                self._outcomes[key] = error
        if isinstance(outcome := self._outcomes[key], QueryError):
            raise outcome
        return outcome

    def _resolved(self, node: Node, wanted: frozenset[Column]) -> Node:
        if self._analysis.is_readable(node, wanted):
            columns = tuple(column for column in node.columns if column in wanted)
            table = Released(columns, (), is_binned=False)
            self._steps[table] = Exact(table, keep(prune(node, wanted), columns))
            return table
        if isinstance(node, nodes.Scan):
            raise refusals.private_rows(node, wanted, self._query, self._analysis.protection)
        if isinstance(node, nodes.Group) and node.aggregates and not node.free:
            return self._aggregated(node, wanted)
        try:
            return self._after_inputs(node, wanted)
        except QueryError:
            if isinstance(node, nodes.Attach) and (grouped := as_grouping(node, wanted)):
                with suppress(QueryError):
                    return self._resolve(grouped, wanted)
            raise

    def _after_inputs(self, node: Node, wanted: frozenset[Column]) -> Node:
        read = wanted.union(columns_of(node.expressions), *(child.free for child in node.inputs))
        return node.with_inputs(*(self._resolve(c, read & c.column_set) for c in node.inputs))

    def _aggregated(self, group: nodes.Group, wanted: frozenset[Column]) -> Node:
        """Prefers to release the outermost aggregate, where the noise is added just once."""
        try:
            return self._release(group)
        except QueryError as refusal:
            with suppress(QueryError):
                return self._after_inputs(group, wanted)
            if not isinstance(refusal, NoBound):
                raise
            return self._staged(group, refusal)

    def _release(self, group: nodes.Group) -> Node:
        release, view, trusted = self._releases.plan(group)
        self._steps[release.table], self._trusted[release.table] = release, trusted
        return view

    def _staged(self, group: nodes.Group, refusal: NoBound) -> Node:
        """Releases first the private aggregates that made the bound infinite, then tries again."""
        cause = refusal.cause
        staged = transform(group, lambda node: self._first_stage(node) if node is cause else None)
        if staged is group or not isinstance(staged, nodes.Group):
            raise refusal
        try:
            return self._release(staged)
        except NoBound as again:
            return self._staged(staged, again)

    def _first_stage(self, cause: Node) -> Node | None:
        """The right input goes first: it is the subquery, where there is one."""
        if isinstance(cause, nodes.Attach) and (grouped := as_grouping(cause, cause.column_set)):
            (joined,) = grouped.inputs
            if released := self._if_releasable(joined.inputs[1]):
                return grouped.with_inputs(joined.with_inputs(cause.left, released))
        for child in reversed(cause.inputs):
            if (released := transform(child, self._if_releasable)) is not child:
                return cause.with_inputs(*(released if c is child else c for c in cause.inputs))
        return None

    def _if_releasable(self, node: Node) -> Node | None:
        if not (isinstance(node, nodes.Group) and node.aggregates and not node.free):
            return None
        if node not in self._stages:
            self._stages[node] = None
            if not self._analysis.derive(node).is_public(node.column_set):
                with suppress(QueryError):
                    try:
                        self._stages[node] = self._release(node)
                    except NoBound as refusal:
                        self._stages[node] = self._staged(node, refusal)
        return self._stages[node]
