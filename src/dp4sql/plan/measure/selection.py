"""Key selection: groups that cannot be listed are released if enough units stand behind them."""

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.nodes import Columns, Node, Order
from dp4sql.algebra.rewrite import pruned
from dp4sql.algebra.types import BIGINT
from dp4sql.analysis.derivation import Analysis
from dp4sql.mechanisms.draw import FIXED_POINT_ONE
from dp4sql.mechanisms.selection import Selection
from dp4sql.plan.measure.units import Units

MOST_GROUPS = 32
"""That one unit vouches for. The cutoff grows with the logarithm of this."""


def selection(units: Units, keys: Columns, analysis: Analysis) -> Selection:
    """Each unit spreads a weight of 1 evenly over the groups in which it has the most rows."""
    reach, derivation = units.reach(analysis, frozenset(keys))
    groups = units.most(analysis, frozenset(keys))
    view, rows = units.view, Column("rows", BIGINT)
    weight: Expr = literal(FIXED_POINT_ONE)
    if units.key:
        view = nodes.Group(view, tuple(dict.fromkeys(units.key + keys)), {rows: Aggregate("count")})
    if groups > 1:
        count = Column("groups", BIGINT)
        view = nodes.Window(view, count, "count", (), units.key, (), None)
        weight = call("intdiv", weight, call("least", count, literal(MOST_GROUPS)))
    if groups > MOST_GROUPS:
        view = _largest(view, units.key, (Order(rows, descending=True), *map(Order, keys)))
    total, of = aggregate("sum", weight)
    weighted = nodes.Group(view, keys, {Column("weight", of): total})
    return Selection(
        f"GROUP BY {', '.join(key.name for key in keys)}",
        {policy: int(bound.all_bins) for policy, bound in reach.items()},
        dict.fromkeys(reach, "S-Clip"),
        derivation,
        pruned(weighted),
        units.name,
        int(min(groups, MOST_GROUPS)),
        {policy: int(bound.changed) for policy, bound in reach.items()},
    )


def _largest(view: Node, unit: Columns, order: tuple[Order, ...]) -> Node:
    place = Column("place", BIGINT)
    numbered = nodes.Window(view, place, "row_number", (), unit, order, None)
    return nodes.Filter(numbered, call("le", place, literal(MOST_GROUPS)))
