"""Turns a grouping into a release: its bins, and the measurements of its aggregates."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Node, Released, reads_release
from dp4sql.algebra.rewrite import shape
from dp4sql.analysis.derivation import Analysis
from dp4sql.domains.named import named_values
from dp4sql.domains.views import ViewDomains
from dp4sql.errors import QueryError
from dp4sql.mechanisms.selection import Selection
from dp4sql.plan.groups.bins import Listing, bins
from dp4sql.plan.groups.remainder import keys_step, regroup
from dp4sql.plan.groups.selection import selection
from dp4sql.plan.measure.aggregates import Aggregates, Context
from dp4sql.plan.measure.bounds import DeclaredBounds
from dp4sql.plan.measure.parameters import Parameters
from dp4sql.plan.measure.specs import Fallbacks
from dp4sql.plan.measure.totals import Totals
from dp4sql.plan.measure.units import best_units
from dp4sql.plan.options import Options
from dp4sql.plan.reports import refusals
from dp4sql.plan.steps import Release, Run, Step


class Planned(NamedTuple):
    steps: list[Step]
    """Those that choose a parameter or list the groups, and the grouping's own."""
    view: Node
    """The grouping's own columns, computed from its release."""


class ReleasePlanner:
    def __init__(
        self,
        query: Node,
        analysis: Analysis,
        fallbacks: Fallbacks,
        options: Options,
        run_public: Run | None,
    ) -> None:
        named = named_values(query) if analysis.model.defaults.lists_named_values else None
        hinted, parameters = ViewDomains(analysis.declared.facts, True, named), Parameters(analysis)
        self._context = Context(
            analysis, fallbacks, options.nonnegative, hinted.enforced, hinted, parameters
        )
        # Version 1 reads no data to plan, unless a bound is missing.
        self._run_public = run_public if analysis.model.defaults.adapts else None
        self._has_remainders = options.remainder
        self._shown: dict[object, Step] = {}

    def plan(self, group: nodes.Group) -> Planned:
        self._context.analysis.derive(group.input)
        listing, chosen = _Bins(group, self._context).planned()
        if self._has_remainders and group.aggregates and (chosen or listing.unverified):
            return self._with_remainder(group, listing, chosen)
        release, view = self._measured(group, listing, chosen)
        return Planned([*self._context.parameters.releases, release], view)

    def _with_remainder(
        self, group: nodes.Group, listing: Listing, chosen: Selection | None
    ) -> Planned:
        """An earlier step releases the groups' keys. A CTE that is read twice needs just one."""
        shown = self._shown.setdefault(shape(listing.view), keys_step(group, listing.view, chosen))
        regrouped = regroup(group, shown.table, self._context.enforced)
        listed = regrouped.bins(shown.table if chosen else listing.view)
        try:
            release, view = self._measured(regrouped.group, listing._replace(view=listed), None)
        except refusals.NoBound as refusal:
            # This raises instead if the remainder is not to blame.
            self._measured(group, listing, chosen)
            refusal.remedy += " Or turn `remainder` off."
            raise
        release = replace(release, remainder=regrouped.remainder(view))
        return Planned([*self._context.parameters.releases, shown, release], regrouped.groups(view))

    def _measured(
        self, group: nodes.Group, listing: Listing, chosen: Selection | None
    ) -> tuple[Release, Node]:
        context, analysis, listed = self._context, self._context.analysis, listing.view
        is_public = not chosen and not reads_release(listed)
        may_clip = context.fallbacks.clip is not False
        bounds = DeclaredBounds(
            group.keys, listed if is_public else None, analysis, self._run_public, may_clip
        )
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
            unverified=listing.unverified,
        )
        view = nodes.Project(release.table, {**{key: key for key in group.keys}, **items})
        return release, view


class _Bins:
    """Lists a grouping's bins, or else has a draw select them."""

    def __init__(self, group: nodes.Group, context: Context) -> None:
        self._group, self._context, self._analysis = group, context, context.analysis

    def planned(self) -> tuple[Listing, Selection | None]:
        group, analysis = self._group, self._analysis
        if not group.aggregates:
            # Only the keys that occur are wanted, so a list of all that could is no answer.
            return self._selection(refusals.private_keys(group))
        try:
            return bins(group, analysis, self._context.hinted), None
        except QueryError as refusal:
            return self._selection(refusal)

    def _selection(self, unlisted: QueryError) -> tuple[Listing, Selection]:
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
        return Listing(chosen.view), chosen

    def _require_delta(self, unlisted: QueryError, policies: Iterable[str]) -> None:
        if lacking := [name for name in policies if not self._analysis.model.policies[name].delta]:
            raise refusals.no_delta(unlisted, lacking)
