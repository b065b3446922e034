"""Makes an action's terms fewer and smaller, without letting go of any slot."""

from collections.abc import Iterable
from dataclasses import replace

from dp4sql.algebra.chains import NONE, ColumnSet
from dp4sql.algebra.facts import Facts
from dp4sql.analysis.action import NO_ROWS, Action, Side, Term
from dp4sql.analysis.places import Places, capacity, shared
from dp4sql.model.links import UNBOUNDED, Count, plus

_MOST_TERMS = 32
"""Past this, terms are merged even at a loss, which keeps the analysis polynomial."""


def tighten(action: Action, facts: Facts, places: Places) -> Action:
    """Follows each term's pins into the view, and counts no more rows than fit there."""
    located = [
        replace(term, before=_fitting(term.before, facts), after=_fitting(term.after, facts))
        for term in (places.followed(term, facts) for term in action.terms)
    ]
    return replace(action, terms=_merge_all(located, facts, action.name))


def seen_through(columns: ColumnSet, action: Action, facts: Facts) -> tuple[Term, ...]:
    """The terms as they look to something that reads only these columns."""
    terms = [replace(term, altered=term.altered & columns) for term in action.terms]
    return _merge_all(terms, facts, action.name)


def _fitting(side: Side, facts: Facts) -> Side:
    return _at_most(side, side.rows and capacity(side.pins, facts, facts.identity))


def _consistent(term: Term, name: ColumnSet | None) -> Term | None:
    """The term with only the fates that its sides allow, or None if that leaves none."""
    altered = term.altered if term.paired else NONE
    vanishes, appears = term.vanishes and term.before.rows > 0, term.appears and term.after.rows > 0
    if not (vanishes or appears or altered):
        return None
    paired = term.paired if altered else 0
    before = _at_most(term.before, min(term.size, UNBOUNDED if vanishes else paired))
    after = _at_most(term.after, min(term.size, UNBOUNDED if appears else paired))
    rows = plus(before.rows, after.rows) if vanishes and appears else max(before.rows, after.rows)
    size = min(term.size, rows, _named_slots(before, after, name))
    cause = term.cause if size == UNBOUNDED else None
    before, after = _at_most(before, size), _at_most(after, size)
    return Term(size, before, after, vanishes, appears, altered, cause)


def _at_most(side: Side, rows: Count) -> Side:
    return Side(min(side.rows, rows), side.pins) if rows else NO_ROWS


def _named_slots(before: Side, after: Side, name: ColumnSet | None) -> Count:
    """Slots whose names lie in one place on both sides are no more than the place has values."""
    if name is None:
        return UNBOUNDED
    pins = _either(before, after).pins
    return min((p.place.size for p in pins if name <= NONE.union(*p.columns)), default=UNBOUNDED)


def _either(a: Side, b: Side) -> Side:
    if not a.rows or not b.rows:
        return a if a.rows else b
    return Side(plus(a.rows, b.rows), shared(a.pins, b.pins))


def _merge_all(terms: Iterable[Term], facts: Facts, name: ColumnSet | None) -> tuple[Term, ...]:
    waiting = [found for term in terms if (found := _consistent(term, name))]
    kept: list[Term] = []
    while waiting:
        term = waiting.pop(0)
        for other in kept:
            is_forced = len(kept) >= _MOST_TERMS
            if not is_forced and term.pinned.isdisjoint(other.pinned):
                continue
            merged = _merge(other, term, facts, name)
            if is_forced or _is_better(merged, other, term):
                kept.remove(other)
                waiting.insert(0, merged)
                break
        else:
            kept.append(term)
    return tuple(kept)


def _merge(a: Term, b: Term, facts: Facts, name: ColumnSet | None) -> Term:
    """One term for the slots of both. Rows in one place are no more than the place has room for."""
    before = _fitting(_either(a.before, b.before), facts)
    after = _fitting(_either(a.after, b.after), facts)
    fates = (a.vanishes or b.vanishes, a.appears or b.appears, a.altered | b.altered)
    merged = _consistent(
        Term(plus(a.size, b.size), before, after, *fates, a.cause or b.cause), name
    )
    assert merged is not None
    return merged


def _is_better(merged: Term, a: Term, b: Term) -> bool:
    """Whether merging saves rows, and gives no fate to more slots than the two terms did."""
    saves = (
        merged.size < plus(a.size, b.size)
        or merged.before.rows < plus(a.before.rows, b.before.rows)
        or merged.after.rows < plus(a.after.rows, b.after.rows)
    )
    if not saves:
        return False
    of_a, of_b = _slots_by_fate(a), _slots_by_fate(b)
    fates = _slots_by_fate(merged).items()
    return all(slots <= plus(of_a.get(fate, 0), of_b.get(fate, 0)) for fate, slots in fates)


def _slots_by_fate(term: Term) -> dict[object, Count]:
    return {
        "vanish": term.before.rows if term.vanishes else 0,
        "appear": term.after.rows if term.appears else 0,
        **dict.fromkeys(term.altered, term.paired),
    }
