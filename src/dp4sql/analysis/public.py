"""Rewrites a view so that it reads nothing private. Only such a view is answered without noise.

A view's *public part* has the same rows, cut down to the columns that public data decides. It is
built from public columns of tables of public size, so a mistake here gives a wrong answer and
never a leak.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import NONE, ColumnSet
from dp4sql.algebra.expressions import Aggregate, Column, Expr, columns_of
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.nodes import Node, Order
from dp4sql.analysis.row_rules import deciding_columns
from dp4sql.model.protection import Protection

_Computed = TypeVar("_Computed", Expr, Aggregate)


class PublicParts:
    """`keeps_rows` tells whether a join has just one row for each row of one of its inputs."""

    def __init__(
        self, protection: Protection, facts: FactBook, keeps_rows: Callable[[nodes.Join, int], bool]
    ) -> None:
        self._protection, self._facts, self._keeps_rows = protection, facts, keeps_rows
        self._parts: dict[tuple[Node, ColumnSet], Node | None] = {}

    def of(self, node: Node, outer: ColumnSet = NONE) -> Node | None:
        """None if even its number of rows is private. `outer` are public columns of outer rows."""
        if (key := (node, outer & node.free)) not in self._parts:
            self._parts[key] = self._rewritten(*key)
        return self._parts[key]

    def _rewritten(self, node: Node, outer: ColumnSet) -> Node | None:
        match node:
            case nodes.Scan():
                return self._scan(node)
            case nodes.Leaf():
                return node
            case nodes.Unary():
                if rows := self.of(node.input, outer):
                    return self._unary(node, rows, outer | rows.column_set)
                is_total = isinstance(node, nodes.Group) and not node.keys
                return nodes.one_row() if is_total else None
            case nodes.Attach():
                return self._attach(node, outer)
            case nodes.Join():
                return self._join(node, outer)
            case nodes.Union():
                return self._union(node, outer)
        raise AssertionError(node)

    def _scan(self, node: nodes.Scan) -> Node | None:
        table, is_public = node.table.name, self._protection.is_public
        columns = (column for name, column in node.by_name.items() if is_public(table, (name,)))
        return nodes.keep(node, columns) if is_public(table, ()) else None

    def _unary(self, node: nodes.Unary, rows: Node, known: ColumnSet) -> Node | None:
        match node:
            case nodes.Filter() if node.predicate.columns <= known:
                return replace(node, input=rows)
            case nodes.Project():
                return replace(node, input=rows, items=_computable(node.items, known))
            case nodes.Group() if known.issuperset(node.keys):
                return replace(node, input=rows, aggregates=_computable(node.aggregates, known))
            case nodes.Sort() if (order := self._order(node, (), known)) is not None:
                return replace(node, input=rows, order=order)
            case nodes.Window():
                order = self._order(node, node.partition, known)
                if order is None or not columns_of([*node.args, *node.partition]) <= known:
                    return rows
                return replace(node, input=rows, order=order)
        return None

    def _order(
        self, node: nodes.Sort | nodes.Window, partition: tuple[Expr, ...], known: ColumnSet
    ) -> tuple[Order, ...] | None:
        """Without its private keys, if the keys before them leave no tie for them to settle."""
        keys = [*partition, *(key.expr for key in node.order)]
        if columns_of(keys) <= known or deciding_columns(keys, self._facts.of(node.input)) <= known:
            return tuple(key for key in node.order if key.expr.columns <= known)
        return None

    def _attach(self, node: nodes.Attach, outer: ColumnSet) -> Node | None:
        left = self.of(node.left, outer)
        right = left and self.of(node.right, outer | left.column_set)
        if not (left and right):
            return left
        known = outer | left.column_set | right.column_set
        if not node.condition.columns <= known:
            return left
        return replace(node, left=left, right=right, aggregates=_computable(node.aggregates, known))

    def _join(self, node: nodes.Join, outer: ColumnSet) -> Node | None:
        """A join that neither drops nor repeats a row only adds columns, and can be left out."""
        left, right = parts = [self.of(child, outer) for child in node.inputs]
        if left and right and node.condition.columns <= outer | left.column_set | right.column_set:
            return node.with_inputs(left, right)
        return next((p for side, p in enumerate(parts) if p and self._keeps_rows(node, side)), None)

    def _union(self, node: nodes.Union, outer: ColumnSet) -> Node | None:
        parts = [part for branch in node.branches if (part := self.of(branch, outer))]
        if len(parts) < len(node.branches):
            return None
        places = [
            place
            for place in range(len(node.outputs))
            if all(s[place] in part.column_set for s, part in zip(node.sources, parts, strict=True))
        ]
        return replace(
            node,
            branches=tuple(parts),
            sources=tuple(tuple(source[place] for place in places) for source in node.sources),
            outputs=tuple(node.outputs[place] for place in places),
        )


def _computable(items: Mapping[Column, _Computed], known: ColumnSet) -> dict[Column, _Computed]:
    return {column: item for column, item in items.items() if item.columns <= known}
