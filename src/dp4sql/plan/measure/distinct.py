"""Counts distinct values that units share, as a page is shared by its visitors.

A unit with n values gives each the weight min(1, τ / n), so τ in all, and a value counts
min(1, its total weight). That moves no further than the weights do, so S-Clip bounds it.
"""

from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import TRUE, Column, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.nodes import Columns, Node, extend, where
from dp4sql.algebra.types import BIGINT
from dp4sql.analysis.derivation import Analysis, Derivation
from dp4sql.analysis.sensitivity import Clipped
from dp4sql.mechanisms.draw import FIXED_POINT_ONE
from dp4sql.plan.measure.summands import Contribution
from dp4sql.plan.measure.units import Units

MOST_VALUES = 2**32
"""That one unit can give a whole weight to."""


def distinct_rows(view: Node) -> nodes.Group | None:
    """The grouping without aggregates whose rows the view only filters and extends."""
    while isinstance(view, nodes.Project | nodes.Filter):
        view = view.input
    return view if isinstance(view, nodes.Group) and view.keys and not view.aggregates else None


class SharedValues(NamedTuple):
    units: Units
    """Of the rows that hold the values."""
    values: Columns
    keys: Columns
    pairs: Node
    """One row for each unit and value that is counted."""

    @staticmethod
    def of(view: Node, keys: Columns, counted: Contribution, units: Units) -> "SharedValues":
        def by_unit(node: Node) -> Node:
            if isinstance(node, nodes.Project):
                return extend(by_unit(node.input), node.computed)
            if isinstance(node, nodes.Filter):
                return node.with_inputs(by_unit(node.input))
            return nodes.Group(units.view, tuple(dict.fromkeys(units.key + node.columns)), {})

        distinct = distinct_rows(view)
        assert distinct
        pairs = where(by_unit(view), [call("eq", counted.expr, literal(1))])
        return SharedValues(units, distinct.keys, keys, pairs)

    def reach(self, analysis: Analysis) -> tuple[dict[str, Clipped], Derivation]:
        return self.units.reach(analysis, frozenset(self.values), bool(self.keys), is_signed=False)

    def view(self, threshold: nodes.Released, name: str) -> nodes.Group:
        """The counts in fixed point, by bin and threshold."""
        (limit,), count, one = threshold.outputs, Column("values", BIGINT), literal(FIXED_POINT_ONE)
        rows: Node = nodes.Window(self.pairs, count, "count", (), self.units.key, (), None)
        rows = nodes.Join(rows, threshold, TRUE)
        weights, _ = aggregate(
            "sum", call("least", one, call("intdiv", call("mul", limit, one), count))
        )
        weight = Column("weight", replace(BIGINT, limit=FIXED_POINT_ONE * 10**14))
        each = tuple(dict.fromkeys((*self.keys, *self.values, limit)))
        total, of = aggregate("sum", call("least", one, weight))
        by_value = nodes.Group(rows, each, {weight: weights})
        return nodes.Group(by_value, (*self.keys, limit), {Column(name, of): total})
