"""Whether a total with a declared bound is clipped all the same. It rests on public facts alone."""

from collections.abc import Mapping
from enum import Enum, auto
from fractions import Fraction

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Call, Column, Expr
from dp4sql.algebra.nodes import Node, walk
from dp4sql.analysis.sensitivity import Clipped
from dp4sql.model.links import Count
from dp4sql.model.policy import Policy
from dp4sql.plan.measure.summands import Contribution

FEW_ROWS = 3
"""Up to this many rows' worth, a threshold would cost more than it could save."""
_FEW_STEPS = 16
_COMBINING = ("add", "sub", "mul", "div", "intdiv", "power", "date_diff")


class Method(Enum):
    DECLARED = auto()
    CAUTIOUS = auto()
    """Clipped, but only if the data lies far within the declared range."""
    CLIPPED = auto()


def best_method(
    declared: Mapping[str, Count],
    clipped: Mapping[str, Clipped],
    contribution: Contribution,
    is_range_loose: bool,
    policies: Mapping[str, Policy],
) -> Method:
    """`declared` are the bounds in steps.

    Where one entity changes n units, a threshold takes n times as many of them to choose, and they
    are often few and large. So there must be n times as much to gain.
    """
    if any(clipped[name].all_bins and not declared[name] for name in policies):
        # Clipping would charge a policy that the plain total leaves alone.
        return Method.DECLARED

    def noise(bounds: Mapping[str, Count]) -> Fraction:
        return max(int(bounds[name]) / policy.epsilon for name, policy in policies.items())

    in_thresholds = noise({name: bound.all_bins for name, bound in clipped.items()})
    rows = noise(declared) / (in_thresholds * contribution.peak)
    units = max(bound.changed for bound in clipped.values())
    if rows > FEW_ROWS * units:
        return Method.CLIPPED
    has_room = contribution.high - contribution.low > _FEW_STEPS
    is_worth_a_look = is_range_loose and has_room and rows >= 1 and units == 1
    return Method.CAUTIOUS if is_worth_a_look else Method.DECLARED


def is_compound(expr: Expr, view: Node) -> bool:
    """Whether it combines several values. Its range then assumes that all are extreme at once."""
    definitions: dict[Expr, list[Expr]] = {}
    added: set[Expr] = set()
    for node in walk(view):
        if isinstance(node, nodes.Project):
            definitions.update({column: [value] for column, value in node.computed.items()})
        elif isinstance(node, nodes.Union):
            definitions.update(
                zip(node.outputs, map(list, zip(*node.sources, strict=True)), strict=True)
            )
        elif isinstance(node, nodes.Group | nodes.Attach):
            added.update(c for c, a in node.aggregates.items() if a.op in ("sum", "count"))
    waiting, seen = [expr], {expr}
    while waiting:
        part = waiting.pop()
        inner = definitions.get(part, []) if isinstance(part, Column) else []
        if isinstance(part, Call):
            if part.op in _COMBINING and sum(bool(arg.columns) for arg in part.args) > 1:
                return True
            inner = [*part.args[1::2], part.args[-1]] if part.op == "case" else list(part.args)
        waiting += [later for later in inner if later not in seen]
        seen.update(inner)
    return not added.isdisjoint(seen)
