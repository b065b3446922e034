"""Binds ORDER BY, LIMIT and OFFSET."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Expr, Literal
from dp4sql.algebra.nodes import Order
from dp4sql.errors import QueryError
from dp4sql.sql.block import Block
from dp4sql.sql.scalars import bind
from dp4sql.sql.scope import Context, Field, Relation, Scope
from dp4sql.sql.syntax import Tree, allow, span, unsupported, whole_number
from dp4sql.sql.windows import ordering

_Entry = TypeVar("_Entry")
_MOST_ROWS = 10**18


def by_position(key: Tree, entries: Sequence[_Entry]) -> _Entry | None:
    if (place := whole_number(key)) is None:
        return None
    if not 1 <= place <= len(entries):
        raise QueryError(
            f"there is no column {place}", f"Use a position from 1 to {len(entries)}.", span(key)
        )
    return entries[place - 1]


def is_all(tree: Tree) -> bool:
    return bool(tree.args.get("all")) or (isinstance(tree, exp.Var) and tree.name.upper() == "ALL")


def order_keys(
    tree: Tree, fields: Sequence[Field], other: Callable[[Tree], Expr]
) -> tuple[Order, ...]:
    if not (clause := tree.args.get("order")):
        return ()
    allow(clause, "expressions")
    found = []
    for entry in clause.expressions:
        key = entry.this
        if is_all(key):
            found += [ordering(entry, field.column) for field in fields]
            continue
        found.append(ordering(entry, output_key(key, fields, other)))
    return tuple(found)


def output_key(key: Tree, fields: Sequence[Field], other: Callable[[Tree], Expr]) -> Expr:
    """A bare name means an output column before it means an input column."""
    is_name = isinstance(key, exp.Column) and isinstance(key.this, exp.Identifier) and not key.table
    field = (
        Scope(fields).find(key)
        if isinstance(key, exp.Column) and is_name
        else by_position(key, fields)
    )
    return field.column if field else other(key)


def limited(tree: Tree, relation: Relation, context: Context) -> Relation:
    limit, offset = tree.args.get("limit"), tree.args.get("offset")
    if not (clause := limit or offset):
        return relation
    most, skipped = None, 0
    if limit:
        allow(limit, "expression", "count", "direction", "limit_options")
        if options := limit.args.get("limit_options"):
            allow(options, "rows")
        most = _row_count(
            limit.expression or limit.args.get("count") or exp.Literal.number(1), context
        )
    if offset:
        allow(offset, "expression")
        skipped = _row_count(offset.expression, context) or 0
    order = relation.order
    node = nodes.Sort(
        relation.node, order, most, skipped, span=span(clause), is_ordered=bool(order)
    )
    return relation._replace(node=node)


def _row_count(tree: Tree, context: Context) -> int | None:
    if tree.name.upper() == "ALL":
        return None
    count = bind(tree, Block(context, Scope(), nodes.one_row()))
    if isinstance(count, Literal) and count.value is None:
        return None
    if not isinstance(count, Literal) or type(count.value) is not int or count.value < 0:
        raise unsupported(tree, "this number of rows", "Use a constant whole number, 0 or more.")
    return min(count.value, _MOST_ROWS)
