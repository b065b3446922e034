"""Splits a query into public reads, noisy releases, and what is computed from those."""

from collections.abc import Iterator
from contextlib import suppress

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, columns_of
from dp4sql.algebra.lineage import names_read
from dp4sql.algebra.nodes import Node, Released, keep, walk
from dp4sql.algebra.rewrite import prune
from dp4sql.analysis.derivation import Analysis
from dp4sql.errors import QueryError
from dp4sql.mechanisms.draw import AnyDraw
from dp4sql.model.periods import Days
from dp4sql.plan.assumptions import Assumptions
from dp4sql.plan.budget.spending import spending
from dp4sql.plan.groups.few_groups import FEW_BINS, has_a_group_per_entity, has_few_bins
from dp4sql.plan.measure.grouping import ReleasePlanner
from dp4sql.plan.measure.specs import Fallbacks
from dp4sql.plan.options import Options
from dp4sql.plan.periods.scans import days_read
from dp4sql.plan.reports import refusals
from dp4sql.plan.reports.formulas import show
from dp4sql.plan.reports.refusals import NoBound, NoDelta
from dp4sql.plan.rewrites.groupings import as_grouping
from dp4sql.plan.rewrites.narrowing import narrowed
from dp4sql.plan.rewrites.one_threshold import with_one_threshold
from dp4sql.plan.rewrites.sharing import measure_once
from dp4sql.plan.rewrites.staging import Stager
from dp4sql.plan.rewrites.subtotals import Subtotals
from dp4sql.plan.steps import Exact, Plan, Release, Run, Step
from dp4sql.sql.bind import Query


