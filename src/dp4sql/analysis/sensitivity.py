"""The S- rules: from the action on a view to the sensitivity of a sum over it, bin by bin."""

from typing import NamedTuple

from dp4sql.algebra.chains import ColumnSet
from dp4sql.algebra.facts import Facts
from dp4sql.algebra.nodes import Node
from dp4sql.analysis.action import Action, Term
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
        up = plus(*(_moved(term, max(-low, 0), max(high, 0), width) for term in terms))
        down = plus(*(_moved(term, max(high, 0), max(-low, 0), width) for term in terms))
        bound = max(up, down)
    rules = sorted({_rule(term, keys, summand.is_count) for term in terms})
    rule = " + ".join(rules) or ("S-Cnt2" if summand.is_count else "S-Sum1")
    return Sensitivity(bound, rule, next((term.cause for term in terms if term.cause), None))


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
