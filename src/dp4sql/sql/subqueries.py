"""Binds subqueries in expressions, by attaching their values to the rows of the outer query."""

from collections.abc import Sequence

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import unify
from dp4sql.algebra.decorrelate import Lifted, lift, substituted
from dp4sql.algebra.expressions import TRUE, Aggregate, Column, Expr, conjoin, literal, substitute
from dp4sql.algebra.functions import call
from dp4sql.algebra.joins import pushed
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import BOOLEAN
from dp4sql.errors import QueryError, Span
from dp4sql.sql.block import Block
from dp4sql.sql.postgres.names import LONE_COLUMN
from dp4sql.sql.postgres.types import declare
from dp4sql.sql.scope import Relation
from dp4sql.sql.syntax import Tree, span, unsupported, unwrapped

_OPPOSITE = {"eq": "ne", "ne": "eq", "lt": "ge", "ge": "lt", "gt": "le", "le": "gt"}


def exists(query: Tree, block: Block) -> Expr:
    node = _subquery(query, block, width=None).node
    if isinstance(node, nodes.Sort) and node.limit != 0 and not node.offset:
        node = node.input
    return has_match(_lifted(node, block), TRUE, block, span(query))


def scalar(query: Tree, block: Block) -> Expr:
    relation = _subquery(query, block, width=1)
    (field,) = relation.fields
    column, query.meta[LONE_COLUMN] = field.column, field.name
    declare(query, field.postgres_type)
    if not relation.node.free and _has_one_row(relation.node):
        block.grow(nodes.Join(block.node, relation.node, TRUE, span=span(query)))
        return column
    lifted = _lifted(relation.node, block)
    value = substitute(column, lifted.deferred)
    if lifted.node is _NO_TABLE:
        condition = conjoin(lifted.conditions)
        return value if condition == TRUE else call("case", condition, value, literal(None))
    output = Column(column.name, column.type)
    _attach(lifted, TRUE, {output: Aggregate("only", value)}, block, span(query))
    return output


def for_any(op: str, values: Sequence[Expr], query: Tree, block: Block, truth_only: bool) -> Expr:
    """`x op ANY (…)`: true if a row matches, else NULL if one might have, else false."""
    if len(values) > 1 and op != "eq":
        raise unsupported(query, "this comparison of rows", "Use IN or NOT IN.")
    relation, where = _subquery(query, block, len(values)), span(query)
    pairs = [
        unify([block.over_keys(v), f.column])[0]
        for v, f in zip(values, relation.fields, strict=True)
    ]
    domains = block.context.domains
    mine_nullable = any(domains.of(mine, block.node).nullable for mine, _ in pairs)
    theirs_nullable = any(domains.of(theirs, relation.node).nullable for _, theirs in pairs)
    lifted = _lifted(relation.node, block)
    mine = [pair[0] for pair in pairs]
    theirs = [substitute(pair[1], lifted.deferred) for pair in pairs]
    found = has_match(lifted, compare_rows(op, mine, theirs), block, where)
    if truth_only or not (mine_nullable or theirs_nullable):
        return found
    if len(pairs) > 1:
        doubts = [has_match(lifted, call("is_null", compare_rows(op, mine, theirs)), block, where)]
    else:
        doubts = []
        if theirs_nullable:
            doubts.append(has_match(lifted, call("is_null", theirs[0]), block, where))
        if mine_nullable:
            doubts.append(has_match(lifted, call("is_null", mine[0]), block, where))
    return call("or", found, call("and", call("or", *doubts), literal(None)))


def for_all(op: str, values: Sequence[Expr], query: Tree, block: Block) -> Expr:
    return call("not", for_any(_OPPOSITE[op], values, query, block, truth_only=False))


def compare_rows(op: str, a: Sequence[Expr], b: Sequence[Expr]) -> Expr:
    return conjoin(call(op, x, y) for x, y in zip(a, b, strict=True))


def has_match(lifted: Lifted, condition: Expr, block: Block, where: Span | None) -> Expr:
    if lifted.node is _NO_TABLE:
        return call("coalesce", conjoin([*lifted.conditions, condition]), literal(False))
    found = Column("exists", BOOLEAN)
    _attach(lifted, condition, {found: Aggregate("exists")}, block, where)
    return found


_NO_TABLE = nodes.one_row()
"""Stands for a subquery whose one row has been attached already."""


def _subquery(query: Tree, block: Block, width: int | None) -> Relation:
    if not isinstance(query := unwrapped(query), exp.Query | exp.Values):
        raise unsupported(query, "a list in place of a subquery", "Use IN (…).")
    relation = block.context.bind_query(query, block.scope, block.context)
    if width not in (None, len(relation.fields)):
        raise QueryError(
            f"this subquery has {len(relation.fields)} columns", f"Select {width}.", span(query)
        )
    return relation


def _has_one_row(node: Node) -> bool:
    while isinstance(node, nodes.Project):
        node = node.input
    return isinstance(node, nodes.Group) and not node.keys


def _lifted(node: Node, block: Block) -> Lifted:
    """An ungrouped aggregate has a row even where nothing matches, so it is attached here."""
    above, group = [], node
    while isinstance(group, nodes.Project | nodes.Filter):
        above.append(group)
        group = group.input
    if not (node.free and isinstance(group, nodes.Group) and not group.keys):
        return lift(node)
    lifted = lift(group.input)
    aggregates = {c: substituted(a, lifted.deferred) for c, a in group.aggregates.items()}
    _attach(lifted, TRUE, aggregates, block, group.span)
    conditions = []
    for step in reversed(above):
        if isinstance(step, nodes.Project):
            block.grow(nodes.extend(block.node, step.computed))
        else:
            conditions.append(step.predicate)
    return Lifted(_NO_TABLE, tuple(conditions))


def _attach(
    lifted: Lifted, also: Expr, values: dict[Column, Aggregate], block: Block, where: Span | None
) -> None:
    right, condition = pushed(lifted.node, conjoin([*lifted.conditions, also]))
    block.grow(nodes.Attach(block.node, right, condition, values, span=where))
