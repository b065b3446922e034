"""What a plan takes for granted of neighbours, and how its views get back to the stored tables."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from dp4sql.algebra.nodes import Node
from dp4sql.analysis.derivation import Analysis, MeasureFrequency
from dp4sql.model.ownership import timed_tables
from dp4sql.model.policy import Model
from dp4sql.plan.periods.entities import Span, for_spans
from dp4sql.plan.requirements import (
    Requirement,
    all_requirements,
    is_cut,
    ownership_bounds,
    requirements,
    without_bounds,
)
from dp4sql.plan.rewrites.cuts import Cuts, with_caps_as_cuts
from dp4sql.plan.rewrites.derived import on_stored
from dp4sql.plan.steps import Exact, Release, Step


@dataclass(frozen=True)
class Assumptions:
    stored: Model
    spans: tuple[tuple[str, Span], ...] = ()
    """By policy with a period: how much of an entity the query reads."""
    waived: frozenset[Requirement] = frozenset()
    """Bounds that the data need not obey. They still size caps, thresholds and bins."""
    ignored: frozenset[Requirement] = frozenset()
    """Bounds that play no part at all."""

    @cached_property
    def model(self) -> Model:
        """As the calculus sees it."""
        return self._without(self.waived | self.ignored) if self.waived else self._declared

    def analysis(
        self, measure: MeasureFrequency | None, distrusted: frozenset[str], knows_row_numbers: bool
    ) -> Analysis:
        declared = Analysis(self._declared, measure, distrusted, knows_row_numbers)
        if not self.waived:
            return declared
        return Analysis(self.model, measure, distrusted, knows_row_numbers, declared)

    def bounds_of_one_period(self) -> frozenset[Requirement]:
        """Where rows are cut, these count within a period. They say nothing of a whole entity."""
        model = self.stored.extended
        whole = (model.policies[name] for name, span in self.spans if span is Span.WHOLE)
        timed = {name for policy in whole for name in timed_tables(model.tables, policy)}
        bounds = ownership_bounds(self.stored) if timed else ()
        return frozenset(bound for bound in bounds if bound.table in timed)

    def enforce(self, query: Node, steps: list[Step]) -> tuple[list[Step], frozenset[Requirement]]:
        """The steps over stored tables, with their cuts, and what is left to verify.

        Rows with two owners are cut from every answer, and orphans where their key is used.
        """
        stored, query = self.stored, on_stored(query, self.stored.tables)
        agreeing = (r for r in all_requirements(stored) if r.check == "single_owner")
        cut = {requirement for requirement in agreeing if is_cut(stored, requirement)}
        while True:
            runnable = self._runnable(steps, cut)
            # A cut reads more keys, which are then relied on too.
            relied_on = self._relied_on(query, runnable) - cut - self.ignored
            if not (more := {r for r in relied_on if is_cut(stored, r)}):
                break
            cut |= more
        if capped := relied_on & self.waived:
            runnable = self._runnable(steps, cut, capped)
        return runnable, relied_on - capped

    @cached_property
    def _declared(self) -> Model:
        return self._without(self.ignored)

    def _without(self, bounds: Collection[Requirement]) -> Model:
        return for_spans(without_bounds(self.stored, bounds), dict(self.spans))

    def _relied_on(self, query: Node, steps: Iterable[Step]) -> frozenset[Requirement]:
        released = (view for step in steps if isinstance(step, Release) for view in step.all_views)
        return requirements(self.stored, [query, *released])

    def _runnable(
        self, steps: list[Step], cut: Collection[Requirement], capped: Collection[Requirement] = ()
    ) -> list[Step]:
        """Only private tables lose rows, and only releases read those."""
        cuts, schema = Cuts(self.model.tables, cut), self.stored.tables

        def measured(view: Node) -> Node:
            return on_stored(cuts.apply(with_caps_as_cuts(view, capped)), schema)

        # Releases may share one.
        selections = {
            chosen: replace(chosen, view=chosen.view.with_input(measured))
            for step in steps
            if isinstance(step, Release) and (chosen := step.selection)
        }

        def runnable(step: Step) -> Step:
            if isinstance(step, Exact):
                return replace(step, view=on_stored(step.view, schema))
            chosen = step.selection and selections[step.selection]
            bins = chosen.view if chosen else on_stored(step.bins, schema)
            views = tuple(view.with_input(measured) for view in step.views)
            return replace(step, bins=bins, selection=chosen, views=views)

        return list(map(runnable, steps))
