"""Rules for operators that sum up many rows in one: groupings, windows and attached values."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import ColumnSet
from dp4sql.algebra.expressions import Aggregate, Column, columns_of, conjoin
from dp4sql.algebra.facts import Facts
from dp4sql.algebra.inference import FactBook
from dp4sql.analysis.action import ONE_ROW, Action, Inference, Side, Term, anywhere
from dp4sql.analysis.places import Places, capacity, only_on, shared
from dp4sql.analysis.row_rules import deciding_columns
from dp4sql.analysis.tighten import seen_through
from dp4sql.model.links import Count, plus, times


def group(node: nodes.Group, action: Action, facts: Facts) -> Inference:
    """T-Grp1 to T-Grp4, and T-Grp5 where only aggregated values change. `facts` are the input's.

    Groups are paired by key. A group differs only if a changed slot has a row in it, before or
    after. Unlike the paper's, a group exists only while it has rows: one that loses a row may
    vanish, and one that gains a row may be new.
    """
    keys = frozenset(node.keys)
    seen = seen_through(columns_of(node.expressions), action, facts)
    terms = []
    for term in seen:
        regroups = term.resizes or bool(term.altered & keys)
        altered = _affected(node.aggregates, term, regroups)
        terms += [t.also_altering(altered) for t in _reached(term, facts, keys, keys, keys, 1)]
    if not keys:
        terms = [replace(term, vanishes=False, appears=False) for term in terms]
    if not node.aggregates or not seen:
        rule = "T-Grp4" if node.aggregates else "T-Grp1"
    elif any(term.altered & keys for term in seen):
        rule = "T-Grp3"
    else:
        rule = "T-Grp2" if any(term.resizes for term in seen) else "T-Grp5"
    return Inference(rule, Action(tuple(terms), keys, None if keys else ONE_ROW))


def attach(
    node: nodes.Attach, left: Action, right: Action, book: FactBook, places: Places
) -> Inference:
    """T-Attach. Slots are the left ones, and each attached value depends on two things.

    One is the left columns that the node reads: where a term alters those, it alters the values
    too. The other is the matching right rows. A left slot whose own columns stay can see a right
    slot change only if one of that slot's rows agrees with it on the keys.
    """
    attached = frozenset(node.aggregates)
    read = columns_of(node.expressions) | node.right.free
    terms = [t.also_altering(attached) if t.altered & read else t for t in left.terms]
    if node.right.free:
        # Here `right` is another view for every left row, and its terms cannot be added up.
        terms += [anywhere(attached)] * right.changes(read)
        return Inference("T-Attach", replace(left, terms=tuple(terms)))
    left_keys, right_keys = (columns_of(p[i] for p in node.key_pairs.values()) for i in (0, 1))
    pairs, of_right = book.of_pairs(node, conjoin(node.key_pairs)), book.of(node.right)
    left_rows = book.of(node.left).identity
    # Such a key is unique and never replaced, so a slot that keeps it keeps that row too.
    left_keys |= book.of(node.left).owners_named_by(left_keys)
    per_slot = pairs.fan_out(of_right.identity, left_rows)
    for seen in seen_through(read, right, of_right):
        term = places.followed(seen, pairs)
        rematches = term.resizes or bool(term.altered & node.condition.columns)
        altered = _affected(node.aggregates, term, rematches)
        for reach in _reached(term, pairs, right_keys, left_keys, left_rows, per_slot):
            terms.append(replace(reach, vanishes=False, appears=False, altered=altered))
    return Inference("T-Attach", replace(left, terms=tuple(terms)))


def window(node: nodes.Window, action: Action, facts: Facts) -> Inference:
    """T-Window. A changed input can alter the value of every row in its partition, and no other.

    That is its own slot, and the rows that agree with one of its rows on the partition's plain
    columns. Only pins on those columns say where such rows are.
    """
    keys = frozenset(expr for expr in node.partition if isinstance(expr, Column))
    order = deciding_columns([*node.partition, *(key.expr for key in node.order)], facts)
    read, value = columns_of([*node.args, *node.partition]) | order, node.output.columns
    terms = [t.also_altering(value) if t.altered & read else t for t in action.terms]
    for seen in seen_through(read, action, facts):
        before, after = (Side(s.rows, only_on(keys, s.pins)) for s in (seen.before, seen.after))
        term = replace(seen, before=before, after=after)
        for reach in _reached(term, facts, keys, keys, facts.identity, facts.frequency(keys)):
            terms.append(replace(reach, vanishes=False, appears=False, altered=value))
    return Inference("T-Window", Action(tuple(terms)))


def _affected(aggregates: Mapping[Column, Aggregate], term: Term, all_of_them: bool) -> ColumnSet:
    return frozenset(c for c, a in aggregates.items() if all_of_them or a.columns & term.altered)


def _reached(
    term: Term,
    facts: Facts,
    keys: ColumnSet,
    target_keys: ColumnSet,
    target: ColumnSet,
    per_slot: Count,
) -> Iterator[Term]:
    """The targets (groups, or rows) that a term's rows belong to by their `keys`.

    A result `vanishes` if its targets can lose a row, and `appears` if they can gain one. A
    target has the same key in both databases, so a pin on `target_keys` holds on both sides.
    """
    moves = bool(term.altered & keys)
    loses, gains = term.vanishes or moves, term.appears or moves

    def targets(side: Side) -> Side:
        rows = min(times(side.rows, per_slot), capacity(side.pins, facts, target))
        return Side(rows, only_on(target_keys, side.pins))

    before, after = targets(term.before), targets(term.after)
    needs_before = loses or bool(term.altered)
    one_each = times(term.size, per_slot)
    if needs_before and gains and not moves and one_each < plus(before.rows, after.rows):
        # A slot that keeps its key reaches the same targets with both its rows.
        either = Side(one_each, shared(before.pins, after.pins))
        yield Term(one_each, either, either, loses, gains, cause=term.cause)
        return
    if needs_before:
        yield Term(before.rows, before, before, vanishes=loses, cause=term.cause)
    if gains:
        yield Term(after.rows, after, after, appears=True, cause=term.cause)
