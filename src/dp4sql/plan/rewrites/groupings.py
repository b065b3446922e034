"""Rewrites a correlated or window aggregate as a grouping, which can be released on its own."""

from collections.abc import Mapping

from dp4sql.algebra import nodes
from dp4sql.algebra.decorrelate import Lifted, inner_keys
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import (
    Aggregate,
    Column,
    Expr,
    columns_of,
    conjoin,
    conjuncts,
    literal,
    substitute,
)
from dp4sql.algebra.facts import Facts
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.rewrite import pruned
from dp4sql.algebra.types import BIGINT


def as_grouping(node: nodes.Attach, wanted: frozenset[Column]) -> Node | None:
    """A left join with the right side grouped by its keys, if the condition only fixes keys."""
    keys = inner_keys(Lifted(node.right, tuple(conjuncts(node.condition))))
    is_own = columns_of(node.aggregates.values()) <= node.right.column_set
    ops = {aggregate.op for aggregate in node.aggregates.values()}
    if not keys or node.right.free or not is_own or ops & {"exists", "only"}:
        return None
    grouped, values = _looked_up(node.aggregates, may_be_empty=True)
    group = nodes.Group(node.right, tuple(dict.fromkeys(keys)), grouped, span=node.span)
    joined = nodes.Join(node.left, group, node.condition, "left", span=node.span)
    return nodes.Project(joined, {c: values.get(c, c) for c in node.columns if c in wanted})


def window_as_grouping(node: nodes.Window, facts: Facts) -> nodes.Project | None:
    """For an aggregate of whole partitions: a projection of a lookup in their grouping.

    Both sides of the lookup are the window's input, whose facts these are. So the grouping must be
    replaced by its release before the view is analysed.
    """
    frame = node.frame
    is_whole = frame.start is None and frame.end is None if frame else not node.order
    if node.op not in nodes.WINDOW_AGGREGATES or not is_whole or node.free:
        return None
    aggregate, present = (
        Aggregate(node.op, next(iter(node.args), None), span=node.span),
        facts.present(),
    )
    grouped, values = _looked_up({node.output: aggregate}, not present.issuperset(node.args))
    keys = {Column(describe(expr), expr.type): expr for expr in dict.fromkeys(node.partition)}
    spans = dict.fromkeys(keys, node.span)
    group = nodes.Group(nodes.extend(node.input, keys), tuple(keys), grouped, spans, span=node.span)
    condition = conjoin(call("eq" if e in present else "same", e, key) for key, e in keys.items())
    # Unlike a join, this is known to keep the rows even where NULL is a key.
    found = {Column(column.name, column.type): column for column in grouped}
    attached = {copy: Aggregate("only", column) for copy, column in found.items()}
    lookup = nodes.Attach(node.input, pruned(group), condition, attached, span=node.span)
    value = substitute(values[node.output], {column: copy for copy, column in found.items()})
    return nodes.Project(lookup, {**{c: c for c in node.input.columns}, node.output: value})


def _looked_up(
    aggregates: Mapping[Column, Aggregate], may_be_empty: bool
) -> tuple[dict[Column, Aggregate], dict[Column, Expr]]:
    """The aggregates of the grouping, and each wanted value in terms of those."""
    grouped: dict[Column, Aggregate] = {}
    values: dict[Column, Expr] = {}
    for column, aggregate in aggregates.items():
        values[column] = value = Column(column.name, column.type)
        grouped[value] = aggregate
        if aggregate.op == "count":
            values[column] = call("coalesce", value, literal(0))
        elif aggregate.op == "sum" and may_be_empty:
            # A released sum of no rows is 0, but the subquery's is NULL, and comparisons can tell.
            counted = Aggregate("count", aggregate.arg)
            grouped[count := Column(describe(counted), BIGINT)] = counted
            values[column] = call("case", call("gt", count, literal(0)), value, literal(None))
    return grouped, values
