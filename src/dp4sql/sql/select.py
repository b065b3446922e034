"""Binds one SELECT, clause by clause in the order in which SQL evaluates them."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Aggregate, Column, Expr, is_null_literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Order
from dp4sql.algebra.types import BIGINT
from dp4sql.errors import QueryError, Span
from dp4sql.sql.aggregates import aggregates_in, bind_aggregate
from dp4sql.sql.block import Block
from dp4sql.sql.dependents import with_dependents
from dp4sql.sql.ordering import by_position, is_all, order_keys, output_key
from dp4sql.sql.postgres.names import NAMELESS, column_name
from dp4sql.sql.postgres.types import Declared, declared
from dp4sql.sql.scalars import bind, bind_condition, bind_once
from dp4sql.sql.scope import Context, Field, Relation, Scope
from dp4sql.sql.sources import Joined, bind_from, filter_by
from dp4sql.sql.syntax import (
    Tree,
    allow,
    has_subquery,
    matches,
    own_nodes,
    span,
    suggestion,
    title,
    unwrapped,
)
from dp4sql.sql.times.roles import Role

_CLAUSES = (
    "expressions",
    "distinct",
    "from_",
    "joins",
    "where",
    "group",
    "having",
    "qualify",
    "windows",
)
_LEFT_TO_CALLER = ("with_", "order", "limit", "offset")


class Item(NamedTuple):
    """An entry of the select list. `*` gives one per column, with no tree of its own."""

    name: str
    tree: Tree | None
    column: Column | None = None
    span: Span | None = None
    declared: Declared | None = None
    role: Role | None = None


def bind_select(tree: exp.Select, scope: Scope, context: Context) -> Relation:
    allow(tree, *_CLAUSES, *_LEFT_TO_CALLER)
    if source := tree.args.get("from_"):
        joined = bind_from(source.this, tree.args.get("joins") or (), scope, context)
    else:
        allow(tree, *(clause for clause in _CLAUSES if clause != "joins"), *_LEFT_TO_CALLER)
        joined = Joined([nodes.one_row()], [])
    aliases = [item for item in tree.expressions if isinstance(item, exp.Alias)]
    block = Block(context, scope.inside(joined.fields), joined.inputs[0], aliases)
    items = [item for entry in tree.expressions for item in _items(entry, block.scope)]
    context.count("columns", len(items) + len(joined.fields))
    if not items:
        raise QueryError("this SELECT has no columns", "Say what to select.", span(tree))
    filter_by(_condition(tree, "where"), joined, block)
    ungrouped = _group(tree, items, block)
    _filter(_condition(tree, "having"), block, ungrouped)
    block.windows = {window.name: window for window in tree.args.get("windows") or ()}
    exprs = [_checked(_value(item, block), item.span, block, ungrouped) for item in items]
    _filter(_condition(tree, "qualify"), block, ungrouped)
    columns = _as_columns(exprs, [item.name for item in items], block)
    fields = tuple(
        _field(item, column, context)._replace(
            is_null=is_null_literal(expr), role=_role(item, context)
        )
        for item, column, expr in zip(items, columns, exprs, strict=True)
    )

    def other_key(key: Tree) -> Expr:
        expr = _checked(bind(key, block), span(key), block, ungrouped)
        return columns[exprs.index(expr)] if expr in exprs else expr

    order = order_keys(tree, fields, other_key)
    if (distinct := tree.args.get("distinct")) and (on := distinct.args.get("on")):
        keys = (isinstance(on, exp.Tuple) and on.expressions) or [unwrapped(on)]
        _keep_first([output_key(key, fields, other_key) for key in keys], order, block, span(on))
    elif distinct:
        allow(distinct)
        _make_distinct(columns, items, order, block, span(tree))
    return Relation(block.node, fields, order)


def _field(item: Item, column: Column, context: Context) -> Field:
    if item.tree is None or not context.language.is_postgres:
        return Field(item.name, column, declared=item.declared)
    # The name of (SELECT * …) is not known until it is bound.
    name = column_name(item.tree) if item.name == NAMELESS else item.name
    return Field(name, column, declared=declared(item.tree))


def _condition(tree: Tree, clause: str) -> Tree | None:
    found: Tree | None = tree.args[clause].this if tree.args.get(clause) else None
    return found


def _items(entry: Tree, scope: Scope) -> list[Item]:
    star = entry.this if isinstance(entry, exp.Column) else entry
    if not isinstance(star, exp.Star):
        tree = entry.this if isinstance(entry, exp.Alias) else entry
        if isinstance(entry, exp.Alias):
            name = entry.alias
        elif isinstance(named := unwrapped(entry), exp.Column) and isinstance(
            named.this, exp.Identifier
        ):
            name = (scope.find(named) or named).name
        else:
            name = title(entry)
        return [Item(name, tree, span=span(tree))]
    allow(star, "except_")
    table = entry.args.get("table")
    fields = [
        f for f in scope.fields if (matches(table, f.table) if table else not f.qualified_only)
    ]
    if table and not fields:
        remedy = suggestion(table.name, (f.table for f in scope.fields if f.table), "tables")
        raise QueryError(f"no table here is called {table.name}", remedy, span(table))
    excluded = [Scope(fields).resolve(column) for column in star.args.get("except_") or ()]
    kept = (f for f in fields if f not in excluded)
    return [Item(f.name, None, f.column, span(entry), f.declared, f.role) for f in kept]


def _value(item: Item, block: Block) -> Expr:
    if item.tree is None:
        assert item.column is not None
        return item.column
    return bind_once(item.tree, block)


def _role(item: Item, context: Context) -> Role | None:
    try:
        return context.times.stored_role(item.tree) if item.tree else item.role
    except QueryError as error:
        error.span = item.span
        raise


def _group(tree: exp.Select, items: list[Item], block: Block) -> frozenset[Column]:
    """Groups the block's rows if the query aggregates, and gives the columns that this hides."""
    later = [tree.args.get(clause) for clause in ("having", "qualify", "order", "distinct")]
    parts = [*tree.expressions, *filter(None, later), *(tree.args.get("windows") or ())]
    calls = [found for part in parts for found in aggregates_in(part)]
    if not (calls or tree.args.get("group") or tree.args.get("having")):
        return frozenset()
    key_items = _key_items(tree.args.get("group"), items, block)
    exprs = [_value(item, block) for item in key_items]
    keys = _as_columns(exprs, [item.name for item in key_items], block)
    aggregates: dict[Aggregate, Column] = {}
    called: dict[int, Expr | None] = {}
    for found in calls:
        aggregate, result = bind_aggregate(
            found, lambda t: bind(t, block), lambda t: bind_condition(t, block)
        )
        if aggregate.columns and aggregate.columns.isdisjoint(block.node.column_set):
            raise QueryError(
                "this aggregate reads only the outer query's columns", "Move it there.", span(found)
            )
        called[id(found)] = aggregates.setdefault(aggregate, Column(title(found), result))
    before = block.node
    block.grow(
        nodes.Group(
            before,
            tuple(dict.fromkeys(keys)),
            {column: aggregate for aggregate, column in aggregates.items()},
            {key: item.span for key, item in zip(keys, key_items, strict=True)},
            span=span(calls[0] if calls else tree),
        )
    )
    block.bound = called
    block.keys = {e: key for e, key in zip(exprs, keys, strict=True) if e.columns and e is not key}
    block.subquery_keys = {
        item.tree: key
        for item, key in zip(key_items, keys, strict=True)
        if item.tree and has_subquery(item.tree)
    }
    return before.column_set - block.node.column_set


