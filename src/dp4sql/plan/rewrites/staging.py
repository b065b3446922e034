"""Rewrites a correlated aggregate as a grouping, so that it can be released before it is used."""

from dp4sql.algebra import nodes
from dp4sql.algebra.decorrelate import Lifted, inner_keys
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Aggregate, Column, Expr, columns_of, conjuncts, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import BIGINT


def as_grouping(node: nodes.Attach, wanted: frozenset[Column]) -> Node | None:
    """A left join with the right side grouped by its keys, if the condition only fixes keys."""
    keys = inner_keys(Lifted(node.right, tuple(conjuncts(node.condition))))
    is_own = columns_of(node.aggregates.values()) <= node.right.column_set
    ops = {aggregate.op for aggregate in node.aggregates.values()}
    if not keys or node.right.free or not is_own or ops & {"exists", "only"}:
        return None
    grouped: dict[Column, Aggregate] = {}
    values: dict[Column, Expr] = {}
    for column, aggregate in node.aggregates.items():
        values[column] = value = Column(column.name, column.type)
        grouped[value] = aggregate
        if aggregate.op == "count":
            values[column] = call("coalesce", value, literal(0))
        elif aggregate.op == "sum":
            # A released sum of no rows is 0, but the subquery's is NULL, and comparisons can tell.
            counted = Aggregate("count", aggregate.arg)
            grouped[count := Column(describe(counted), BIGINT)] = counted
            values[column] = call("case", call("gt", count, literal(0)), value, literal(None))
    group = nodes.Group(node.right, tuple(dict.fromkeys(keys)), grouped, span=node.span)
    joined = nodes.Join(node.left, group, node.condition, "left", span=node.span)
    return nodes.Project(joined, {c: values.get(c, c) for c in node.columns if c in wanted})
