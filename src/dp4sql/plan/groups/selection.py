"""Key selection: groups that cannot be listed are released if enough units stand behind them."""

from collections.abc import Callable

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.nodes import Columns, Node, Order
from dp4sql.algebra.rewrite import pruned
from dp4sql.algebra.types import BIGINT
from dp4sql.analysis.derivation import Analysis
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Setting
from dp4sql.mechanisms.figures import root
from dp4sql.mechanisms.gaussian_selection import GaussianSelection, weight_among
from dp4sql.mechanisms.selection import LaplaceSelection, Selection
from dp4sql.model.links import Count
from dp4sql.model.policy import Model, Unit
from dp4sql.plan.measure.units import Units

MOST_GROUPS = 32
"""That one unit vouches for. The cutoff grows with the logarithm of this."""


def selection(units: Units, keys: Columns, analysis: Analysis) -> Selection:
    """Gaussian, where every policy that can move it keeps ρ and that gives the lower threshold."""
    reach, derivation = units.reach(analysis, frozenset(keys), is_signed=False)
    groups, model = units.most(analysis, frozenset(keys)), analysis.model
    most = int(min(units.most(analysis.declared, frozenset(keys)), groups, MOST_GROUPS))
    changed = {policy: int(bound.changed) for policy, bound in reach.items()}
    head = (
        f"GROUP BY {', '.join(key.name for key in keys)}",
        {policy: int(bound.all_bins) for policy, bound in reach.items()},
        dict.fromkeys(reach, "S-Clip"),
        derivation,
    )
    tail = units.name, most, changed
    laplace = LaplaceSelection(*head, _weights(units, keys, groups, most, _shared_in_l1), *tail)
    moving = [model.policies[policy] for policy, n in changed.items() if n]
    is_concentrated = {policy.unit for policy in moving} == {Unit.RHO}
    if not (model.defaults.adapts and is_concentrated and all(p.delta for p in moving)):
        return laplace
    squared = {policy: int(bound.all_bins * bound.one_bin) for policy, bound in reach.items()}
    gaussian = GaussianSelection(
        *head, _weights(units, keys, groups, most, _shared_in_l2), *tail, squared
    )
    return min(gaussian, laplace, key=lambda draw: _usual_cutoff(draw, model))


def _usual_cutoff(draw: Selection, model: Model) -> int:
    """If it had each policy's whole ρ and δ for one query."""
    policies = model.policies
    scale = max(root(draw.price(name).rho / p.price(p.epsilon)) for name, p in policies.items())
    return draw.cutoff(Setting(scale, {name: p.delta for name, p in policies.items()}, miss=1))


def _shared_in_l1(count: Expr, most: int) -> Expr:
    return call("intdiv", literal(FIXED_POINT_ONE), call("least", count, literal(most)))


def _shared_in_l2(count: Expr, most: int) -> Expr:
    """A table of whole numbers, so that no engine's square root is trusted."""
    cases = ((call("eq", count, literal(k)), literal(weight_among(k))) for k in range(1, most))
    return call("case", *(part for case in cases for part in case), literal(weight_among(most)))


def _weights(
    units: Units, keys: Columns, groups: Count, most: int, shared: Callable[[Expr, int], Expr]
) -> nodes.Group:
    """Each unit spreads its weight evenly over the groups in which it has the most rows."""
    view, rows = units.view, Column("rows", BIGINT)
    weight: Expr = literal(FIXED_POINT_ONE)
    if units.key:
        view = nodes.Group(view, tuple(dict.fromkeys(units.key + keys)), {rows: Aggregate("count")})
    if most > 1:
        count = Column("groups", BIGINT)
        view = nodes.Window(view, count, "count", (), units.key, (), None)
        weight = shared(count, most)
    if groups > most:
        view = _largest(view, units.key, (Order(rows, descending=True), *map(Order, keys)), most)
    total, of = aggregate("sum", weight)
    return pruned(nodes.Group(view, keys, {Column("weight", of): total}))


def _largest(view: Node, unit: Columns, order: tuple[Order, ...], most: int) -> Node:
    place = Column("place", BIGINT)
    numbered = nodes.Window(view, place, "row_number", (), unit, order, None)
    return nodes.Filter(numbered, call("le", place, literal(most)))
