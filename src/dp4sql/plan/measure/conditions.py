"""Which of several conditions can hold in one row together.

It reads comparisons with constants, and takes any other part to be true, false or NULL at will. A
mistake here would misplace rows, and could not touch privacy: each row goes to one cell only.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, TypeGuard

from dp4sql.algebra.expressions import Call, Expr, Literal
from dp4sql.algebra.types import BOOLEAN

_MOST_CASES = 3_000
_LOGIC = ("and", "or", "not", "is_null")
_COMPARISONS: dict[str, Callable[[int, int], bool]] = {
    op: getattr(operator, op) for op in ("eq", "ne", "lt", "le", "gt", "ge")
}


def combinations(conditions: Sequence[Expr]) -> list[frozenset[int]] | None:
    """Each set of them that can be just the true ones, largest first. None if they are too many."""
    constants: dict[Expr, set[Any]] = {}
    for part in (part for condition in conditions for part in _atoms(condition)):
        operand, values = _compared(part) or (part, [])
        constants.setdefault(operand, set()).update(values)
    ordered = {operand: sorted(values) for operand, values in constants.items()}
    # An operand is NULL, or lies at or between its constants. An opaque condition is 0 or 1.
    places = [[None, *range(max(2, 2 * len(values) + 1))] for values in ordered.values()]
    if math.prod(map(len, places)) > _MOST_CASES:
        return None
    found = {
        frozenset(n for n, condition in enumerate(conditions) if _truth(condition, at, ordered))
        for case in product(*places)
        for at in [dict(zip(ordered, case, strict=True))]
    }
    return sorted(found, key=lambda true: (-len(true), sorted(true)))


def _is_logic(part: Expr) -> TypeGuard[Call]:
    return isinstance(part, Call) and part.op in _LOGIC and part.args[0].type == BOOLEAN


def _atoms(condition: Expr) -> Iterator[Expr]:
    if _is_logic(condition):
        for arg in condition.args:
            yield from _atoms(arg)
    elif not isinstance(condition, Literal):
        yield condition


def _compared(part: Expr) -> tuple[Expr, list[Any]] | None:
    """The operand and its constants. A boolean's places would clash with an opaque condition's."""
    if not (isinstance(part, Call) and part.op in (*_COMPARISONS, "in", "is_null")):
        return None
    operand, *others = part.args
    values = [other.value for other in others if isinstance(other, Literal)]
    is_plain = len(values) == len(others) and None not in values
    return (operand, values) if is_plain and operand.type != BOOLEAN else None


def _truth(
    part: Expr, at: Mapping[Expr, int | None], constants: Mapping[Expr, list[Any]]
) -> bool | None:
    if isinstance(part, Literal):
        return None if part.value is None else bool(part.value)
    if _is_logic(part):
        args = [_truth(arg, at, constants) for arg in part.args]
        if part.op == "is_null":
            return args[0] is None
        if part.op == "not":
            return None if args[0] is None else not args[0]
        deciding = part.op == "or"
        return deciding if deciding in args else None if None in args else not deciding
    operand, values = _compared(part) or (part, [])
    place = at[operand]
    if operand is part:
        return None if place is None else bool(place)
    assert isinstance(part, Call)
    if part.op == "is_null" or place is None:
        return place is None if part.op == "is_null" else None
    places = [2 * constants[operand].index(value) + 1 for value in values]
    return place in places if part.op == "in" else _COMPARISONS[part.op](place, places[0])