class Resolver:
    def __init__(
        self,
        query: Query,
        assumptions: Assumptions,
        analysis: Analysis,
        fallbacks: Fallbacks,
        options: Options,
        run_public: Run | None,
        adds_up_subtotals: bool,
    ) -> None:
        self._run_public, self._adds_up_subtotals = run_public, adds_up_subtotals
        self._query, self._analysis, self._options = query, analysis, options
        self._assumptions = assumptions
        self._releases = ReleasePlanner(query.view, analysis, fallbacks, options, run_public)
        self._steps: dict[Released, Step] = {}
        self._outcomes: dict[tuple[Node, frozenset[Column]], Node | QueryError] = {}
        self._subtotals = Subtotals(query.view, analysis)
        self._stager = Stager(analysis, self._release, self._has_few_bins)

    def plan(self, sql: str, answer: Node) -> Plan:
        query, model = self._query, self._assumptions.stored
        steps = list(dict.fromkeys(self._steps_for(answer)))
        exact = [step for step in steps if isinstance(step, Exact)]
        releases = [step for step in steps if isinstance(step, Release)]
        if len(releases) > 1:
            releases = measure_once(releases)
        steps = [*exact, *narrowed(releases, exact, answer)]
        days = self._days(steps)
        steps, required = self._assumptions.enforce(query.view, steps)
        releases = with_one_threshold([step for step in steps if isinstance(step, Release)])
        measured = {column: m for release in releases for column, m in release.measured.items()}
        refusals.refuse_too_many(len(set(measured.values())))
        ends = {column: pair for release in releases for column, pair in release.ends.items()}
        shown = show(answer, query.outputs, measured, ends)
        steps = [*steps[: len(exact)], *releases]
        read = (names for step in steps for view in step.all_views for names in names_read(view))
        exposed = {p for names in read for p in self._analysis.protection.protecting(*names)}
        return Plan(
            model,
            sql,
            tuple(steps),
            answer,
            query.names,
            query.outputs,
            query.headings,
            shown,
            self._options.confidence,
            spending(releases, query.names, shown, model.policies, self._options, exposed),
            required,
            days,
            self._analysis.derive(query.view),
            self._analysis.distrusted,
            query.reads_clock,
            query.listed,
        )

    def _days(self, steps: list[Step]) -> dict[str, Days]:
        """Of what is measured, which can be more than the answer shows."""
        model, is_public = self._analysis.model, self._analysis.protection.is_public
        views = [view for step in steps for view in step.all_views]
        return {
            name: days_read(
                (v for v in views if not all(is_public(*names) for names in names_read(v))),
                model.tables,
                policy,
            )
            for name, policy in model.policies.items()
            if policy.period
        }

    def _steps_for(self, view: Node) -> Iterator[Step]:
        for leaf in walk(view):
            if isinstance(leaf, Released):
                step = self._steps[leaf]
                for earlier in step.all_views:
                    yield from self._steps_for(earlier)
                yield step

    def resolve(self, node: Node, wanted: frozenset[Column]) -> Node:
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
        if public := self._analysis.readable(node, wanted):
            columns = tuple(column for column in node.columns if column in wanted)
            table = Released(columns, (), is_binned=False)
            self._steps[table] = Exact(table, keep(prune(public, wanted), columns))
            return table
        if isinstance(node, nodes.Scan):
            raise refusals.private_rows(node, wanted, self._query, self._analysis.protection)
        if isinstance(node, nodes.Group) and node.aggregates and not node.free:
            return self._aggregated(node, wanted)
        try:
            return self._after_inputs(node, wanted)
        except QueryError as refusal:
            if isinstance(node, nodes.Group) and node.keys and not node.free:
                return self._distinct(node, refusal)
            if isinstance(node, nodes.Attach) and (grouped := as_grouping(node, wanted)):
                with suppress(QueryError):
                    return self.resolve(grouped, wanted)
            raise

    def _distinct(self, group: nodes.Group, refusal: QueryError) -> Node:
        """Distinct private values are open-ended groups with nothing measured."""
        try:
            return self._release(group)
        except NoDelta as lack:
            raise refusals.no_delta(refusal, lack.policies) from None
        except QueryError:
            raise refusal from None

    def _after_inputs(self, node: Node, wanted: frozenset[Column]) -> Node:
        read = wanted.union(columns_of(node.expressions), *(child.free for child in node.inputs))
        return node.with_inputs(*(self.resolve(c, read & c.column_set) for c in node.inputs))

    def _aggregated(self, group: nodes.Group, wanted: frozenset[Column]) -> Node:
        """Prefers to release the outermost aggregate, where the noise is added just once."""
        with suppress(QueryError):
            if self._adds_up_subtotals and (plain := self._subtotals.added_up(group)):
                return self.resolve(plain, wanted)
        try:
            released = self._release(group)
        except QueryError as refusal:
            with suppress(QueryError):
                return self._after_inputs(group, wanted)
            if not isinstance(refusal, NoBound):
                raise
            return self._stager.mended(group, refusal)
        measurements = [m for step in self._releases_for(released) for m in step.measured.values()]
        needs_many_rows = any(m.needs_many_rows for m in measurements)
        if needs_many_rows and not has_a_group_per_entity(group.input, self._analysis):
            with suppress(QueryError):
                inner = self._after_inputs(group, wanted)
                if self._has_few_bins(inner):
                    return inner
        return self._stager.improved(group) or self._partly_added_up(group, released)

    def _partly_added_up(self, group: nodes.Group, released: Node) -> Node:
        """Sums of subtotals beside other aggregates, if that takes no more draws."""
        with suppress(QueryError):
            if self._adds_up_subtotals and (split := self._subtotals.split(group)):
                both = split.with_inputs(*(self.resolve(s, s.column_set) for s in split.inputs))
                if len(self._draws_for(both)) <= len(self._draws_for(released)):
                    return both
        return released

    def _has_few_bins(self, view: Node, most: int = FEW_BINS) -> bool:
        return all(has_few_bins(step, self._run_public, most) for step in self._releases_for(view))

    def _draws_for(self, view: Node) -> set[AnyDraw]:
        return {draw for step in self._releases_for(view) for draw in step.draws}

    def _releases_for(self, view: Node) -> list[Release]:
        return [step for step in self._steps_for(view) if isinstance(step, Release)]

    def _release(self, group: nodes.Group) -> Node:
        steps, view = self._releases.plan(group)
        self._steps.update({step.table: step for step in steps})
        return view
