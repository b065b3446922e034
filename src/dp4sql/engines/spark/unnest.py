"""Turns subqueries into joins, since Spark accepts only some kinds of correlation."""

from collections.abc import Mapping
from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.decorrelate import substituted
from dp4sql.algebra.expressions import (
    TRUE,
    Aggregate,
    Call,
    Column,
    Expr,
    columns_of,
    conjoin,
    conjuncts,
    literal,
)
from dp4sql.algebra.nodes import Columns, Node, extend, keep, where
from dp4sql.algebra.types import BIGINT, BOOLEAN
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_BINS, MAX_EXPANSION

_MOST_WEIGHT = 4 * MAX_EXPANSION
_LONGEST_LIMIT = 2 * MAX_BINS
"""Spark sets aside memory for a whole LIMIT, and takes none past 32 bits."""


def unnested(node: Node) -> Node:
    """The same rows, from a view that has no Attach."""
    inputs = tuple(map(unnested, node.inputs))
    if isinstance(node, nodes.Attach):
        return _bounded(_joined(replace(node, left=inputs[0], right=inputs[1]), node.left))
    node = node.with_inputs(*inputs)
    if isinstance(node, nodes.Sort) and (node.limit or 0) + node.offset > _LONGEST_LIMIT:
        return nodes.Sort(_numbered(node, ()), node.order)
    return node


def _bounded(node: Node) -> Node:
    if node.weight > _MOST_WEIGHT:
        raise QueryError(
            "this query is too large for Spark once its subqueries are written as joins",
            "Use fewer nested subqueries, or tie each to its parent by equalities alone.",
        )
    return node


def _joined(node: nodes.Attach, origin: Node) -> Node:
    left, right = node.left, node.right
    parts = [part for part in conjuncts(node.condition) if part not in node.key_pairs]
    inner = [part for part in parts if part.columns & right.column_set]
    read = right.free | columns_of([*inner, *node.aggregates.values()])
    if read.isdisjoint(left.column_set):
        # Only equalities tie the sides, so the right one can be grouped by itself.
        keys = [(a, Column("key", b.type), b) for a, b in node.key_pairs.values()]
        rows = extend(where(right, inner), {key: b for _, key, b in keys})
        on: list[Expr] = [Call("eq", (a, key), BOOLEAN) for a, key, _ in keys]
        on += [part for part in parts if part not in inner]
        return _looked_up(left, rows, tuple(key for _, key, _ in keys), on, node.aggregates)
    outer = tuple(column for column in left.columns if column in read | node.condition.columns)
    domain = nodes.Group(unnested(_supplier(origin, outer)), outer, {})
    rows, copies = _renamed(where(_for_each(right, domain), [node.condition]), outer)
    copied: dict[Expr, Expr] = dict(zip(outer, copies, strict=True))
    aggregates = {column: substituted(a, copied) for column, a in node.aggregates.items()}
    return _looked_up(left, rows, copies, _same(outer, copies), aggregates)


def _supplier(node: Node, columns: Columns) -> Node:
    """A view with at least these values. Leaving out other subqueries keeps the SQL linear."""
    below = node
    while isinstance(below, nodes.Attach | nodes.Filter | nodes.Project):
        is_subquery, below = isinstance(below, nodes.Attach), below.inputs[0]
        if not below.column_set.issuperset(columns):
            break
        if is_subquery:
            node = below
    return node


def _looked_up(
    left: Node, rows: Node, keys: Columns, on: list[Expr], wanted: Mapping[Column, Aggregate]
) -> Node:
    """Gives each left row the aggregates of its group, or those of no rows."""
    aggregates: dict[Column, Aggregate] = {}
    items: dict[Column, Expr] = {column: column for column in left.columns}
    for column, aggregate in wanted.items():
        if aggregate.op not in ("count", "exists"):
            aggregates[column], items[column] = aggregate, column
            continue
        found = Column("found", BIGINT)
        aggregates[found] = replace(aggregate, op="count")
        count = Call("coalesce", (found, literal(0)), BIGINT)
        items[column] = (
            count if aggregate.op == "count" else Call("gt", (count, literal(0)), BOOLEAN)
        )
    groups = nodes.Group(rows, keys, aggregates)
    return nodes.Project(nodes.Join(left, groups, conjoin(on), "left"), items)


def _for_each(node: Node, domain: Node) -> Node:
    """For each row of `domain`, the rows that the view has for it, with that row beside them."""
    outer = domain.columns
    if node.free.isdisjoint(outer):
        return nodes.Join(domain, node, TRUE)
    if isinstance(node, nodes.Join):
        return _bounded(_join_for_each(node, domain))
    node = _bounded(node.with_inputs(*(_for_each(child, domain) for child in node.inputs)))
    match node:
        case nodes.Project():
            return replace(node, items={**node.items, **{column: column for column in outer}})
        case nodes.Group() if node.keys:
            return replace(node, keys=tuple(dict.fromkeys(node.keys + outer)))
        case nodes.Group():
            copies = {Column(column.name, column.type): column for column in outer}
            rows, keys = extend(node.input, copies), tuple(copies)
            return _looked_up(domain, rows, keys, _same(outer, keys), node.aggregates)
        case nodes.Window():
            return replace(node, partition=node.partition + outer)
        case nodes.Sort():
            return _numbered(node, outer)
        case nodes.Union():
            sources = tuple(source + outer for source in node.sources)
            return replace(node, sources=sources, outputs=node.outputs + outer)
    return node


def _join_for_each(node: nodes.Join, domain: Node) -> Node:
    outer, left = domain.columns, _for_each(node.left, domain)
    if node.kind != "full" and node.right.free.isdisjoint(outer):
        return replace(node, left=left)
    right, copies = _renamed(_for_each(node.right, domain), outer)
    joined = nodes.Join(left, right, conjoin([node.condition, *_same(outer, copies)]), node.kind)
    items: dict[Column, Expr] = {column: column for column in node.columns + outer}
    if node.kind == "full":
        items |= {a: Call("coalesce", (a, b), a.type) for a, b in zip(outer, copies, strict=True)}
    return nodes.Project(joined, items)


def _renamed(node: Node, columns: Columns) -> tuple[Node, Columns]:
    copies = {Column(column.name, column.type): column for column in columns}
    others = {column: column for column in node.columns if column not in columns}
    return nodes.Project(node, others | copies), tuple(copies)


def _same(these: Columns, those: Columns) -> list[Expr]:
    return [Call("same", pair, BOOLEAN) for pair in zip(these, those, strict=True)]


def _numbered(node: nodes.Sort, partition: Columns) -> Node:
    """The rows that LIMIT and OFFSET keep of each partition."""
    place = Column("place", BIGINT)
    ranked = nodes.Window(node.input, place, "row_number", (), partition, node.order, None)
    kept = [Call("gt", (place, literal(node.offset)), BOOLEAN)]
    if node.limit is not None:
        kept.append(Call("le", (place, literal(node.offset + node.limit)), BOOLEAN))
    return keep(where(ranked, kept), node.columns)
