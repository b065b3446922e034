"""Intervals for the cells of an answer, by interval arithmetic over its measurements.

A cell that rests on k noisy numbers gives each a k-th of the miss rate. All k then lie in their
intervals with the confidence that was asked for, and so does anything computed from them.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from dp4sql.algebra.evaluate import apply
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import EXACT, Type, from_units
from dp4sql.mechanisms.measurement import Noise
from dp4sql.model.schema import Value

Interval: TypeAlias = tuple[Any, Any]
_Ends: TypeAlias = tuple[float, float]
_Cells: TypeAlias = Mapping[Column, Any]

_SURE_DIGITS = 2**48
"""Past this many units, a few float operations can lose the last one."""
_RISING: dict[str, Callable[[float], float]] = {
    "floor": math.floor,
    "ceil": math.ceil,
    "sqrt": lambda x: math.sqrt(max(x, 0)),
    "ln": math.log,
    "log10": math.log10,
    "exp": math.exp,
}


class _Unknown(Exception):
    """No interval can be given."""


def interval_of(
    formula: Expr, output: Type, noise: Mapping[Column, Noise], places: Mapping[Column, int]
) -> Callable[[Row, Value], Interval | None]:
    """A function from a row, laid out by `places`, and the cell's value to its interval."""
    if isinstance(formula, Column) and output.is_exact and not noise[formula].is_void:
        return _around(Fraction(noise[formula].steps_among(1)) * noise[formula].step, output)
    if isinstance(formula, Call) and formula.op == "between":
        low, high = (places[column] for end in formula.args[1:] for column in end.columns)
        return lambda row, value: None if value is None else (row[low], row[high])
    located = [(column, places[column]) for column in formula.columns]

    def interval(row: Row, value: Value) -> Interval | None:
        cells = {column: row[place] for column, place in located}
        try:
            taken = _taken(formula, cells, noise)
            present = [c for c in taken.columns if c in noise and cells[c] is not None]
            if any(noise[column].is_void for column in present):
                return None
            # Two columns of one measurement can hold different bins, as in a self join.
            k = len(present)
            widths = {c: noise[c].steps_among(k) * float(noise[c].step) for c in present}
            ends = _ends(taken, cells, widths) if present else None
            return ends and _typed(ends, value, output)
        except (_Unknown, ArithmeticError, ValueError):
            return None

    return interval


def _taken(expr: Expr, cells: _Cells, noise: Mapping[Column, Noise]) -> Expr:
    """The branch of a CASE that exact conditions choose. `within` prices each on its own."""
    if not (isinstance(expr, Call) and expr.op == "case"):
        return expr
    for condition, result in zip(expr.args[:-1:2], expr.args[1::2], strict=True):
        if not condition.columns.isdisjoint(noise):
            return expr
        if _exactly(condition, cells):
            return _taken(result, cells, noise)
    return _taken(expr.args[-1], cells, noise)


def _around(width: Fraction, of: Type) -> Callable[[Row, Any], Interval | None]:
    margin: Any = from_units(math.ceil(width * 10**of.scale), of)
    if isinstance(margin, int):
        return lambda _, value: None if value is None else (value - margin, value + margin)
    return lambda _, v: None if v is None else (EXACT.subtract(v, margin), EXACT.add(v, margin))


def _typed(ends: _Ends, value: Any, of: Type) -> Interval:
    """In the cell's own type, rounded outwards, and never leaving out the cell itself."""
    low: Any
    high: Any
    low, high = ends
    if not (math.isfinite(low) and math.isfinite(high)):
        raise _Unknown
    if of.is_exact:
        if (size := max(-low, high)) * 10**of.scale > _SURE_DIGITS:
            low, high = low - size / _SURE_DIGITS, high + size / _SURE_DIGITS
        low = from_units(math.floor(round(low * 10**of.scale, 3)), of)
        high = from_units(math.ceil(round(high * 10**of.scale, 3)), of)
    return (low, high) if value is None else (min(low, value), max(high, value))


def _exactly(expr: Expr, cells: _Cells) -> Any:
    if isinstance(expr, Call):
        if expr.op == "unknown":
            raise _Unknown
        if expr.op == "between":
            return _exactly(expr.args[0], cells)
        return apply(expr, [_exactly(arg, cells) for arg in expr.args])
    return expr.value if isinstance(expr, Literal) else cells[expr]


def _ends(expr: Expr, cells: _Cells, widths: Mapping[Column, float]) -> _Ends | None:
    """Where the expression's true value lies, or None if it is NULL."""
    if not expr.type.is_number:
        raise _Unknown
    if isinstance(expr, Call) and expr.op == "between":
        low, high = (_exactly(end, cells) for end in expr.args[1:])
        return None if low is None else (float(low), float(high))
    if isinstance(expr, Call) and expr.op == "case":
        return _hull([_ends(result, cells, widths) for result in _possible(expr, cells, widths)])
    if not isinstance(expr, Call) or expr.columns.isdisjoint(widths):
        value = _exactly(expr, cells)
        width = widths.get(expr, 0) if isinstance(expr, Column) else 0
        return None if value is None else (float(value) - width, float(value) + width)
    args = [_ends(arg, cells, widths) for arg in expr.args]
    known = [ends for ends in args if ends]
    if expr.op in ("least", "greatest") and known:
        pick = min if expr.op == "least" else max
        return pick(low for low, _ in known), pick(high for _, high in known)
    if expr.op == "coalesce":
        # A noisy expression can be NULL where the true one is not, and the other way round.
        is_settled = isinstance(expr.args[0], Column) and args[0]
        return args[0] if is_settled else _hull(args)
    if expr.op == "nullif":
        return args[0]
    return _arithmetic(expr, known) if len(known) == len(args) else None


def _possible(case: Call, cells: _Cells, widths: Mapping[Column, float]) -> list[Expr]:
    found = []
    for condition, result in zip(case.args[:-1:2], case.args[1::2], strict=True):
        if not condition.columns.isdisjoint(widths):
            found.append(result)
        elif _exactly(condition, cells):
            return [*found, result]
    return [*found, case.args[-1]]


def _hull(parts: list[_Ends | None]) -> _Ends | None:
    known = [end for ends in parts if ends for end in ends]
    return (min(known), max(known)) if known else None


def _arithmetic(call: Call, args: list[_Ends]) -> _Ends:
    (low, high), (other_low, other_high) = args[0], args[-1]
    match call.op:
        case "add":
            return low + other_low, high + other_high
        case "sub":
            return low - other_high, high - other_low
        case "neg":
            return -high, -low
        case "abs":
            return max(low, -high, 0), max(high, -low)
        case "mul":
            corners = [a * b for a in args[0] for b in args[1]]
        case "div" | "intdiv" if other_low > 0 or other_high < 0:
            corners = [a / b for a in args[0] for b in args[1]]
            corners = [math.trunc(c) for c in corners] if call.op == "intdiv" else corners
        case "cast" | "round":
            digits = int(other_low) if call.op == "round" else call.type.scale
            if call.op == "cast" and not call.type.is_exact:
                return low, high
            shift = 10.0**digits
            return math.ceil(low * shift - 0.5) / shift, math.floor(high * shift + 0.5) / shift
        case "power" if low > 0:
            corners = [a**b for a in args[0] for b in args[1]]
        case op if op in _RISING:
            return float(_RISING[op](low)), float(_RISING[op](high))
        case _:
            raise _Unknown
    return min(corners), max(corners)
