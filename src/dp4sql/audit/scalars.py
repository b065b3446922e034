"""Expressions and aggregates as Python functions of rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from operator import itemgetter
from typing import Any, TypeAlias

from dp4sql.algebra.evaluate import apply
from dp4sql.algebra.expressions import QUANTILES, SPREADS, Aggregate, Call, Column, Expr, Literal
from dp4sql.algebra.nodes import Row
from dp4sql.audit.statistics import statistic
from dp4sql.model.schema import Value

Scalar: TypeAlias = Callable[[Row], Any]


class Scope:
    """Compiles for rows of `columns`. Any other column is read from `outer` when it is needed."""

    def __init__(self, columns: Sequence[Column], outer: Mapping[Column, Value]) -> None:
        self._positions = {column: position for position, column in enumerate(columns)}
        self._outer = outer

    def scalar(self, expr: Expr) -> Scalar:
        if isinstance(expr, Literal):
            return lambda _: expr.value
        if isinstance(expr, Call):
            arguments = self.row(expr.args)
            return lambda row: apply(expr, arguments(row))
        if expr in self._positions:
            return itemgetter(self._positions[expr])
        return lambda _: self._outer[expr]

    def row(self, exprs: Sequence[Expr]) -> Callable[[Row], Row]:
        positions = [self._positions.get(e) if isinstance(e, Column) else None for e in exprs]
        if None not in positions:
            return picker([position for position in positions if position is not None])
        parts = [self.scalar(expr) for expr in exprs]
        if len(parts) == 2:
            first, second = parts
            return lambda row: (first(row), second(row))
        return lambda row: tuple([part(row) for part in parts])

    def aggregate(self, aggregate: Aggregate) -> Callable[[Sequence[Row]], Value]:
        if aggregate.op == "exists":
            return bool
        if aggregate.arg is None:
            return len
        argument = self.scalar(aggregate.arg)
        if aggregate.op == "only":
            return lambda rows: argument(rows[0]) if len(rows) == 1 else None
        is_statistic = aggregate.op in (*SPREADS, *QUANTILES)
        of = partial(statistic, aggregate) if is_statistic else partial(fold, aggregate.op)
        if aggregate.distinct:
            return lambda rows: of(list(dict.fromkeys(map(argument, rows))))
        return lambda rows: of(list(map(argument, rows)))

    def closeness(self, predicate: Expr) -> Callable[[Row], float]:
        """From 0 to 1: how much of the predicate a row satisfies."""
        if not (isinstance(predicate, Call) and predicate.op in ("and", "or")):
            holds = self.scalar(predicate)
            return lambda row: 1.0 if holds(row) else 0.0
        parts = [self.closeness(part) for part in predicate.args]
        if predicate.op == "or":
            return lambda row: max(part(row) for part in parts)
        return lambda row: sum(part(row) for part in parts) / len(parts)


def picker(positions: Sequence[int]) -> Callable[[Row], Row]:
    if len(positions) > 1:
        return itemgetter(*positions)
    return itemgetter(slice(positions[0], positions[0] + 1) if positions else slice(0))


def fold(op: str, values: Sequence[Any]) -> Any:
    """`count`, `sum`, `avg`, `min` or `max` of the values that are not NULL."""
    present = [value for value in values if value is not None]
    if op == "count":
        return len(present)
    if not present:
        return None
    if op in ("min", "max"):
        return min(present) if op == "min" else max(present)
    try:
        # Sorted, since even an exact sum can overflow on the way.
        total = math.fsum(sorted(present)) if isinstance(present[0], float) else sum(present)
    except OverflowError:
        return None
    return total if op == "sum" else float(Fraction(total) / len(present))
