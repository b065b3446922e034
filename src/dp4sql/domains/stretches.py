"""Cuts a domain into stretches within which some expressions of its value cannot change.

One value of each stretch then stands for all of it: a day for its microseconds, or 0 for all the
x below 10 in `x // 10`.
"""

import heapq
import struct
from collections.abc import Callable, Iterator, Mapping
from datetime import date, datetime, timedelta
from functools import cache
from itertools import groupby
from typing import Any

from dp4sql.algebra.evaluate import apply, mirrors_engine
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.types import BIGINT, BOOLEAN, Type, from_units, to_units
from dp4sql.domains.domain import Domain
from dp4sql.domains.propagate import domain_of
from dp4sql.model.schema import Kind, Value

_MONOTONE = frozenset(
    {"add", "sub", "mul", "neg", "sign", "floor", "ceil", "least", "greatest", "add_days"}
    | {"lt", "le", "gt", "ge", "date_diff", "date_trunc"}
)
"""In whichever argument is not a constant."""
_MONOTONE_IN_FIRST = frozenset({"div", "intdiv", "round"})
_INEXACT = frozenset({"ln", "log10", "exp", "power"})
_DAYS = dict.fromkeys(("week", "dow", "isodow", "doy"), "day")
_MICROSECOND = timedelta(microseconds=1)


class Unsure(Exception):
    """An engine might compute another value than Python does."""


def value_at(expr: Expr, cells: Mapping[Expr, Value]) -> Value:
    if isinstance(expr, Literal):
        return expr.value
    if isinstance(expr, Column):
        return cells[expr]
    args = [value_at(arg, cells) for arg in expr.args]
    if expr.op in _INEXACT or not mirrors_engine(expr, args):
        raise Unsure
    return apply(expr, args)


class Stretches:
    """Of the non-NULL values of a column, whose domain must be bounded."""

    def __init__(self, column: Column, domain: Domain) -> None:
        self._column, self._domain = column, domain
        self.steps, self.count = cache(self._steps), cache(self._count)

    def _steps(self, expr: Expr) -> frozenset[Expr]:
        """Monotone expressions, such that `expr` changes only where one of them does."""
        if not expr.columns:
            return frozenset()
        if self._domain.values is not None or isinstance(expr, Column):
            return self._column.columns
        assert isinstance(expr, Call)
        if self._is_monotone(expr):
            return frozenset([expr])
        return frozenset().union(*map(self.steps, _decided_by(expr)))

    def _count(self, step: Expr) -> float:
        """The most stretches that a step makes: no more than its argument does."""
        if not isinstance(step, Call):
            return self._domain.count(step.type)
        own: Any
        if step.op == "date_trunc":
            ends = [self._at(step, end) for end in (self._domain.low, self._domain.high)]
            own = apply(Call("date_diff", (), BIGINT), [*ends, self._at(step.args[1], None)])
            own = abs(own) + 1
        else:
            own = domain_of(step, {self._column: self._domain}).count(step.type)
        return min(float(own), *(self.count(arg) for arg in step.args if arg.columns))

    def starts(self, steps: frozenset[Expr]) -> Iterator[Value]:
        """The first value of each stretch, in order."""
        domain, of = self._domain, self._column.type
        if domain.values is not None:
            return iter(sorted(domain.values))
        first, last = _place(domain.low, of), _place(domain.high, of)
        if self._column in steps:
            return (_value(place, of) for place in range(first, last + 1))
        changes = (_changes(self._by_place(step), first, last) for step in steps)
        return (_value(place, of) for place, _ in groupby(heapq.merge([first], *changes)))

    def _by_place(self, step: Expr) -> Callable[[int], Value]:
        return lambda place: self._at(step, _value(place, self._column.type))

    def _at(self, expr: Expr, value: Value) -> Value:
        return value_at(expr, {self._column: value})

    def _is_monotone(self, expr: Expr) -> bool:
        if not isinstance(expr, Call):
            return True
        varying = [arg for arg in expr.args if arg.columns]
        if len(varying) != 1 or not (_keeps_order(expr) and self._is_monotone(varying[0])):
            return False
        # Such an expression overflows at an end of the domain, if anywhere.
        ends = (self._domain.low, self._domain.high)
        return all(self._at(expr, end) is not None for end in ends)


def _keeps_order(call: Call) -> bool:
    """Or reverses it."""
    first, last = call.args[0], call.args[-1]
    if call.op == "cast":
        return first.type.is_time == call.type.is_time and (
            call.type.is_time or call.type.is_number
        )
    if call.op == "add_interval":
        # Months cut a day to the end of its month, but keep the time of day.
        is_months = isinstance(last, Literal) and last.value in ("month", "quarter", "year")
        return bool(first.columns) and not (is_months and first.type.kind is Kind.TIMESTAMP)
    return call.op in _MONOTONE or (call.op in _MONOTONE_IN_FIRST and bool(first.columns))


def _decided_by(call: Call) -> list[Expr]:
    """Expressions whose values settle the call's, and which change as seldom as can be."""
    varying = [arg for arg in call.args if arg.columns]
    constants = [arg for arg in call.args if not arg.columns]
    if call.op == "date_part" and isinstance(unit := call.args[1], Literal):
        period = Literal(_DAYS.get(str(unit.value), unit.value), unit.type)
        return [Call("date_trunc", (varying[0], period), Type(Kind.TIMESTAMP))]
    if call.op in ("eq", "ne", "same", "in") and len(varying) == 1:
        known = [c for c in constants if not (isinstance(c, Literal) and c.value is None)]
        return [Call(op, (varying[0], c), BOOLEAN) for c in known for op in ("lt", "le")] or varying
    if call.op == "is_null" and isinstance(varying[0], Column):
        return []
    return varying


def _changes(at: Callable[[int], Value], start: int, last: int) -> Iterator[int]:
    """The places at which a monotone function takes a new value."""
    at, stride = cache(at), 1
    while at(start) != at(last):
        same, other = start, last
        # Most stretches are as long as the one before, but for a float's rounding.
        guesses = [start + stride + off for off in (-8, 8, -1, 0)]
        while other - same > 1:
            guess = guesses.pop() if guesses else (same + other) // 2
            if same < guess < other:
                same, other = (guess, other) if at(guess) == at(start) else (same, guess)
        start, stride = other, other - start
        yield start


def _place(value: Any, of: Type) -> int:
    """Numbers the values of a type in their order, without gaps."""
    if of.is_exact:
        return to_units(value, of.scale)
    if of.kind is Kind.FLOAT:
        bits: int = struct.unpack("q", struct.pack("d", abs(value)))[0]
        return -bits if value < 0 else bits
    place: int = (
        value.toordinal() if of.kind is Kind.DATE else (value - datetime.min) // _MICROSECOND
    )
    return place


def _value(place: int, of: Type) -> Value:
    if of.is_exact:
        return from_units(place, of)
    if of.kind is Kind.FLOAT:
        size: float = struct.unpack("d", struct.pack("q", abs(place)))[0]
        return -size if place < 0 else size
    return date.fromordinal(place) if of.kind is Kind.DATE else datetime.min + place * _MICROSECOND
