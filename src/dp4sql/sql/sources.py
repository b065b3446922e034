"""Binds FROM: tables, subqueries and joins."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from sqlglot import exp

from dp4sql.algebra import nodes
from dp4sql.algebra.decorrelate import Lifted
from dp4sql.algebra.expressions import Column, Expr, conjoin
from dp4sql.algebra.functions import call
from dp4sql.algebra.joins import factored, join_all, pushed, span_of
from dp4sql.algebra.nodes import Node
from dp4sql.errors import QueryError
from dp4sql.sql.block import Block
from dp4sql.sql.postgres.types import common
from dp4sql.sql.scalars import bind_condition
from dp4sql.sql.scope import Context, Field, Relation, Scope, checked_size
from dp4sql.sql.subqueries import has_match
from dp4sql.sql.syntax import (
    Tree,
    allow,
    chained,
    has_subquery,
    matches,
    public_schema,
    span,
    suggestion,
    text,
    unsupported,
)
from dp4sql.sql.times.roles import shared_role

_KINDS_BY_SIDE = {
    "": ("", "INNER", "CROSS", "SEMI", "ANTI"),
    "LEFT": ("", "OUTER", "SEMI", "ANTI"),
    "RIGHT": ("", "OUTER"),
    "FULL": ("", "OUTER"),
}


@dataclass
class Joined:
    """Inner joins whose order is still open, so that WHERE can add its conditions."""

    inputs: list[Node]
    fields: list[Field]
    conditions: list[Expr] = field(default_factory=list)

    @property
    def node(self) -> Node:
        return checked_size(join_all(self.inputs, self.conditions))

    def beside(self, other: "Joined") -> "Joined":
        taken = {f.table.lower() for f in self.fields}
        if twice := next(
            (f.table for f in other.fields if f.table and f.table.lower() in taken), None
        ):
            raise QueryError(
                f"two tables here are called {twice}",
                "Give one an alias.",
                span_of(other.inputs[0]),
            )
        return Joined(
            self.inputs + other.inputs,
            self.fields + other.fields,
            self.conditions + other.conditions,
        )


def bind_from(first: Tree, joins: Sequence[exp.Join], scope: Scope, context: Context) -> Joined:
    """A comma binds more loosely than JOIN."""
    done, current = Joined([], []), _source(first, scope, context)
    for join in joins:
        allow(join, "this", "on", "using", "side", "kind", "method")
        right = _source(join.this, scope, context)
        if any(value for name, value in join.args.items() if name != "this"):
            current = _join(join, current, right, scope, context)
        else:
            done, current = done.beside(current), right
    return done.beside(current)


def filter_by(condition: Tree | None, joined: Joined, block: Block) -> None:
    """Sets `block.node`. Plain conditions go first: they may join, or rule out NULLs for an IN."""
    parts = chained(condition, exp.And) if condition else []
    later = []
    for part in parts:
        block.node, bound = joined.inputs[0], dict(block.bound)
        expr = None if has_subquery(part) else bind_condition(part, block)
        # An alias can hide a subquery.
        if expr is None or block.node is not joined.inputs[0]:
            block.bound = bound
            later.append(part)
        else:
            joined.conditions.append(expr)
    block.node = joined.node
    for part in later:
        expr = bind_condition(part, block)
        block.grow(nodes.where(block.node, [expr]))


def _source(tree: Tree, scope: Scope, context: Context) -> Joined:
    if joins := tree.args.get("joins"):
        return bind_from(_without_joins(tree), joins, scope, context)
    if isinstance(tree, exp.Subquery) and _is_table(tree.this):
        allow(tree, "this", "alias")
        inner = _source(tree.this, scope, context)
        if not tree.alias:
            return inner
        relation = Relation(inner.node, tuple(f for f in inner.fields if not f.qualified_only))
        name = tree.alias
    elif isinstance(tree, exp.Table) and isinstance(tree.this, exp.Identifier):
        allow(tree, "this", "alias", *public_schema(tree))
        relation, name = _table(tree, scope, context)
    elif isinstance(tree, exp.Subquery | exp.Values):
        relation, name = context.bind_query(tree, scope, context), tree.alias
    else:
        remedy = "Name a table of dp4sql.yaml, or write a subquery or VALUES."
        raise unsupported(tree, f"{text(tree)[:60]} as a table", remedy)
    fields = renamed(relation.fields, tree.args.get("alias"))
    return Joined([relation.node], [f._replace(table=name) for f in fields])


def _is_table(tree: Tree) -> bool:
    return isinstance(tree, exp.Table) or bool(
        isinstance(tree, exp.Subquery) and tree.args.get("joins")
    )


def _without_joins(tree: Tree) -> Tree:
    bare = tree.copy()
    bare.set("joins", None)
    return bare


def _table(tree: exp.Table, scope: Scope, context: Context) -> tuple[Relation, str]:
    for definition, defined_in in reversed(scope.common_tables):
        if matches(tree.this, definition.alias) and not tree.db:
            relation = context.bind_query(definition.this, defined_in, context)
            fields = renamed(relation.fields, definition.args["alias"])
            return Relation(relation.node, fields), tree.alias or definition.alias
    context.count("table references")
    table = next((t for name, t in context.schema.items() if matches(tree.this, name)), None)
    if table is None:
        known = [*context.schema, *(cte.definition.alias for cte in scope.common_tables)]
        raise QueryError(
            f"there is no table {tree.name}",
            suggestion(tree.name, known, "tables"),
            span(tree.this),
        )
    node = nodes.scan(table, tree.alias, span(tree))
    return Relation(node, tuple(Field(*item) for item in node.by_name.items())), node.alias


def renamed(fields: Sequence[Field], alias: exp.TableAlias | None) -> tuple[Field, ...]:
    names = [column.name for column in alias.columns] if alias else []
    if alias and len(names) > len(fields):
        raise QueryError(
            f"{alias.name} has fewer columns than names",
            f"List at most {len(fields)}.",
            span(alias),
        )
    return (
        *(f._replace(name=n) for f, n in zip(fields, names, strict=False)),
        *fields[len(names) :],
    )


def _join(tree: exp.Join, left: Joined, right: Joined, scope: Scope, context: Context) -> Joined:
    side, kind, on = tree.side, tree.kind, tree.args.get("on")
    if tree.method not in ("", "NATURAL") or kind not in _KINDS_BY_SIDE.get(side, ()):
        raise unsupported(tree, " ".join(filter(None, [tree.method, side, kind, "JOIN"])))
    pairs = _using(tree, left.fields, right.fields, context)
    if not (on or pairs or kind == "CROSS"):
        raise QueryError(
            "this join has no condition", "Add ON or USING, or write CROSS JOIN.", span(tree)
        )
    both = left.beside(right)
    inside = scope.inside(both.fields)
    equal = [call("eq", a.column, b.column) for a, b in pairs]
    if not side and kind not in ("SEMI", "ANTI"):
        both.conditions += equal
        block = Block(context, inside, both.inputs[0])
        filter_by(on, both, block)
        return _merged(Joined([block.node], both.fields), pairs, side, context)
    blocks = [Block(context, inside, joined.node) for joined in (left, right)]
    parts = [_on_one_side(part, *blocks) for part in (chained(on, exp.And) if on else [])]
    condition = conjoin(factored(conjoin(equal + parts)))
    kept, other = blocks[::-1] if side == "RIGHT" else blocks
    if kind in ("SEMI", "ANTI"):
        found = has_match(Lifted(other.node), condition, kept, span(tree))
        wanted = found if kind == "SEMI" else call("not", found)
        return Joined([nodes.where(kept.node, [wanted])], left.fields)
    if side == "FULL":
        node = nodes.Join(kept.node, other.node, condition, "full", span=span(tree.this))
    else:
        node = nodes.Join(kept.node, *pushed(other.node, condition), "left", span=span(tree.this))
    return _merged(Joined([node], both.fields), pairs, side, context)


def _on_one_side(tree: Tree, left: Block, right: Block) -> Expr:
    """A subquery in an outer join's ON is attached to the side whose columns it reads."""
    for block, other in ((right, left), (left, right)):
        before = block.node
        expr = bind_condition(tree, block)
        if block.node.free.isdisjoint(other.node.column_set):
            return expr
        block.node = before
    raise unsupported(
        tree, "a subquery in ON that reads both sides of an outer join", "Move it to WHERE."
    )


