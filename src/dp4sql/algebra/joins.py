"""Puts each condition of a block of inner joins where it can first be checked."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dp4sql.algebra.expressions import Call, Expr, conjoin, conjuncts, equated, operands
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Filter, Join, Node, where
from dp4sql.errors import Span


def join_all(inputs: Sequence[Node], predicates: Iterable[Expr]) -> Node:
    """The inner join of the inputs, in an order that has no cross product if none is needed."""
    leaves: list[Node] = []
    waiting = [part for predicate in predicates for part in factored(predicate)]
    for node in inputs:
        _flatten(node, leaves, waiting)
    visible = frozenset().union(*(leaf.column_set for leaf in leaves))

    def take(columns: frozenset[object]) -> list[Expr]:
        ready = [part for part in waiting if part.columns <= columns]
        waiting[:] = [part for part in waiting if not part.columns <= columns]
        return ready

    leaves = [_filtered(leaf, take(leaf.column_set)) for leaf in leaves]
    joined = leaves.pop(0)
    while leaves:
        links = [p for p in waiting if p.columns & joined.column_set and p.columns <= visible]
        following = max(leaves, key=lambda leaf: _closeness(joined, leaf, links))
        leaves.remove(following)
        condition = conjoin(take(joined.column_set | following.column_set))
        joined = Join(joined, following, condition, span=span_of(following))
    return where(joined, waiting)


def pushed(right: Node, condition: Expr) -> tuple[Node, Expr]:
    """A join's right side, filtered by what the condition says of it alone, and the rest."""
    parts = factored(condition)
    local = [part for part in parts if part.columns <= right.column_set]
    return where(right, local), conjoin(part for part in parts if part not in local)


def factored(predicate: Expr) -> list[Expr]:
    """The conjuncts, with what all branches of an OR have in common pulled out of it."""
    found = []
    for part in conjuncts(predicate):
        branches = [conjuncts(branch) for branch in operands("or", part)]
        common = [c for c in branches[0] if all(c in branch for branch in branches)]
        if not isinstance(part, Call) or len(branches) == 1 or not common:
            found.append(part)
            continue
        rests = [[c for c in branch if c not in common] for branch in branches]
        found += common + ([call("or", *map(conjoin, rests))] if all(rests) else [])
    return found


def span_of(node: Node) -> Span | None:
    """Where the view, or else its last part, is named in the query."""
    return node.span or (span_of(node.inputs[-1]) if node.inputs else None)


def _flatten(node: Node, leaves: list[Node], predicates: list[Expr]) -> None:
    if isinstance(node, Join) and node.kind == "inner":
        _flatten(node.left, leaves, predicates)
        _flatten(node.right, leaves, predicates)
        predicates += conjuncts(node.condition)
    else:
        leaves.append(node)


def _filtered(node: Node, predicates: list[Expr]) -> Node:
    if isinstance(node, Filter):
        return replace(node, predicate=conjoin([node.predicate, *predicates]))
    return where(node, predicates)


def _closeness(joined: Node, leaf: Node, links: list[Expr]) -> tuple[bool, bool]:
    both = joined.column_set | leaf.column_set
    usable = [part for part in links if part.columns & leaf.column_set and part.columns <= both]
    return any(map(equated, usable)), bool(usable)
