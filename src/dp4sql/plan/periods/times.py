"""The days on which a time can lie, if some conditions are true. What is not understood allows all.

Budgets rest on this, so it trusts no declared range, and shares nothing with `domains/`.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime, time
from functools import reduce
from operator import and_
from typing import Any

from dp4sql.algebra.evaluate import SECONDS_IN, apply
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.model.periods import ALL_DAYS, Days
from dp4sql.model.schema import Kind

_NEGATED = {"ne": "eq", "lt": "ge", "ge": "lt", "gt": "le", "le": "gt"}
_MIRRORED = {"eq": "eq", "lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}
_WITHIN_A_DAY = ("hour", "minute", "second")
_ORDINALS = range(1, date.max.toordinal() + 1)
_MOST_HOPS = 2
"""From one time to another that it is compared with."""
_MOST_TRIED = 20_000
"""Days times operators, for a condition that is tried on each day."""


class _Overflow(Exception):
    pass


class Times:
    def __init__(self, conditions: Sequence[Expr], definitions: Mapping[Column, Expr]) -> None:
        self._definitions = definitions
        self._inlined: dict[Expr, Expr] = {}
        self._found: dict[tuple[Column, int], Days] = {}
        self.conditions = [self.inline(condition) for condition in conditions]

    def inline(self, expr: Expr) -> Expr:
        if expr not in self._inlined:
            found = expr
            if isinstance(expr, Call):
                found = Call(expr.op, tuple(map(self.inline, expr.args)), expr.type, expr.guarded)
            elif isinstance(expr, Column) and expr in self._definitions:
                found = self.inline(self._definitions[expr])
            self._inlined[expr] = found
        return self._inlined[expr]

    def days(self, column: Column, hops: int = _MOST_HOPS) -> Days:
        if (column, hops) not in self._found:
            self._found[column, hops] = self._all(self.conditions, True, column, hops)
        return self._found[column, hops]

    def _where(self, condition: Expr, truth: bool, column: Column, hops: int) -> Days:
        """Given that the condition is true, or false. It is not NULL."""
        if isinstance(condition, Literal):
            return ALL_DAYS if condition.value is truth else Days()
        if not isinstance(condition, Call) or column not in condition.columns:
            return ALL_DAYS
        op, args = condition.op, condition.args
        if op == "not":
            return self._where(args[0], not truth, column, hops)
        if op == ("and" if truth else "or"):
            return self._all(args, truth, column, hops)
        if op in ("and", "or"):
            return _any([self._where(arg, truth, column, hops) for arg in args])
        if op == "in" and truth:
            return _any([self._compared("eq", args[0], arg, column, hops) for arg in args[1:]])
        op = op if truth else _NEGATED.get(op, "")
        return self._compared(op, args[0], args[1], column, hops) if op in _MIRRORED else ALL_DAYS

    def _all(self, parts: Sequence[Expr], truth: bool, column: Column, hops: int) -> Days:
        """A month's number says nothing on its own, and much once the year is known."""
        found = reduce(and_, (self._where(part, truth, column, hops) for part in parts), ALL_DAYS)
        for part in _flattened(parts, "and" if truth else "or"):
            size = sum((last - first).days + 1 for first, last in found.stretches)
            if size * part.weight <= _MOST_TRIED and _is_of_the_day(part, column):
                ordinals = (range(a.toordinal(), b.toordinal() + 1) for a, b in found.stretches)
                days = (date.fromordinal(n) for stretch in ordinals for n in stretch)
                found = Days.of((d, d) for d in days if _value(part, column, d, time.min) is truth)
        return found

    def _compared(self, op: str, a: Expr, b: Expr, column: Column, hops: int) -> Days:
        if _rises_with(a) is not column:
            op, a, b = _MIRRORED[op], b, a
        if _rises_with(a) is not column:
            return ALL_DAYS
        try:
            return Days.of(_between(op, a, column, *ends) for ends in self._values(b, hops))
        except _Overflow:
            return ALL_DAYS

    def _values(self, expr: Expr, hops: int) -> list[tuple[Any, Any]]:
        """Stretches that hold its value unless that is NULL. None is an open end."""
        if isinstance(expr, Literal):
            return [] if expr.value is None else [(expr.value, expr.value)]
        if not hops or (other := _rises_with(expr)) is None:
            return [(None, None)]
        return [
            (
                None if first == date.min else _value(expr, other, first, time.min),
                None if last == date.max else _value(expr, other, last, time.max),
            )
            for first, last in self.days(other, hops - 1).stretches
        ]


def _any(options: list[Days]) -> Days:
    return Days.of(stretch for days in options for stretch in days.stretches)


def _flattened(parts: Sequence[Expr], op: str) -> list[Expr]:
    nested = (_flattened(p.args, op) if isinstance(p, Call) and p.op == op else [p] for p in parts)
    return [part for found in nested for part in found]


def _between(op: str, rising: Expr, column: Column, low: Any, high: Any) -> tuple[date, date]:
    """The first and last day with a time at which `rising op v` holds for some v in the range."""

    def first_where(moment: time, holds: Callable[[Any], bool]) -> int:
        def probe(ordinal: int) -> bool:
            if (value := _value(rising, column, date.fromordinal(ordinal), moment)) is None:
                raise _Overflow
            return holds(value)

        return 1 + bisect_left(_ORDINALS, True, key=probe)

    first, last = _ORDINALS[0], _ORDINALS[-1]
    if low is not None and op in ("eq", "gt", "ge"):
        first = first_where(time.max, lambda value: value > low if op == "gt" else value >= low)
    if high is not None and op in ("eq", "lt", "le"):
        last = first_where(time.min, lambda v: v >= high if op == "lt" else v > high) - 1
    return (
        (date.fromordinal(first), date.fromordinal(last)) if first <= last else (date.max, date.min)
    )


def _rises_with(expr: Expr) -> Column | None:
    """The time that the expression is a function of, if it never falls as that time grows."""
    match expr:
        case Column() if expr.type.is_time:
            return expr
        case Call("cast", (inner,)) if expr.type.is_time and inner.type.is_time:
            return _rises_with(inner)
        case Call("date_trunc" | "add_days", (inner, Literal())):
            return _rises_with(inner)
        case Call("date_part", (inner, Literal(value="year"))):
            return _rises_with(inner)
        case Call("add_interval", (inner, Literal(), Literal(value=unit))) if unit in SECONDS_IN:
            return _rises_with(inner)
    return None


def _is_of_the_day(expr: Expr, column: Column) -> bool:
    """Whether the day of this time decides the expression, by operators that no engine bends."""
    match expr:
        case Literal():
            return True
        case Call("date_part", (inner, Literal(value=unit))) if unit not in _WITHIN_A_DAY:
            return inner is column or (
                isinstance(inner, Call)
                and inner.op == "cast"
                and inner.args[0] is column
                and inner.type.is_time
            )
        case Call(op, args) if op in ("and", "or", "not", "in", "ne", *_MIRRORED):
            return all(_is_of_the_day(arg, column) for arg in args)
    return False


def _value(expr: Expr, column: Column, day: date, moment: time) -> Any:
    if isinstance(expr, Call):
        return apply(expr, [_value(arg, column, day, moment) for arg in expr.args])
    if isinstance(expr, Literal):
        return expr.value
    return day if column.type.kind is Kind.DATE else datetime.combine(day, moment)
