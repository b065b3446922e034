"""Makes a declared bound hold of a measurement's rows, where its frequencies are not verified.

Each unit keeps as many rows as the declarations allow it, after the query's own conditions. The
calculus bounds the capped view like any other, without those frequencies, so privacy does not rest
on anything here. On data that obeys them no row is lost.
"""

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node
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
        analysis = self._analysis
        if analysis.declared is analysis:
            return view
        # A row that comes or is altered could push another out, which would raise the bound.
        actions = (action for _, action in analysis.derive(view).by_policy.values())
        if any(term.appears or term.altered for action in actions for term in action.terms):
            return view
        declared, assured = _changed(view, analysis.declared), _changed(view, analysis)
        if all(assured[policy] <= rows for policy, rows in declared.items()):
            return view
        units = best_units(view, analysis)
        if not units or not units.key or (most := self._most(units, declared)) >= INT64:
            return view
        place = Column("place", BIGINT)
        # The calculus must see all that decides which rows are kept.
        order = tuple(map(nodes.Order, view.columns))
        numbered = nodes.Window(
            units.view, place, "row_number", (), units.key, order, None, is_cap=True
        )
        kept = nodes.Filter(numbered, call("le", place, literal(int(most))))
        return Capped(kept, {column: column for column in view.columns}, view)

    def _most(self, units: Units, changed: dict[str, Count]) -> Count:
        """If all of a unit's rows go with one entity, they are no more than that changes."""
        declared = self._analysis.declared
        most = [units.most(declared)]
        if declared.facts.of(units.view).present().issuperset(units.key):
            for policy, places in declared.places.items():
                ownership = places.ownership
                if units.name == ownership.policy.entity and units.name in ownership.emptied:
                    most.append(max(1, changed[policy]))
        return min(most)


def _changed(view: Node, analysis: Analysis) -> dict[str, Count]:
    by_policy = analysis.derive(view).by_policy.items()
    return {policy: plus(*(t.size for t in action.terms)) for policy, (_, action) in by_policy}
