"""Writes variances and quantiles with ranks, sums, MIN and MAX.

An engine's own can raise on overflow, and round by the order of the rows, which may be private.
These are made of operators that do neither, and so are also the same on every engine.
"""

from decimal import Decimal
from fractions import Fraction
from functools import cache, reduce
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast, coerce
from dp4sql.algebra.expressions import (
    QUANTILES,
    SPREADS,
    Aggregate,
    Call,
    Column,
    Expr,
    columns_of,
    literal,
)
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node, Order
from dp4sql.algebra.types import BIGINT, FLOAT, MOST_SUMMED, WIDEST, Type
from dp4sql.model.schema import Kind

_ROWS = Type(Kind.INTEGER, limit=MOST_SUMMED)
_ONE = literal(1)


def is_statistic(aggregate: Aggregate) -> bool:
    return aggregate.op in (*SPREADS, *QUANTILES)


def without_statistics(group: nodes.Group) -> Node:
    return _Rewrite(group).view()


class _Ranked(NamedTuple):
    value: Column
    place: Column
    """From 1, with NULLs last. Ties fall as they may, since only equal values change places."""
    size: Column


class _Rewrite:
    def __init__(self, group: nodes.Group) -> None:
        self._group = group
        self._values: dict[Expr, Column] = {}
        self._repeats: list[nodes.Window] = []
        self._counted: dict[Column, Expr] = {}
        self._ranks: list[nodes.Window] = []
        self._medians: list[nodes.Window] = []
        self._totals: dict[Aggregate, Column] = {}
        self._ranked = cache(self._rank)
        self._deviation = cache(self._from_median)

    def view(self) -> Node:
        group = self._group
        items: dict[Column, Expr] = {key: key for key in group.keys}
        plain = {c: a for c, a in group.aggregates.items() if not is_statistic(a)}
        for column, aggregate in group.aggregates.items():
            items[column] = column if column in plain else self._statistic(aggregate)
        read = columns_of([*group.keys, *plain.values()])
        passed = {column: column for column in group.input.columns if column in read}
        rows: Node = nodes.Project(group.input, passed | {c: e for e, c in self._values.items()})
        rows = nodes.extend(_with(rows, self._repeats), self._counted)
        rows = _with(_with(rows, self._ranks), self._medians)
        totals = plain | {column: total for total, column in self._totals.items()}
        return nodes.Project(nodes.Group(rows, group.keys, totals), items)

    def _statistic(self, aggregate: Aggregate) -> Expr:
        assert aggregate.arg
        ranked = self._ranked(aggregate.arg, aggregate.distinct, aggregate.descending)
        if aggregate.fraction is None:
            return self._spread(aggregate.op, ranked)
        if aggregate.op == "quantile_cont":
            return self._continuous(ranked, aggregate.fraction)
        first = "max" if aggregate.descending else "min"
        return self._total(first, _from_quantile(ranked, aggregate.fraction))

    def _rank(self, arg: Expr, distinct: bool, descending: bool) -> _Ranked:
        if arg.type.kind is Kind.FLOAT:
            arg = Call("add", (arg, literal(0.0)), arg.type)  # Or -0.0 could win a tie with 0.0.
        value = self._values.setdefault(arg, Column("value", arg.type))
        if distinct:
            repeat = self._window(self._repeats, "row_number", _ROWS, within=(value,))
            once = _when(call("eq", repeat, _ONE), value)
            self._counted[value := Column("once", arg.type)] = once
        place = self._window(self._ranks, "row_number", _ROWS, order=(Order(value, descending),))
        return _Ranked(value, place, self._window(self._ranks, "count", _ROWS, value))

    def _continuous(self, ranked: _Ranked, fraction: Fraction) -> Expr:
        above, parts = _terms(fraction)
        here = call("mul", call("sub", ranked.place, _ONE), parts)
        wanted = call("mul", call("sub", ranked.size, _ONE), above)
        low = self._total("max", _when(call("le", here, wanted), ranked.value))
        high = self._total("min", _when(call("ge", here, wanted), ranked.value))
        gaps = call("sub", self._total("count", ranked.value), _ONE)
        return _between(low, high, call("mod", call("mul", gaps, above), parts), parts)

    def _from_median(self, ranked: _Ranked) -> Expr:
        """The median is within a standard deviation of the mean, so at most one bit cancels."""
        upper_half = _from_quantile(ranked, Fraction(1, 2))
        value: Expr = ranked.value
        median = self._window(self._medians, "min", value.type, upper_half)
        if value.type.kind is Kind.INTEGER:
            value = cast(value, Type(Kind.DECIMAL, limit=WIDEST))  # A difference may pass 64 bits.
        return coerce(call("sub", value, median), FLOAT)

    def _spread(self, op: str, ranked: _Ranked) -> Expr:
        deviation = self._deviation(ranked)
        square = call("mul", deviation, deviation)
        total, squares = self._total("sum", deviation), self._total("sum", square)
        count = self._total("count", ranked.value)
        n = coerce(count, FLOAT)
        # Squares that underflow can leave the difference just below zero.
        scatter = call("abs", call("sub", call("mul", n, squares), call("mul", total, total)))
        pairs = call("mul", n, call("sub", n, _ONE) if op.endswith("samp") else n)
        none_overflowed = call("eq", self._total("count", square), count)
        variance = _when(none_overflowed, call("div", scatter, pairs))
        return call("sqrt", variance) if op.startswith("stddev") else variance

    def _window(
        self,
        layer: list[nodes.Window],
        op: str,
        result: Type,
        *args: Expr,
        within: Columns = (),
        order: tuple[Order, ...] = (),
    ) -> Column:
        output, partition = Column(op, result), self._group.keys + within
        layer.append(nodes.Window(self._group.input, output, op, args, partition, order, None))
        return output

    def _total(self, op: str, arg: Expr) -> Column:
        result = {"count": _ROWS, "sum": FLOAT}.get(op, arg.type)
        return self._totals.setdefault(Aggregate(op, arg), Column(op, result))


def _with(rows: Node, windows: list[nodes.Window]) -> Node:
    return reduce(lambda below, window: window.with_inputs(below), windows, rows)


def _when(condition: Expr, value: Expr) -> Expr:
    return call("case", condition, value, literal(None))


def _terms(fraction: Fraction) -> tuple[Expr, Expr]:
    """As decimals, whose products with a rank are exact past 64 bits."""
    return literal(Decimal(fraction.numerator)), literal(Decimal(fraction.denominator))


def _from_quantile(ranked: _Ranked, fraction: Fraction) -> Expr:
    """The value, in the rows from the discrete quantile on."""
    above, parts = _terms(fraction)
    reached = call("ge", call("mul", ranked.place, parts), call("mul", ranked.size, above))
    return _when(reached, ranked.value)


def _between(low: Expr, high: Expr, steps: Expr, parts: Expr) -> Expr:
    """The point `steps` of `parts` along the way from `low` to `high`."""

    def share(length: Expr) -> Expr:
        return call("div", call("mul", length, steps), parts)

    if low.type.is_time:
        second = literal("second")
        seconds = call("floor", share(call("date_diff", low, high, second)))
        return call("add_interval", low, cast(seconds, BIGINT), second)
    low, high = coerce(low, FLOAT), coerce(high, FLOAT)
    point = call("add", low, share(call("sub", high, low)))
    if point.type.limit < FLOAT.limit:
        return point
    # The way can be longer than any float, though no point on it is.
    weight = call("div", steps, parts)
    mixed = call("add", call("mul", low, call("sub", _ONE, weight)), call("mul", high, weight))
    return call("coalesce", point, call("least", call("greatest", mixed, low), high))
