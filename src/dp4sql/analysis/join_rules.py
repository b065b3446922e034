"""Rules for joins. Each treats a join as one on equal keys, followed by a filter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import TRUE, Aggregate, Column, Expr, columns_of, conjoin, conjuncts
from dp4sql.algebra.facts import Facts
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.types import BOOLEAN
from dp4sql.analysis.action import ONE_ROW, Action, Inference, Term
from dp4sql.analysis.aggregate_rules import attach
from dp4sql.analysis.places import Places
from dp4sql.analysis.row_rules import select
from dp4sql.analysis.tighten import tighten


class Input(NamedTuple):
    node: nodes.Node
    action: Action
    facts: Facts
    keys: Mapping[Expr, Expr]
    """For each conjunct that equates the two sides, this side's operand."""


class Lookup(NamedTuple):
    """Each child row finds at most one parent row, by the parent's name."""

    child: Input
    parent: Input
    conjuncts: Mapping[Column, Expr]
    """For each column of the parent's name, the conjunct that fixes it."""


def join(
    node: nodes.Join, left: Action, right: Action, book: FactBook, places: Places
) -> Inference:
    a, b = _inputs(node, [left, right], book)
    if node.kind == "inner":
        return _inner(node, a, b, book)
    if node.kind == "left" and _lookup(a, b):
        return left_lookup(node, a, b, book, places)
    return outer(node, a, b, book, places)


def keeps_rows(node: nodes.Join, side: int, actions: Sequence[Action], book: FactBook) -> bool:
    """Whether the join has just one row for each row of one input, in every legal database.

    That input's rows have at most one partner. A row without a partner must not occur where it
    would be lost from this input, or added from the other.
    """
    inputs = _inputs(node, actions, book)
    child, parent = inputs[side], inputs[1 - side]
    keeps_unmatched = (node.kind != "inner", node.kind == "full")
    return (
        _lookup(child, parent) is not None
        and (keeps_unmatched[side] or _always_matches(node, child, parent))
        and (not keeps_unmatched[1 - side] or _always_matches(node, parent, child))
    )


def key_join(node: nodes.Join, lookup: Lookup, book: FactBook) -> Inference:
    """T-Key1, T-Key2, T-Key3. Slots are the child's.

    Where a child's key is altered it has another parent, so every parent column may differ, and
    it may find none. Any other child slot keeps its parent, and shares that parent's fate: this
    reaches children that the entity does not own. The paper's rules leave out each of these.

    If every child is sure to find a parent, the join drops no row, so the parent's terms cannot
    make a slot vanish or appear.
    """
    child, parent, _ = lookup
    keys = columns_of(child.keys[part] for part in lookup.conjuncts.values())
    always_finds = _always_finds(lookup)
    terms = [
        _repointed(term, parent, always_finds) if term.altered & keys else term
        for term in child.action.terms
    ]
    pairs = book.of_pairs(node, conjoin(lookup.conjuncts.values()))
    terms += _inherited(lookup, pairs, always_finds)
    if any(term.altered & keys for term in child.action.terms):
        rule = "T-Key2"
    else:
        rule = "T-Key1" if any(term.resizes for term in child.action.terms) else "T-Key3"
    covers = child.action.covers if always_finds else None
    return Inference(rule, Action(tuple(terms), child.action.name, covers))


def general_join(node: nodes.Join, left: Input, right: Input, book: FactBook) -> Inference:
    """T-Join1 to T-Join4. A slot is a pair of a left and a right one.

    A changed slot takes part in at most as many pairs as the other side has rows with one key.
    If its key is altered, its pairs before vanish and its pairs after appear. The frequencies hold
    in both databases, so pairs of two changed slots need no term of their own, as in the paper.
    """
    pairs = book.of_pairs(node, conjoin(node.key_pairs))
    terms, rekeyed = [], False
    for mine, other in ((left, right), (right, left)):
        keys = columns_of(mine.keys.values())
        for term in mine.action.terms:
            joined = term.scaled(pairs.fan_out(mine.facts.identity, other.facts.identity))
            terms += joined.unpaired() if term.altered & keys else [joined]
            rekeyed |= bool(term.altered & keys)
    resizing = sum(any(t.resizes for t in side.action.terms) for side in (left, right))
    rule = ["T-Join4" if rekeyed else "T-Join3", "T-Join2", "T-Join1"][resizing]
    return Inference(rule, Action(tuple(terms)))


