"""Makes a declared bound hold of a measurement's rows, where its frequencies are not verified.

Each unit keeps as many rows as the declarations allow it, after the query's own conditions. The
calculus bounds the capped view like any other, without those frequencies. On data that obeys them
no row may be lost, since the cap is then skipped.
"""

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import Dependency
from dp4sql.algebra.expressions import Column, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.owners import any_of
from dp4sql.algebra.types import BIGINT, INT64
from dp4sql.analysis.derivation import Analysis
from dp4sql.model.links import Count, plus
from dp4sql.plan.measure.units import Units, best_units


class Capped(nodes.Bypass):
    """The rows of `whole`, up to a number for each unit."""


class Caps:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self._views: dict[Node, Node] = {}

    def of(self, view: Node) -> Node:
        """The view itself, where a cap is not needed or would not help."""
        if view not in self._views:
            self._views[view] = self._capped(view)
        return self._views[view]

    def _capped(self, view: Node) -> Node:
        """As near the top as rows have units, so that the query's conditions come first."""
        analysis = self._analysis
        if analysis.declared is analysis or view.free:
            return view
        declared, assured = _changed(view, analysis.declared), _changed(view, analysis)
        if all(assured[policy] <= rows for policy, rows in declared.items()):
            return view
        # A row that comes or is altered could push another out, which would raise the bound.
        actions = (action for _, action in analysis.derive(view).by_policy.values())
        only_vanish = not any(t.appears or t.altered for action in actions for t in action.terms)
        units = best_units(view, analysis) if only_vanish else None
        if units and units.key and (most := self._most(units)) < INT64:
            return self._first_rows(view, units, int(most))
        inputs = tuple(map(self.of, view.inputs))
        return view if inputs == view.inputs else view.with_inputs(*inputs)

    def _first_rows(self, view: Node, units: Units, most: int) -> Node:
        """No two rows of a unit share a number, so it keeps `most`. Nobody's rows all stay."""
        place, owner, facts = Column("place", BIGINT), self._owner(units), self._analysis.facts
        # The calculus must see all that decides which rows are kept.
        order = tuple(map(nodes.Order, view.columns))
        partition = tuple(column for column in units.key if column in owner)
        numbered = nodes.Window(units.view, place, "row_number", (), partition, order, None)
        optional = (c for c in partition if c not in facts.of(units.view).present())
        is_kept = any_of(
            [call("le", place, literal(most)), *(call("is_null", c) for c in optional)]
        )
        kept = nodes.Filter(numbered, is_kept)
        facts.assume(kept, Dependency(owner, facts.of(kept).identity, most, guard=owner))
        return Capped(kept, {column: column for column in view.columns}, view)

    def _most(self, units: Units) -> Count:
        """If all of a unit's rows go with one entity, they are no more than that changes."""
        declared, owner = self._analysis.declared, self._owner(units)
        most = [declared.facts.of(units.view).frequency(owner, non_null=owner)]
        for policy, places in declared.places.items():
            ownership = places.ownership
            if units.name == ownership.policy.entity and units.name in ownership.emptied:
                most.append(max(1, _changed(units.view, declared)[policy]))
        return min(most)

    def _owner(self, units: Units) -> frozenset[Column]:
        """Without the columns that tell apart the rows that have none."""
        return frozenset(units.key[: len(self._analysis.model.tables[units.name].primary_key)])


def _changed(view: Node, analysis: Analysis) -> dict[str, Count]:
    by_policy = analysis.derive(view).by_policy.items()
    return {policy: plus(*(t.size for t in action.terms)) for policy, (_, action) in by_policy}