def _key_items(group: exp.Group | None, items: list[Item], block: Block) -> list[Item]:
    if group is None:
        return []
    allow(group, "expressions", "all")
    if is_all(group):
        return [item for item in items if item.tree is None or _is_plain(item.tree)]
    found = []
    for entry in group.expressions:
        for key in entry.expressions if isinstance(entry, exp.Tuple) else [entry]:
            is_alias = isinstance(key, exp.Column) and not key.table and not block.scope.find(key)
            named = [i for i in items if is_alias and matches(key.this, i.name)]
            item = by_position(key, items) or next(iter(named), None) or Item(title(key), key)
            found.append(item._replace(span=span(key)))
    return found


def _is_plain(tree: Tree) -> bool:
    parts = list(own_nodes(tree))
    is_windowed = any(isinstance(part, exp.Window) for part in parts)
    return any(isinstance(p, exp.Column) for p in parts) and not (
        is_windowed or aggregates_in(tree)
    )


def _filter(condition: Tree | None, block: Block, ungrouped: frozenset[Column]) -> None:
    if condition:
        expr = _checked(bind_condition(condition, block), span(condition), block, ungrouped)
        block.grow(nodes.where(block.node, [expr]))


def _checked(expr: Expr, where: Span | None, block: Block, ungrouped: frozenset[Column]) -> Expr:
    read = (expr.columns | block.node.free) & ungrouped
    if not read <= block.node.column_set:
        block.grow(with_dependents(block.node, read - block.node.column_set))
    if stray := sorted(column.name for column in read - block.node.column_set):
        raise QueryError(
            f"{stray[0]} is neither grouped nor aggregated",
            "Add it to GROUP BY, or put it inside an aggregate.",
            where,
        )
    return expr


def _as_columns(exprs: Sequence[Expr], names: Sequence[str], block: Block) -> list[Column]:
    """A column of the block for each expression, computing those that are not one yet."""
    present = block.node.column_set
    columns: dict[Expr, Column] = {e: e for e in exprs if isinstance(e, Column) and e in present}
    for expr, name in zip(exprs, names, strict=True):
        columns.setdefault(expr, Column(name, expr.type, expr.weight, expr.work))
    block.grow(nodes.extend(block.node, {c: e for e, c in columns.items() if c is not e}))
    return [columns[expr] for expr in exprs]


def _keep_first(keys: list[Expr], order: Sequence[Order], block: Block, where: Span | None) -> None:
    """DISTINCT ON."""
    number = Column("DISTINCT ON", BIGINT)
    numbered = nodes.Window(
        block.node, number, "row_number", (), tuple(keys), tuple(order), None, span=where
    )
    block.grow(nodes.where(numbered, [call("eq", number, literal(1))]))


def _make_distinct(
    columns: list[Column],
    items: list[Item],
    order: Sequence[Order],
    block: Block,
    where: Span | None,
) -> None:
    for key in order:
        if not key.expr.columns <= set(columns):
            raise QueryError(
                f"SELECT DISTINCT cannot be ordered by {describe(key.expr)}",
                "Select it too.",
                where,
            )
    spans = {column: item.span for column, item in zip(columns, items, strict=True)}
    block.grow(nodes.Group(block.node, tuple(spans), {}, spans, span=where))
