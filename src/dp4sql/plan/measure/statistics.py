"""Averages and variances, from noisy sums around the middle of the range.

Around the middle, a row moves a sum by half the range, however far from 0 the range lies.
"""

from decimal import Decimal
from typing import Any, NamedTuple

from dp4sql.algebra.casts import coerce, constant
from dp4sql.algebra.expressions import Column, Expr, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import EXACT, FLOAT, from_units, to_units
from dp4sql.domains.domain import Domain

LARGEST_SPREAD = 1e150
"""The square of a larger distance from the middle is no float."""
_ZERO, _ONE = literal(0), literal(1)


class Centred(NamedTuple):
    """`expr` is a value less `middle`, and is NULL where the value is."""

    expr: Expr
    domain: Domain
    middle: Any


def centred(value: Expr, domain: Domain) -> Centred:
    of = value.type
    middle: Any
    if of.is_exact:
        middle = from_units(sum(to_units(e, of.scale) for e in (domain.low, domain.high)) // 2, of)
    else:
        middle = domain.low / 2 + domain.high / 2
    if not middle:
        return Centred(value, domain, 0)
    low, high = (
        EXACT.subtract(end, middle) if isinstance(middle, Decimal) else end - middle
        for end in (domain.low, domain.high)
    )
    moved = call("sub", value, constant(middle, of))
    return Centred(moved, Domain(low, high, nullable=domain.nullable), middle)


def squared(value: Centred) -> Centred:
    number, most = coerce(value.expr, FLOAT), _reach(value) ** 2
    return centred(call("mul", number, number), Domain(0.0, most, nullable=value.domain.nullable))


def average(total: Column, middle: Any, count: Column, domain: Domain) -> Expr:
    """NULL where the noisy count finds no rows, and never outside the range of the values."""
    mean = _between(_mean(total, middle, count), domain.low, domain.high)
    return call("case", call("gt", count, _ZERO), mean, literal(None))


def spread(
    op: str, value: Centred, total: Column, square: Centred, squares: Column, count: Column
) -> Expr:
    """The mean square less the squared mean, kept between 0 and what the range allows."""
    reach = _reach(value)
    offset = call("least", call("abs", _mean(total, 0, count)), literal(reach))
    difference = call("sub", _mean(squares, square.middle, count), call("mul", offset, offset))
    variance = _between(difference, 0, reach**2)
    is_sample = op.endswith("_samp")
    if is_sample:
        others = call("greatest", call("sub", count, _ONE), _ONE)
        variance = call("mul", variance, call("add", _ONE, call("div", _ONE, others)))
    result = call("sqrt", variance) if op.startswith("stddev") else variance
    return call("case", call("gt", count, literal(int(is_sample))), result, literal(None))


def _reach(value: Centred) -> float:
    return float(max(-value.domain.low, value.domain.high))


def _mean(total: Column, middle: Any, count: Column) -> Expr:
    ratio = call("div", total, call("greatest", count, _ONE))
    return call("add", ratio, literal(float(middle))) if middle else ratio


def _between(value: Expr, low: Any, high: Any) -> Expr:
    value = value if low is None else call("greatest", value, literal(float(low)))
    return value if high is None else call("least", value, literal(float(high)))
