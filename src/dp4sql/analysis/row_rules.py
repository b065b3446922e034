"""Rules for operators that keep or drop rows, or add columns, but never combine rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import ColumnSet
from dp4sql.algebra.expressions import Column, Expr, columns_of
from dp4sql.algebra.facts import Facts
from dp4sql.analysis.action import Action, Inference, Pin, Side, anywhere


def select(predicate: Expr, action: Action) -> Inference:
    """T-Sel1, T-Sel2, T-Sel3.

    A filter judges each row alone, so it treats the two rows of a slot alike unless they differ
    in a column that it reads. Then the slot may vanish or appear as well. It is still one slot:
    the paper's Add(k) × Del(k) counts it twice.
    """
    read = predicate.columns
    terms = tuple(t.also_resizing() if t.altered & read else t for t in action.terms)
    if any(term.altered & read for term in action.terms):
        rule = "T-Sel3"
    else:
        rule = "T-Sel1" if any(term.resizes for term in terms) else "T-Sel2"
    return Inference(rule, Action(terms, action.name))


def project(node: nodes.Project, action: Action) -> Inference:
    """T-Prj1, T-Prj2, T-Prj3.

    Slots stay as they are. An output is a function of the columns that it reads, so it can differ
    only where one of them does. An alias of a replaced column is replaced.
    """
    terms = tuple(replace(t, altered=_reading(t.altered, node.items)) for t in action.terms)
    if any(term.altered for term in terms):
        rule = "T-Prj1"
    else:
        rule = "T-Prj3" if any(term.resizes for term in terms) else "T-Prj2"
    return Inference(rule, replace(action, terms=terms))


def union(node: nodes.Union, actions: Sequence[Action]) -> Inference:
    """T-Union. The slots of UNION ALL are those of its branches, side by side."""
    terms = []
    for source, action in zip(node.sources, actions, strict=True):
        items = dict(zip(node.outputs, source, strict=True))
        for term in action.terms:
            before, after = _renamed(term.before, items), _renamed(term.after, items)
            altered = _reading(term.altered, items)
            terms.append(replace(term, before=before, after=after, altered=altered))
    return Inference("T-Union", Action(tuple(terms)))


def limit(node: nodes.Sort, action: Action, facts: Facts) -> Inference:
    """T-Limit. If the order is the same in both databases, so are the slots that are kept.

    This and T-Window need a pruned tree, in which rows that tie are alike in every column in use.
    """
    deciding = deciding_columns([key.expr for key in node.order], facts)
    terms = (anywhere(node.column_set, resizes=True),) if action.changes(deciding) else action.terms
    return Inference("T-Limit", Action(terms))


def deciding_columns(keys: Sequence[Expr], facts: Facts) -> ColumnSet:
    """The columns that settle an order. A key is consulted only for rows that tie on those before.

    Rows that tie on an expression need not agree on the columns that it reads, so only keys that
    are plain columns can show that no two rows are left tied.
    """
    for place in range(len(keys)):
        agreed = frozenset(key for key in keys[:place] if isinstance(key, Column))
        if facts.frequency(agreed) <= 1:
            return columns_of(keys[:place])
    return columns_of(keys)


def _reading(altered: ColumnSet, items: Mapping[Column, Expr]) -> ColumnSet:
    return frozenset(column for column, expr in items.items() if expr.columns & altered)


def _renamed(side: Side, items: Mapping[Column, Column]) -> Side:
    pins = (Pin(p.place, tuple(_reading(part, items) for part in p.columns)) for p in side.pins)
    return Side(side.rows, frozenset(pin for pin in pins if all(pin.columns)))
