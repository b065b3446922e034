"""Turns subqueries into joins. PostgreSQL would scan a table once for each outer row."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import (
    TRUE,
    Aggregate,
    Call,
    Column,
    Expr,
    Literal,
    columns_of,
    conjoin,
    conjuncts,
    literal,
)
from dp4sql.algebra.nodes import Attach, Node
from dp4sql.algebra.types import BIGINT, BOOLEAN, INT64
from dp4sql.engines.emit.statistics import is_statistic
from dp4sql.model.schema import Kind, Table

IsIndexed = Callable[[Table, str], bool]
_MOST_MATCHES = 100
"""With more, looking them up for each row could cost far more than grouping them all once."""


@dataclass(frozen=True, eq=False)
class SemiJoin(Attach):
    """An EXISTS that keeps only the rows for which it is `wanted`."""

    wanted: bool


def with_semi_joins(node: nodes.Filter) -> nodes.Filter:
    """The planner makes a semi or anti join only of an EXISTS that stands in WHERE itself."""
    below = node.input
    for part in conjuncts(node.predicate):
        flag = part.args[0] if isinstance(part, Call) and part.op == "not" else part
        if isinstance(flag, Column):
            below = _requiring(below, flag, flag is part)
    return replace(node, input=below)


def _requiring(node: Node, flag: Column, wanted: bool) -> Node:
    if isinstance(node, Attach) and list(node.aggregates) == [flag]:
        if node.aggregates[flag].op != "exists" or isinstance(node, SemiJoin):
            return node
        return SemiJoin(node.left, node.right, node.condition, node.aggregates, wanted)
    is_inner_join = isinstance(node, nodes.Join) and node.kind == "inner"
    if not is_inner_join and not isinstance(node, nodes.Filter | nodes.Project | Attach):
        return node
    return node.with_inputs(
        *(_requiring(i, flag, wanted) if flag in i.column_set else i for i in node.inputs)
    )


def index_key(node: Attach, is_indexed: IsIndexed) -> Expr | None:
    """An equality by which an index finds a row's few matches, without reading the rest."""
    if any(a.op == "exists" or is_statistic(a) for a in node.aggregates.values()):
        return None
    for part, (outer, inner) in node.key_pairs.items():
        stored = _stored(node.right, inner)
        if stored and outer.type.kind is Kind.INTEGER and _is_rare(*stored) and is_indexed(*stored):
            return part
    return None


def finds_parent(node: Attach, is_indexed: IsIndexed) -> bool:
    """An EXISTS by an indexed primary key. The planner can look each row up, or hash all keys."""
    if any(aggregate.op != "exists" for aggregate in node.aggregates.values()):
        return False
    pairs = (pair for pair in node.key_pairs.values() if pair[0].type.kind is Kind.INTEGER)
    keys = (_stored(node.right, inner) for outer, inner in pairs if outer.type.limit <= INT64)
    return any(
        table.primary_key == (c,) and is_indexed(table, c) for table, c in filter(None, keys)
    )


def _is_rare(table: Table, name: str) -> bool:
    bounds = [key.max_frequency for key in table.foreign_keys if key.columns == (name,)]
    bounds += [table.columns[name].max_frequency, 1 if table.primary_key == (name,) else None]
    return any(bound is not None and bound <= _MOST_MATCHES for bound in bounds)


def _stored(node: Node, value: Expr) -> tuple[Table, str] | None:
    """The table and column, if the view only filters one table."""
    while isinstance(node, nodes.Filter | nodes.Project):
        if isinstance(node, nodes.Project) and isinstance(value, Column):
            value = node.items.get(value, value)
        node = node.input
    if not isinstance(node, nodes.Scan):
        return None
    return next(((node.table, name) for name, c in node.by_name.items() if c is value), None)


def as_join(node: Attach) -> Node | None:
    """None if there is no equality to join on."""
    left = node.left.column_set
    parts = [part for part in conjuncts(node.condition) if part not in node.key_pairs]
    if node.right.free & left or not (node.key_pairs or any(_is_match(p, node) for p in parts)):
        return None
    if columns_of([*parts, *node.aggregates.values()]) & left:
        return _joined_then_grouped(node)
    return _grouped_then_joined(node, parts)


def _is_match(part: Expr, node: Attach) -> bool:
    is_same = isinstance(part, Call) and part.op == "same"
    return is_same and all(part.columns & side.column_set for side in node.inputs)


def _grouped_then_joined(node: Attach, filters: list[Expr]) -> Node:
    pairs = {Column("key", inner.type): (outer, inner) for outer, inner in node.key_pairs.values()}
    right = nodes.extend(nodes.where(node.right, filters), {k: p[1] for k, p in pairs.items()})
    totals = {column: _total(column, a) for column, a in node.aggregates.items()}
    grouped = nodes.Group(right, tuple(pairs), dict(totals.values()))
    condition = conjoin(Call("eq", (outer, key), BOOLEAN) for key, (outer, _) in pairs.items())
    return _finished(node, nodes.Join(node.left, grouped, condition, "left"), totals)


def _joined_then_grouped(node: Attach) -> Node:
    number, found = Column("number", BIGINT), Column("found", BOOLEAN)
    left = nodes.Window(node.left, number, "row_number", (), (), (), None)
    joined = nodes.Join(left, nodes.extend(node.right, {found: TRUE}), node.condition, "left")
    totals = {}
    for column, aggregate in node.aggregates.items():
        arg = aggregate.arg or TRUE
        matched = Call("case", (found, arg, Literal(None, arg.type)), arg.type)
        totals[column] = _total(column, replace(aggregate, arg=matched))
    return _finished(node, nodes.Group(joined, left.columns, dict(totals.values())), totals)


def _total(column: Column, aggregate: Aggregate) -> tuple[Column, Aggregate]:
    if aggregate.op == "exists":
        return Column("total", BIGINT), replace(aggregate, op="count")
    return Column("total", column.type), aggregate


def _finished(node: Attach, joined: Node, totals: dict[Column, tuple[Column, Aggregate]]) -> Node:
    items: dict[Column, Expr] = {column: column for column in node.left.columns}
    for column, (total, _) in totals.items():
        count = Call("coalesce", (total, literal(0)), BIGINT)
        results = {"count": count, "exists": Call("gt", (count, literal(0)), BOOLEAN)}
        items[column] = results.get(node.aggregates[column].op, total)
    return nodes.Project(joined, items)
