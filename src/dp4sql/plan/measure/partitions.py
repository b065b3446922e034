"""Totals of one value under several conditions are measured as one grouping, by which ones hold."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from dp4sql.algebra.expressions import TRUE, Aggregate, Call, Column, Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node, extend
from dp4sql.plan.measure.conditions import combinations

ONE = literal(1)
_MOST_CELLS_ADDED = 8
"""Past this, a total's interval would be wider than if it were measured alone."""


class Conditional(NamedTuple):
    """A count or sum of `value` over the rows where `condition` is true."""

    op: str
    value: Expr
    condition: Expr


class Partition(NamedTuple):
    view: Node
    """With the column `cell`."""
    cell: Column
    cells: int
    value: Expr
    """NULL in the rows that no total takes."""
    added: Mapping[Expr, tuple[int, ...]]
    """For each condition, the cells that make up its total."""


def conditional(aggregate: Aggregate) -> Conditional:
    """A sum of ones is a count, and any constant is counted as a one."""
    op = aggregate.op
    value: Expr = aggregate.arg or ONE

    def adds_nothing(expr: Expr) -> bool:
        return isinstance(expr, Literal) and (
            expr.value is None or (op == "sum" and not expr.value)
        )

    found: Expr = TRUE
    if isinstance(value, Call) and value.op == "case" and len(value.args) == 3:
        test, then, otherwise = value.args
        if adds_nothing(otherwise):
            value, found = then, test
        elif adds_nothing(then):
            value, found = otherwise, _is_not_true(test)
    is_constant = isinstance(value, Literal) and not adds_nothing(value)
    if is_constant and (op == "count" or (value == ONE and aggregate.arg != ONE)):
        return Conditional("count", ONE, found)
    return Conditional(op, value, found)


def partition(view: Node, value: Expr, conditions: Sequence[Expr]) -> Partition | None:
    cells = [true for true in combinations(conditions) or () if true]
    added = {
        condition: tuple(cell for cell, true in enumerate(cells) if number in true)
        for number, condition in enumerate(conditions)
    }
    if not all(0 < len(own) <= _MOST_CELLS_ADDED for own in added.values()):
        return None
    # The largest sets come first, so the first whose conditions all hold is the row's own.
    branches = (
        part
        for cell, true in enumerate(cells)
        for part in (call("and", *(conditions[number] for number in sorted(true))), literal(cell))
    )
    number = call("case", *branches, literal(None))
    cell = Column("cell", number.type, number.weight)
    if TRUE not in conditions:
        value = call("case", call("or", *conditions), value, literal(None))
    return Partition(extend(view, {cell: number}), cell, len(cells), value, added)


def _is_not_true(condition: Expr) -> Expr:
    return call("or", call("not", condition), call("is_null", condition))
