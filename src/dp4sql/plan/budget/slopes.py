"""How fast a cell moves with its noisy numbers, where that depends on their values.

The values are those of a trial. Nothing here bears on privacy: a wrong slope misses the margin.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

from dp4sql.algebra.evaluate import apply
from dp4sql.algebra.expressions import Call, Column, Expr, Literal

Gains: TypeAlias = dict[Column, float]
"""The most that an expression moves when each noisy column moves by 1."""

ADDING = ("add", "sub")
KEEPING = ("neg", "abs", "cast", "round", "least", "greatest", "coalesce")
"""Operators whose result moves no further than their arguments do, but for rounding."""
_STEADY = (*ADDING, *KEEPING, "floor", "ceil", "nullif")
_DIVIDING = ("div", "intdiv")
_CURVED = ("sqrt", "ln", "log10", "exp", "power")
_DIVISOR_PARTS = 4
"""A divisor's margin is held to one in so many of its value, so that the slopes stay true."""


class TooSmall(Exception):
    """A divisor cannot be told from 0, so no price is sure to buy the margin."""

    def __init__(self, size: float) -> None:
        self.size = size
        """In margins of its own noise."""


def has_slopes(expr: Expr, noisy: Collection[Column]) -> bool:
    """Whether its interval shrinks to nothing with the noise."""
    if not isinstance(expr, Call):
        return True
    if expr.op in ("unknown", "between"):
        return False
    if expr.columns.isdisjoint(noisy):
        return True
    args = expr.args
    if expr.op == "case":
        # An interval spans every result that a noisy condition could choose.
        args = tuple(_results(expr))
        if len(args) > 1 and any(not c.columns.isdisjoint(noisy) for c in expr.args[:-1:2]):
            return False
    elif (
        expr.op not in (*_STEADY, "mul", *_DIVIDING, *_CURVED)
        or (expr.op == "coalesce" and not isinstance(args[0], Column))
        or (expr.op in ("power", "round") and any(a.columns & {*noisy} for a in args[1:]))
    ):
        return False
    return expr.type.is_number and all(has_slopes(arg, noisy) for arg in args)


def has_exact_slopes(expr: Expr, noisy: Collection[Column]) -> bool:
    """Whether they rest on exact columns alone, as those of an average with a public count."""
    if not isinstance(expr, Call) or expr.columns.isdisjoint(noisy):
        return True
    moved = [not arg.columns.isdisjoint(noisy) for arg in expr.args]
    if expr.op in _CURVED or (expr.op in _DIVIDING and moved[1]):
        return False
    if (expr.op == "mul" and all(moved)) or (expr.op == "case" and any(moved[:-1:2])):
        return False
    return all(has_exact_slopes(arg, noisy) for arg in expr.args)


def can_be_exact(expr: Expr, noisy: Collection[Column]) -> bool:
    """Whether some rows may hold a number without noise, as in one branch of a union."""
    if isinstance(expr, Call) and expr.op == "case":
        return any(can_be_exact(result, noisy) for result in _results(expr))
    return expr.columns.isdisjoint(noisy)


def _results(case: Call) -> list[Expr]:
    results = (*case.args[1::2], case.args[-1])
    return [r for r in results if not (isinstance(r, Literal) and r.value is None)]


class _Moving(NamedTuple):
    value: Any
    gains: Gains


class Slopes:
    """At one row, whose noisy columns may be off by `errors`.

    They are the steepest within those, or with `is_hopeful` the flattest. A divisor is too small if
    moving its columns by `floors` could make it 0.
    """

    def __init__(
        self,
        cells: Mapping[Column, Any],
        errors: Mapping[Column, float],
        floors: Mapping[Column, float],
        margin: float,
        is_hopeful: bool,
    ) -> None:
        self._cells, self._errors, self._floors = cells, errors, floors
        self._margin, self._side = margin, -1 if is_hopeful else 1
        self._divisors: list[Gains] = []

    def limits(self, formula: Expr) -> list[Gains]:
        """The margin is met if each of these, times the columns' margins, adds up to at most 1."""
        gains = self._moving(formula).gains
        return [*self._divisors, _added((gains, 1 / self._margin))]

    def _moving(self, expr: Expr) -> _Moving:
        if isinstance(expr, Literal):
            return _Moving(expr.value, {})
        if not isinstance(expr, Call):
            assert isinstance(expr, Column)
            value = self._cells[expr]
            return _Moving(value, {expr: 1.0} if expr in self._errors and value is not None else {})
        if expr.op == "case":
            return self._branch(expr)
        args = [self._moving(arg) for arg in expr.args]
        if not any(arg.gains for arg in args):
            return _Moving(apply(expr, [arg.value for arg in args]), {})
        if expr.op == "nullif":
            return args[0]
        if expr.op not in KEEPING and any(arg.value is None for arg in args):
            return _Moving(None, {})
        return _Moving(apply(expr, [arg.value for arg in args]), self._gains(expr.op, args))

    def _branch(self, case: Call) -> _Moving:
        for condition, result in zip(case.args[:-1:2], case.args[1::2], strict=True):
            if not condition.columns.isdisjoint(self._errors):
                return next(map(self._moving, _results(case)), _Moving(None, {}))
            if self._moving(condition).value:
                return self._moving(result)
        return self._moving(case.args[-1])

    def _gains(self, op: str, args: list[_Moving]) -> Gains:
        first, last = args[0], args[-1]
        if op in ADDING:
            return _added((first.gains, 1), (last.gains, 1))
        if op in _STEADY:
            return {c: max(a.gains.get(c, 0) for a in args) for arg in args for c in arg.gains}
        if op == "mul":
            return _added((first.gains, self._most(last)), (last.gains, self._most(first)))
        if op in _DIVIDING:
            least = self._divisor(last)
            return _added((first.gains, 1 / least), (last.gains, self._most(first) / least**2))
        return _added((first.gains, self._curve(op, first, float(last.value))))

    def _curve(self, op: str, arg: _Moving, power: float) -> float:
        if op == "sqrt":
            # Near 0 the slope has no bound, but a root moves by m only if its square does by m².
            return 1 / max(self._margin, 2 * math.sqrt(self._least(arg)) - self._margin)
        if op == "exp":
            return math.exp(float(arg.value) + self._error(arg))
        least = self._divisor(arg)
        if op == "power":
            return abs(power) * math.pow(least if power < 1 else self._most(arg), power - 1)
        return 1 / (least * (math.log(10) if op == "log10" else 1))

    def _divisor(self, arg: _Moving) -> float:
        floor = sum(gain * self._floors[column] for column, gain in arg.gains.items())
        if abs(arg.value) <= floor or not (least := self._least(arg)):
            error = abs(self._error(arg))
            raise TooSmall(abs(float(arg.value)) / error if error else 0)
        self._divisors.append(_added((arg.gains, _DIVISOR_PARTS / least)))
        return least

    def _error(self, arg: _Moving) -> float:
        return self._side * sum(gain * self._errors[column] for column, gain in arg.gains.items())

    def _most(self, arg: _Moving) -> float:
        return max(0.0, abs(float(arg.value)) + self._error(arg))

    def _least(self, arg: _Moving) -> float:
        return max(0.0, abs(float(arg.value)) - self._error(arg))


def _added(*terms: tuple[Gains, float]) -> Gains:
    total: Gains = {}
    for gains, factor in terms:
        for column, gain in gains.items():
            total[column] = total.get(column, 0) + gain * factor
    return total