def left_lookup(
    node: nodes.Join, left: Input, right: Input, book: FactBook, places: Places
) -> Inference:
    """T-Left1. With at most one partner, a left join just attaches that partner's columns."""
    columns = {column: Aggregate("only", column) for column in node.right.columns}
    attached = nodes.Attach(node.left, node.right, node.condition, columns)
    return Inference("T-Left1", attach(attached, left.action, right.action, book, places).action)


def outer(node: nodes.Join, left: Input, right: Input, book: FactBook, places: Places) -> Inference:
    """T-Left2 and T-Full: the inner join, and beside it the rows that have no partner."""
    terms = tighten(_inner(node, left, right, book).action, book.of_matches(node), places).terms
    for kept, other in [(left, right), (right, left)][: 1 + (node.kind == "full")]:
        if _always_matches(node, kept, other):
            continue
        found = Column("has a partner", BOOLEAN)
        marked = nodes.Attach(kept.node, other.node, node.condition, {found: Aggregate("exists")})
        attached = attach(marked, kept.action, other.action, book, places).action
        action = tighten(attached, kept.facts, places)
        terms += tighten(select(found, action).action, kept.facts, places).terms
    return Inference("T-Left2" if node.kind == "left" else "T-Full", Action(terms))


def _inputs(node: nodes.Join, actions: Sequence[Action], book: FactBook) -> list[Input]:
    return [
        Input(child, action, book.of(child), {c: pair[i] for c, pair in node.key_pairs.items()})
        for i, (child, action) in enumerate(zip(node.inputs, actions, strict=True))
    ]


def _inner(node: nodes.Join, left: Input, right: Input, book: FactBook) -> Inference:
    lookups = [found for found in (_lookup(left, right), _lookup(right, left)) if found]
    if lookups:
        lookup = max(lookups, key=_always_finds)
        rule, action = key_join(node, lookup, book)
        used = set(lookup.conjuncts.values())
    else:
        rule, action = general_join(node, left, right, book)
        used = set(node.key_pairs)
    rest = conjoin(part for part in conjuncts(node.condition) if part not in used)
    return Inference(rule, action if rest == TRUE else select(rest, action).action)


def _lookup(child: Input, parent: Input) -> Lookup | None:
    if parent.action.name is None:
        return None
    fixing = {
        column: part
        for part, key in parent.keys.items()
        if isinstance(key, Column)
        for column in parent.facts.same([key]) & parent.action.name
    }
    return Lookup(child, parent, fixing) if len(fixing) == len(parent.action.name) else None


def _always_finds(lookup: Lookup) -> bool:
    """Whether the key is a foreign key without NULLs, and the parent has all its table's rows."""
    child, covered = lookup.child, lookup.parent.action.covers
    if covered is None or covered == ONE_ROW:
        return covered is not None
    keys = [child.keys[lookup.conjuncts[column]] for column in covered.columns]
    return child.facts.present().issuperset(keys) and any(
        table == covered.table
        and all(key in child.facts.same([c]) for key, c in zip(keys, columns, strict=True))
        for columns, table in child.facts.references
    )


def _always_matches(node: nodes.Join, child: Input, parent: Input) -> bool:
    lookup = _lookup(child, parent)
    if lookup is None or not set(conjuncts(node.condition)) <= set(lookup.conjuncts.values()):
        return False
    return _always_finds(lookup)


def _repointed(term: Term, parent: Input, always_finds: bool) -> Term:
    moved = term.also_altering(parent.node.column_set)
    return moved if always_finds else moved.also_resizing()


def _inherited(lookup: Lookup, pairs: Facts, always_finds: bool) -> list[Term]:
    child, parent, _ = lookup
    terms = [
        term.scaled(pairs.fan_out(parent.facts.identity, child.facts.identity))
        for term in parent.action.terms
    ]
    return [replace(t, vanishes=False, appears=False) for t in terms] if always_finds else terms
