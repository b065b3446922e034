"""Lets a query that groups by a table's primary key use that table's other columns."""

from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Node


def with_dependents(node: Node, wanted: frozenset[Column]) -> Node:
    """Adds those of `wanted` that it can to the keys of the grouping under `node`.

    That splits no group. Nor does privacy rest on it: they are analysed like any other key.
    """
    if isinstance(node, nodes.Group):
        scans = (scan for scan in nodes.walk(node.input) if isinstance(scan, nodes.Scan))
        keyed = (s for s in scans if s.table.primary_key)
        grouped = (s for s in keyed if node.column_set.issuperset(s.named(s.table.primary_key)))
        added = [column for scan in grouped for column in scan.columns if column in wanted]
        return replace(node, keys=(*node.keys, *dict.fromkeys(added)))
    below, *others = node.inputs
    wider = with_dependents(below, wanted)
    if isinstance(node, nodes.Project):
        passed = {column: column for column in wider.columns if column not in below.column_set}
        return replace(node, input=wider, items={**node.items, **passed})
    return node.with_inputs(wider, *others)
