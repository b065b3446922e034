"""Moves a subquery's references to its outer query up into one join condition."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import (
    Aggregate,
    Column,
    Expr,
    columns_of,
    conjoin,
    conjuncts,
    equated,
    substitute,
)
from dp4sql.algebra.nodes import Node, extend, where


class Lifted(NamedTuple):
    """A view is `node`, filtered by `conditions`, with the `deferred` columns computed last."""

    node: Node
    conditions: tuple[Expr, ...] = ()
    deferred: Mapping[Expr, Expr] = {}


def lift(node: Node) -> Lifted:
    """What cannot be moved stays, and leaves `node` correlated. No column may be pruned yet."""
    if not node.free:
        return Lifted(node)
    match node:
        case nodes.Filter():
            inner = lift(node.input)
            local, outer = _split(node.predicate, inner, inner.node.column_set)
            return _localised(Lifted(where(inner.node, local), outer, inner.deferred))
        case nodes.Project():
            inner = lift(node.input)
            items = {c: substitute(e, inner.deferred) for c, e in node.computed.items()}
            local_items = {c: e for c, e in items.items() if e.columns <= inner.node.column_set}
            deferred: dict[Expr, Expr] = {c: e for c, e in items.items() if c not in local_items}
            return Lifted(
                extend(inner.node, local_items), inner.conditions, {**inner.deferred, **deferred}
            )
        case nodes.Join(kind="inner"):
            left, right = lift(node.left), lift(node.right)
            both = Lifted(
                node, left.conditions + right.conditions, {**left.deferred, **right.deferred}
            )
            local, outer = _split(
                node.condition, both, left.node.column_set | right.node.column_set
            )
            joined = replace(node, left=left.node, right=right.node, condition=conjoin(local))
            return Lifted(joined, outer, both.deferred)
        case nodes.Join(kind="left") | nodes.Attach():
            left = lift(node.left)
            if left.deferred.keys().isdisjoint(columns_of(node.expressions) | node.right.free):
                return _localised(left._replace(node=replace(node, left=left.node)))
        case nodes.Group() if node.keys:
            inner = lift(node.input)
            keys = inner_keys(inner)
            if keys is not None and inner.deferred.keys().isdisjoint(columns_of(node.expressions)):
                all_keys = tuple(dict.fromkeys([*node.keys, *keys]))
                return Lifted(replace(node, input=inner.node, keys=all_keys), inner.conditions)
    return Lifted(node)


def inner_keys(lifted: Lifted) -> list[Column] | None:
    """The view's columns that the conditions fix, if that is all that the conditions do to it."""
    mine, keys = lifted.node.column_set, []
    for part in lifted.conditions:
        if part.columns & mine:
            if not (fixed := _fixed(part, mine)):
                return None
            keys.append(fixed[0])
    return keys


def _fixed(predicate: Expr, mine: frozenset[Column]) -> tuple[Column, Expr] | None:
    pair = equated(predicate)
    for inner, outer in (pair, pair[::-1]) if pair else ():
        if isinstance(inner, Column) and inner in mine and not outer.columns & mine:
            return inner, outer
    return None


def _split(
    predicate: Expr, below: Lifted, columns: frozenset[Column]
) -> tuple[list[Expr], tuple[Expr, ...]]:
    parts = conjuncts(substitute(predicate, below.deferred))
    outer = (part for part in parts if not part.columns <= columns)
    return [part for part in parts if part.columns <= columns], (*below.conditions, *outer)


def _localised(lifted: Lifted) -> Lifted:
    """Lets a nested subquery read a column of its parent instead of the equal outer one."""
    if not isinstance(node := lifted.node, nodes.Attach):
        return lifted
    local: dict[Expr, Expr] = {}
    for part in lifted.conditions:
        fixed = _fixed(part, node.left.column_set)
        # A wider column could overflow an expression that was typed for the narrower one.
        if fixed and isinstance(fixed[1], Column) and fixed[0].type.limit <= fixed[1].type.limit:
            local[fixed[1]] = fixed[0]
    aggregates = {column: substituted(a, local) for column, a in node.aggregates.items()}
    condition = substitute(node.condition, local)
    return lifted._replace(node=replace(node, condition=condition, aggregates=aggregates))


def substituted(aggregate: Aggregate, replacements: Mapping[Expr, Expr]) -> Aggregate:
    return replace(aggregate, arg=aggregate.arg and substitute(aggregate.arg, replacements))
