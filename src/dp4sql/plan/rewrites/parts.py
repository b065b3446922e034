"""Writes an expression that is linear in a group's subtotals as a sum over the group's rows."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra.chains import ColumnSet
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import ANY_FLOAT, MOST_SUMMED, Type
from dp4sql.model.schema import Kind


class Part(NamedTuple):
    """What one row adds to a value of its group: SQL's SUM of `expr` is that value, NULL or not.

    A row that an outer join pads is a group of its own, in which every subtotal is NULL.
    """

    expr: Expr
    is_uniform: bool
    """It is NULL in all rows of a group, or in none."""


Parts = Mapping[Column, Part | None]
"""For each column that depends on a subtotal. None if it is no sum over the rows."""


def of_subtotal(aggregate: Aggregate, present: ColumnSet) -> Part | None:
    """`present` are the columns that are not NULL in the rows."""
    arg = aggregate.arg
    if aggregate.distinct or aggregate.op not in ("count", "sum"):
        return None
    if arg and aggregate.op == "sum":
        can_overflow = 2 * arg.type.limit * MOST_SUMMED >= ANY_FLOAT
        return None if can_overflow else Part(arg, isinstance(arg, Literal) or arg in present)
    if arg is None or arg in present:
        return Part(literal(1), True)
    return Part(call("case", call("is_null", arg), literal(0), literal(1)), True)


def of_expression(expr: Expr, parts: Parts, rows: int) -> Part | None:
    """A group has at most `rows` rows. Whatever reads no subtotal is the same in all of them."""
    if isinstance(expr, Column):
        return parts.get(expr)
    if isinstance(expr, Literal):
        return Part(expr, True) if expr.type.is_number and not expr.value else None
    places = _linear_places(expr, parts)
    found = {at: part for at in places if (part := of_expression(expr.args[at], parts, rows))}
    others = (arg for at, arg in enumerate(expr.args) if at not in found)
    if not places or len(found) < len(places) or any(a.columns & parts.keys() for a in others):
        return None
    is_uniform = all(part.is_uniform for part in found.values())
    # SUM(a) + SUM(b) counts an a beside a NULL b, and SUM(a + b) does not.
    if expr.op in ("add", "sub") and not is_uniform:
        return None
    args = tuple(found[at].expr if at in found else arg for at, arg in enumerate(expr.args))
    size = _size(expr, args, places)
    # An overflow would make the whole group's value NULL, and no single row's.
    if (expr.guarded or expr.type.limit == ANY_FLOAT) and 2 * size * rows >= expr.type.limit:
        return None
    rebuilt = replace(expr, args=args, type=_holding(expr.type, size), guarded=False)
    return Part(rebuilt, is_uniform or expr.op == "coalesce")


def _linear_places(expr: Call, parts: Parts) -> list[int]:
    """The arguments in which the call is linear, while the others stay fixed."""
    match expr.op, expr.args:
        case (("add" | "sub" | "neg"), args):
            return list(range(len(args)))
        case "mul", (first, _):
            return [0 if first.columns & parts.keys() else 1]
        case "div", (_, Literal(value=divisor)) if divisor:
            return [0]
        case "coalesce", (_, Literal(value=0)):
            return [0]
        case "case", args:
            return [*range(1, len(args) - 1, 2), len(args) - 1]
        case "cast", (source,) if _is_unrounded(source.type, expr.type):
            return [0]
    return []


def _is_unrounded(source: Type, target: Type) -> bool:
    is_finer = source.is_exact and target.is_exact and source.scale <= target.scale
    return is_finer or (source.is_number and target.kind is Kind.FLOAT)


def _size(expr: Call, args: tuple[Expr, ...], places: list[int]) -> int:
    """The most that the call gives on these arguments, in the units of its type."""
    match expr.op, args:
        case "mul", (a, b):
            return a.type.limit * b.type.limit
        case "div", (a, Literal(value=float(divisor))):
            return math.ceil(a.type.limit / abs(Fraction(divisor)))
    sizes = [args[at].type.limit_at(expr.type.scale) for at in places]
    return max(sizes) if expr.op == "case" else sum(sizes)


def _holding(of: Type, size: int) -> Type:
    with_rounding = size if of.is_exact else 2 * size
    return of.holding(with_rounding) if with_rounding < of.limit else of
