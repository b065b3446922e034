"""Turns `LEFT JOIN … IS NULL` into NOT EXISTS, which has no term for the pairs that it drops."""

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import constant
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, conjuncts
from dp4sql.algebra.functions import call
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import BOOLEAN


def as_anti_joins(node: Node, facts: FactBook) -> Node:
    """The filter stays, so that the declarations of the column that it tests are still verified."""
    inputs = tuple(as_anti_joins(child, facts) for child in node.inputs)
    if isinstance(node, nodes.Filter):
        for part in conjuncts(node.predicate):
            match part:
                case Call("is_null", (Column() as column,)):
                    inputs = (_without_matches(inputs[0], column, facts),)
    return node if inputs == node.inputs else node.with_inputs(*inputs)


def _without_matches(node: Node, column: Column, facts: FactBook) -> Node:
    """Drops only rows in which the column is not NULL, and only below nodes that pass it on.

    A join that could pad the column is no such node: dropping a row there would add a padded one.
    """
    if not isinstance(node, nodes.Filter | nodes.Project | nodes.Binary):
        return node
    kind = node.kind if isinstance(node, nodes.Join) else None
    if isinstance(node, nodes.Join) and kind == "left" and column in node.right.column_set:
        is_sure = not node.free and column in facts.of_matches(node).present()
        return _unmatched(node) if is_sure else node
    passing = node.inputs[: {"inner": 2, "full": 0}.get(kind or "", 1)]
    inputs = tuple(
        _without_matches(child, column, facts)
        if child in passing and column in child.column_set
        else child
        for child in node.inputs
    )
    return node if inputs == node.inputs else node.with_inputs(*inputs)


def _unmatched(join: nodes.Join) -> Node:
    """A left row without a partner occurs once, with NULL for every right column."""
    found = Column("exists", BOOLEAN)
    marked = nodes.Attach(
        join.left, join.right, join.condition, {found: Aggregate("exists")}, span=join.span
    )
    items: dict[Column, Expr] = {column: column for column in join.left.columns}
    items |= {column: constant(None, column.type) for column in join.right.columns}
    return nodes.Project(nodes.Filter(marked, call("not", found)), items)
