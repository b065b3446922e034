"""The S- rules: from the action on a view to the sensitivity of a sum over it, bin by bin."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra.chains import ColumnSet
from dp4sql.algebra.facts import Facts
from dp4sql.algebra.nodes import Node
from dp4sql.analysis.action import Action, Term
from dp4sql.analysis.places import capacity
from dp4sql.analysis.tighten import seen_through
from dp4sql.model.links import Count, plus, times


class Summand(NamedTuple):
    """What a row adds to its bin: a whole number from `low` to `high`, a function of `columns`.

    A count adds 1. A row that SQL would skip adds 0, so then the range includes 0.
    """

    columns: ColumnSet
    low: int
    high: int
    is_count: bool


class Sensitivity(NamedTuple):
    bound: Count
    rule: str
    cause: Node | None


def sensitivity(action: Action, facts: Facts, keys: ColumnSet, summand: Summand) -> Sensitivity:
    """S-Cnt1 to S-Cnt3 and S-Sum1 to S-Sum4: a bound on the L1 distance between neighbours.

    The distance is at most the sum of what each slot moves. Over several bins, a slot that vanishes
    or appears moves one by its value; one whose key is altered moves two; one whose value alone is
    altered moves one by the range's width. With a single total, moves up and down cancel, so the
    bound is the larger of all that can push it up and all that can push it down.
    """
    terms = seen_through(keys | summand.columns, action, facts)
    low, high = summand.low, summand.high
    width, peak = high - low, max(abs(low), abs(high))
    if keys:
        bound = plus(
            *(_moved(t, peak, peak, 2 * peak if t.altered & keys else width) for t in terms)
        )
    else:
        bound = _one_total(terms, low, high)
    rules = sorted({_rule(term, keys, summand.is_count) for term in terms})
    rule = " + ".join(rules) or ("S-Cnt2" if summand.is_count else "S-Sum1")
    return Sensitivity(bound, rule, _cause(terms))


def one_bin(action: Action, facts: Facts, keys: ColumnSet, summand: Summand) -> Count:
    """S-L2: a bound on how far any one bin moves. Times the L1 bound, it bounds the squared L2.

    A bin is a single total over the rows that have its key. A term has no more rows there than
    its place has room for under one key, and a slot whose key is altered may leave or join it.
    """
    terms = []
    for term in seen_through(keys | summand.columns, action, facts):
        before, after = (
            side._replace(rows=min(side.rows, capacity(side.pins, facts, facts.identity, keys)))
            for side in (term.before, term.after)
        )
        inside = replace(term, before=before, after=after)
        terms.append(inside.also_resizing() if term.altered & keys else inside)
    return _one_total(terms, summand.low, summand.high)


def rank(action: Action, facts: Facts, keys: ColumnSet, value: ColumnSet) -> Sensitivity:
    """S-Rank: how far the number of values on either side of any point can move, over all bins.

    A slot that vanishes, appears or changes its value moves that by 1, although the last leaves a
    count as it is. One whose key is altered does so in two bins.
    """
    terms = seen_through(keys | value, action, facts)
    bound = plus(*(_moved(term, 1, 1, 2 if term.altered & keys else 1) for term in terms))
    return Sensitivity(bound, "S-Rank", _cause(terms))


class Clipped(NamedTuple):
    """In multiples of the size to which units are clipped."""

    changed: Count
    """The number of units that differ."""
    all_bins: Count
    one_bin: Count


def clipped(
    action: Action, facts: Facts, read: ColumnSet, is_grouped: bool, is_signed: bool
) -> Clipped:
    """S-Clip. Each slot is a unit, and adds to the bins a vector whose L1 norm is at most 1.

    The vector depends on nothing but the slot's columns in `read`. A unit that vanishes or appears
    moves the totals by 1. One that is altered moves them by 2, and moves a single total by 1 if
    all contributions have one sign. This holds whatever a unit is: choosing it well only decides
    whether the bound is small.
    """
    terms = seen_through(read, action, facts)
    single = _one_total(terms, -1 if is_signed else 0, 1)
    spread = plus(*(_moved(term, 1, 1, 2) for term in terms))
    return Clipped(plus(*(term.size for term in terms)), spread if is_grouped else single, single)


def _one_total(terms: Sequence[Term], low: int, high: int) -> Count:
    up = plus(*(_moved(term, max(-low, 0), max(high, 0), high - low) for term in terms))
    down = plus(*(_moved(term, max(high, 0), max(-low, 0), high - low) for term in terms))
    return max(up, down)


def _cause(terms: Sequence[Term]) -> Node | None:
    return next((term.cause for term in terms if term.cause), None)


def _moved(term: Term, vanishing: int, appearing: int, altering: int) -> Count:
    """The most that a term's slots move, given what one moves by each fate.

    Either count slots, each at its worst. Or count rows: a slot with two rows is then paid for by
    both, and only what it moves beyond that is extra.
    """
    vanishing *= term.vanishes
    appearing *= term.appears
    altering *= bool(term.altered)
    by_rows = [
        times(term.before.rows, vanishing),
        times(term.after.rows, appearing),
        times(term.paired, max(0, altering - vanishing - appearing)),
    ]
    return min(times(term.size, max(vanishing, appearing, altering)), plus(*by_rows))


def _rule(term: Term, keys: ColumnSet, is_count: bool) -> str:
    if term.altered & keys:
        return "S-Cnt1" if is_count else "S-Sum3"
    if is_count:
        return "S-Cnt3"
    return "S-Sum4" if term.resizes else "S-Sum2"
