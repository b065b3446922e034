"""Answers `SELECT DISTINCT` of a private column from its declared `values`, which are public."""

from dp4sql.algebra import nodes
from dp4sql.algebra.lineage import columns_read
from dp4sql.algebra.nodes import Node, walk
from dp4sql.algebra.rewrite import transform
from dp4sql.model.protection import Protection
from dp4sql.model.schema import Origin


def from_list(view: Node, protection: Protection) -> tuple[Node, Origin] | None:
    """Only if the view reads that one column, and cannot tell how often a value occurs.

    An aggregate of the distinct values is a statistic, and is left to be measured.
    """
    scan, *above = walk(view)
    if not isinstance(scan, nodes.Scan) or not all(isinstance(n, nodes.Unary) for n in above):
        return None
    first = next(n for n in above if not isinstance(n, nodes.Project | nodes.Filter))
    is_aggregated = any(isinstance(n, nodes.Group) and (n.aggregates or not n.keys) for n in above)
    table, names = scan.table, columns_read(view)[scan]
    if not isinstance(first, nodes.Group) or is_aggregated or len(names) != 1:
        return None
    column = table.columns[names[0]]
    if not column.values or protection.is_public(table.name, (column.name,)):
        return None
    members = [*column.values, *[None] * column.nullable]
    listed = nodes.Values(scan.named(names), tuple((value,) for value in members))
    found = transform(view, lambda node: listed if node is scan else None)
    return found, Origin(table.name, column.name)
