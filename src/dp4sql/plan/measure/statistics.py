"""Averages and variances, from noisy sums around a centre: the middle of the range, or one drawn.

Around the middle, a row moves a sum by half the range, however far from 0 the range lies.
"""

from decimal import Decimal
from typing import Any, NamedTuple

from dp4sql.algebra.casts import coerce, constant
from dp4sql.algebra.expressions import Column, Expr, Literal, literal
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
    middle: Expr | None
    """As the post-processing reads it."""

    @property
    def offset(self) -> float:
        """The middle, if it is a constant."""
        found = self.middle.value if isinstance(self.middle, Literal) else None
        return found if isinstance(found, float) else 0.0


def uncentred(value: Expr, domain: Domain) -> Centred:
    return Centred(value, domain, None)


def around(value: Expr, domain: Domain, centre: Column, released: Column) -> Centred:
    """The centre may lie anywhere in the range."""
    width = _less(domain.high, domain.low)
    distances = Domain(_less(domain.low, domain.high), width, nullable=domain.nullable)
    return Centred(call("sub", value, centre), distances, released)


def centred(value: Expr, domain: Domain) -> Centred:
    of = value.type
    middle: Any
    if of.is_exact:
        middle = from_units(sum(to_units(e, of.scale) for e in (domain.low, domain.high)) // 2, of)
    else:
        middle = domain.low / 2 + domain.high / 2
    if not middle:
        return uncentred(value, domain)
    moved = Domain(_less(domain.low, middle), _less(domain.high, middle), nullable=domain.nullable)
    return Centred(call("sub", value, constant(middle, of)), moved, literal(float(middle)))


def squared(value: Centred, around_middle: bool) -> Centred:
    number = coerce(value.expr, FLOAT)
    domain = Domain(0.0, _reach(value.domain) ** 2, nullable=value.domain.nullable)
    return (centred if around_middle else uncentred)(call("mul", number, number), domain)


def average(total: Expr, middle: Expr | None, count: Expr, domain: Domain) -> Expr:
    """NULL where the noisy count finds no rows, and never outside the range of the values."""
    mean = _between(_mean(total, middle, count), domain.low, domain.high)
    return call("case", call("gt", count, _ZERO), mean, literal(None))


def spread(
    op: str,
    value: Centred,
    total: Expr,
    square: Centred,
    squares: Expr,
    count: Expr,
    domain: Domain,
) -> Expr:
    """The mean square less the squared mean, kept between 0 and what the range allows."""
    offset = call("least", call("abs", _mean(total, None, count)), literal(_reach(value.domain)))
    difference = call("sub", _mean(squares, square.middle, count), call("mul", offset, offset))
    variance = _between(difference, 0, _reach(centred(value.expr, domain).domain) ** 2)
    is_sample = op.endswith("_samp")
    if is_sample:
        others = call("greatest", call("sub", count, _ONE), _ONE)
        variance = call("mul", variance, call("add", _ONE, call("div", _ONE, others)))
    result = call("sqrt", variance) if op.startswith("stddev") else variance
    return call("case", call("gt", count, literal(int(is_sample))), result, literal(None))


def _less(number: Any, other: Any) -> Any:
    is_decimal = isinstance(number, Decimal) or isinstance(other, Decimal)
    return EXACT.subtract(number, other) if is_decimal else number - other


def _reach(domain: Domain) -> float:
    return float(max(-domain.low, domain.high))


def _mean(total: Expr, middle: Expr | None, count: Expr) -> Expr:
    ratio = call("div", total, call("greatest", count, _ONE))
    return call("add", ratio, middle) if middle else ratio


def _between(value: Expr, low: Any, high: Any) -> Expr:
    value = value if low is None else call("greatest", value, literal(float(low)))
    return value if high is None else call("least", value, literal(float(high)))