def _using(
    tree: exp.Join, left: Sequence[Field], right: Sequence[Field], context: Context
) -> list[tuple[Field, Field]]:
    names = list(tree.args.get("using") or ())
    if tree.method == "NATURAL":
        is_exact = context.language.is_postgres
        mine = (exp.Identifier(this=f.name, quoted=is_exact) for f in left if not f.qualified_only)
        names = [n for n in mine if any(matches(n, f.name) for f in right if not f.qualified_only)]
    references = [exp.Column(this=name.copy()) for name in names]
    return list(
        dict.fromkeys((Scope(left).resolve(r), Scope(right).resolve(r)) for r in references)
    )


def _merged(
    joined: Joined, pairs: list[tuple[Field, Field]], side: str, context: Context
) -> Joined:
    """USING shows one column for each pair, where the left one was. PostgreSQL puts them first."""
    (node,), fields = joined.inputs, list(joined.fields)
    is_postgres = context.language.is_postgres
    for number, (a, b) in enumerate(pairs):
        column = b.column if side == "RIGHT" else a.column
        if side == "FULL":
            either = call("coalesce", a.column, b.column)
            column = Column(a.name, either.type)
            node = nodes.extend(node, {column: either})
        merged = Field(a.name, column, declared=common([a.postgres_type, b.postgres_type]))
        merged = merged._replace(role=shared_role((a.role, b.role), context.language))
        fields.insert(number if is_postgres else fields.index(a), merged)
        for hidden in (a, b):
            place = len(fields) - 1 - fields[::-1].index(hidden)
            fields[place] = hidden._replace(qualified_only=True)
    return Joined([node], fields)
