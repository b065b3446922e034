"""From the analyst's text to a view: parse, bind, sort, prune."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.work import check_work, steps_to_make
from dp4sql.errors import QueryError, Span
from dp4sql.model.schema import Kind, Origin, Schema
from dp4sql.sql.block import Block
from dp4sql.sql.inference import SampleParameters
from dp4sql.sql.language import DEFAULT, Language
from dp4sql.sql.lists import Heading, Lists
from dp4sql.sql.ordering import limited, order_keys
from dp4sql.sql.parameters import Parameters, Params
from dp4sql.sql.parse import parse
from dp4sql.sql.postgres.grammar import parse_postgres
from dp4sql.sql.postgres.names import with_names
from dp4sql.sql.scalars import bind
from dp4sql.sql.scope import CommonTable, Context, Relation, Scope, checked_size
from dp4sql.sql.select import bind_select
from dp4sql.sql.sets import bind_set_operation, bind_values
from dp4sql.sql.syntax import Tree, allow, check_names, span, unsupported
from dp4sql.sql.times.roles import Role


class Query(NamedTuple):
    view: Node
    """Ends in a `Sort` that leaves no tie between rows that differ."""
    names: tuple[str, ...]
    outputs: Columns
    headings: tuple[Heading, ...]
    """The answer's columns. A list stands for several outputs."""
    mentions: Mapping[Column, Span | None]
    reads_clock: bool = False
    listed: Origin | None = None
    """The column whose `values` the planner has put in place of its table."""


def bind_sql(
    sql: str, schema: Schema, params: Params = None, language: Language = DEFAULT
) -> Query:
    def bound(tree: Tree) -> Query:
        placeholders = {node.name for node in tree.find_all(exp.Placeholder)}
        return _bound(tree, schema, Parameters(params, placeholders), language)

    return _read(sql, language, bound)


def infer_parameters(
    sql: str, schema: Schema, kinds: dict[str, Kind | Role], language: Language = DEFAULT
) -> None:
    """Adds to `kinds` the types of the parameters that it lacks, as far as binding gets."""
    _read(sql, language, lambda tree: _bound(tree, schema, SampleParameters(kinds), language))


def _read(sql: str, language: Language, bound: Callable[[Tree], Query]) -> Query:
    """Where PostgreSQL would not find a name, as `orders` for "Orders", any case will do."""
    tree = parse_postgres(sql) if language.is_postgres else parse(sql)
    check_names(tree)
    if not language.is_postgres:
        return bound(tree)
    with suppress(QueryError):
        return bound(with_names(tree.copy(), is_exact=True))
    return bound(with_names(tree, is_exact=False))


def _bound(tree: Tree, schema: Schema, parameters: Parameters, language: Language) -> Query:
    context = Context(schema, parameters, _bind_query, language)
    lists = Lists(tree)
    node, selected, order = _bind_query(tree, Scope(), context)
    fields, headings = lists.arranged(selected)
    if language.is_postgres:
        shown = [field.postgres_type.shown for field in fields]
        headings = tuple(h._replace(postgres_type=shown[h.place]) for h in headings)
    outputs = tuple(field.column for field in fields)
    ordered = {key.expr for key in order}
    ties = (nodes.Order(column) for column in dict.fromkeys(outputs) if column not in ordered)
    if isinstance(node, nodes.Sort) and node.order == order:
        node = replace(node, order=(*order, *ties))
    else:
        node = nodes.Sort(node, (*order, *ties), span=span(tree.args.get("order") or tree))
    view = prune(replace(node, is_ordered=bool(order)), outputs)
    check_work(sum(map(_work, nodes.walk(view))))
    zoned = (h._replace(zone=context.times.zone) if h.role is Role.INSTANT else h for h in headings)
    names, reads_clock = tuple(field.name for field in fields), context.times.has_read_clock
    return Query(view, names, outputs, tuple(zoned), context.mentions, reads_clock)


def _work(node: Node) -> int:
    """What it computes, and the texts that it copies into columns of its own."""
    exprs = (e.arg if isinstance(e, Aggregate) else e for e in node.expressions)
    steps = sum(expr.work for expr in exprs if expr and not isinstance(expr, Column))
    if isinstance(node, nodes.Leaf | nodes.Project):
        return steps
    made = node.column_set.difference(*(child.column_set for child in node.inputs))
    return steps + sum(steps_to_make(column.type) for column in made)


def _bind_query(tree: Tree, scope: Scope, context: Context) -> Relation:
    context.count("SELECTs")
    scope = _with_common_tables(tree.args.get("with_"), scope)
    if isinstance(tree, exp.Select):
        relation = bind_select(tree, scope, context)
    else:
        relation = _ordered(tree, _bind_body(tree, scope, context), scope, context)
    relation = limited(tree, relation, context)
    checked_size(relation.node)
    context.times.note_query(tree, (field.role for field in relation.fields))
    return relation


def _bind_body(tree: Tree, scope: Scope, context: Context) -> Relation:
    if isinstance(tree, exp.Subquery):
        allow(tree, "this", "alias", "with_", "order", "limit", "offset")
        context.count("SELECTs", -1)
        return _bind_query(tree.this, scope, context)
    if isinstance(tree, exp.SetOperation):
        return bind_set_operation(tree, scope, context)
    if isinstance(tree, exp.Values):
        return bind_values(tree, context)
    raise QueryError("only SELECT statements are answered", "Write a SELECT here.", span(tree))


def _ordered(tree: Tree, relation: Relation, scope: Scope, context: Context) -> Relation:
    block = Block(context, scope.inside(relation.fields), relation.node)
    order = order_keys(tree, relation.fields, lambda key: bind(key, block))
    return Relation(block.node, relation.fields, order or relation.order)


def _with_common_tables(clause: exp.With | None, scope: Scope) -> Scope:
    """A CTE is bound anew at each use, in the scope in which it was defined."""
    if clause is None:
        return scope
    if clause.args.get("recursive"):
        raise unsupported(clause.expressions[0].args["alias"], "WITH RECURSIVE")
    allow(clause, "expressions")
    names = set()
    for definition in clause.expressions:
        allow(definition, "this", "alias", "materialized")
        if definition.alias.lower() in names:
            raise QueryError(
                f"two CTEs are called {definition.alias}",
                "Rename one.",
                span(definition.args["alias"]),
            )
        names.add(definition.alias.lower())
        scope = replace(scope, common_tables=(*scope.common_tables, CommonTable(definition, scope)))
    return scope
