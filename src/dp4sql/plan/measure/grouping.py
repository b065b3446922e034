"""Turns a grouping into a release: its bins, and the measurements of its aggregates."""

from collections.abc import Iterable
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Node, Released
from dp4sql.analysis.derivation import Analysis
from dp4sql.domains.views import ViewDomains
from dp4sql.errors import QueryError
from dp4sql.mechanisms.selection import Selection
from dp4sql.plan.measure.aggregates import Aggregates, Context
from dp4sql.plan.measure.bins import bins
from dp4sql.plan.measure.bounds import DeclaredBounds
from dp4sql.plan.measure.parameters import Parameters
from dp4sql.plan.measure.selection import selection
from dp4sql.plan.measure.specs import Fallbacks
from dp4sql.plan.measure.totals import Totals
from dp4sql.plan.measure.units import best_units
from dp4sql.plan.reports import refusals
from dp4sql.plan.steps import Release, Run


class Planned(NamedTuple):
    releases: list[Release]
    """Those that choose a parameter, and the grouping's own."""
    view: Node
    """The grouping's own columns, computed from its release."""


class ReleasePlanner:
    def __init__(
        self, analysis: Analysis, fallbacks: Fallbacks, nonnegative: bool, run_public: Run | None
    ) -> None:
        enforced, hinted = ViewDomains(analysis.facts), ViewDomains(analysis.facts, hinted=True)
        parameters = Parameters(analysis)
        self._context = Context(analysis, fallbacks, nonnegative, enforced, hinted, parameters)
        # Version 1 reads no data to plan, unless a bound is missing.
        self._run_public = run_public if analysis.model.defaults.adapts else None

    def plan(self, group: nodes.Group) -> Planned:
        context, analysis = self._context, self._context.analysis
        analysis.derive(group.input)
        listed, chosen = _Bins(group, context).planned()
        bounds = DeclaredBounds(group.keys, None if chosen else listed, analysis, self._run_public)
        totals = Totals(group.keys, bounds, analysis, context.fallbacks, context.parameters)
        aggregates = Aggregates(group, totals, context)
        items = aggregates.released()
        ends = (end for pair in aggregates.ends.values() for end in pair)
        columns = (*group.keys, *totals.measured, *ends, *aggregates.chosen, *aggregates.exact)
        release = Release(
            Released(columns, group.keys, span=group.span),
            listed,
            chosen,
            totals.views(),
            aggregates.chosen,
            totals.measured,
            totals.places,
            aggregates.ends,
            tuple(aggregates.exact),
            totals.uses,
            aggregates.presumed,
        )
        view = nodes.Project(release.table, {**{key: key for key in group.keys}, **items})
        return Planned([*context.parameters.releases, release], view)


class _Bins:
    """Lists a grouping's bins, or else has a draw select them."""

    def __init__(self, group: nodes.Group, context: Context) -> None:
        self._group, self._context, self._analysis = group, context, context.analysis

    def planned(self) -> tuple[Node, Selection | None]:
        group, analysis = self._group, self._analysis
        if not group.aggregates:
            # Only the keys that occur are wanted, so a list of all that could is no answer.
            return self._selection(refusals.private_keys(group))
        try:
            return bins(group, analysis, self._context.hinted), None
        except QueryError as refusal:
            return self._selection(refusal)

    def _selection(self, unlisted: QueryError) -> tuple[Node, Selection]:
        group, analysis = self._group, self._analysis
        keys, derivation = frozenset(group.keys), analysis.derive(group.input)
        if not self._context.fallbacks.allowed or derivation.is_public(keys):
            raise unlisted
        if refusals.names_entities(group, analysis):
            raise unlisted
        actions = derivation.by_policy.items()
        self._require_delta(unlisted, (p for p, (_, action) in actions if action.changes(keys)))
        if (units := best_units(group.input, analysis)) is None:
            raise refusals.no_units(group, analysis)
        if not (chosen := selection(units, group.keys, analysis)).is_noisy:
            raise unlisted
        # A policy that changes no key can still move a row to another unit, and so the weights.
        self._require_delta(unlisted, (policy for policy, n in chosen.changed.items() if n))
        return chosen.view, chosen

    def _require_delta(self, unlisted: QueryError, policies: Iterable[str]) -> None:
        if lacking := [name for name in policies if not self._analysis.model.policies[name].delta]:
            raise refusals.no_delta(unlisted, lacking)
