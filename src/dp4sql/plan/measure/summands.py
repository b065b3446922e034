"""What each row adds to a total, as a whole number of steps."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra.casts import cast, constant
from dp4sql.algebra.expressions import Aggregate, Call, Expr, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.types import BIGINT, SUMMABLE, Type, from_units, to_units
from dp4sql.domains.domain import Domain
from dp4sql.model.schema import Kind

_FLOAT_DIGITS = 12
"""A float is summed on a decimal grid this many digits finer than its largest value."""
_FINE_DIGITS = 22
"""For squares, which can lie twice as many digits below their range as the values do."""
_WIDE = Type(Kind.INTEGER, limit=SUMMABLE)
_UNRANGED_STEP = Fraction(1, 10**9)
_UNRANGED_PEAK = 1e14
_ZERO, _ONE = literal(0), literal(1)


class Contribution(NamedTuple):
    """The expression itself keeps within the range, if there is one."""

    expr: Expr
    low: int
    high: int
    step: Fraction = Fraction(1)
    is_count: bool = False
    has_range: bool = True
    """Without one, `low` and `high` only give the signs, and the total must be clipped."""

    @property
    def peak(self) -> int:
        return max(abs(self.low), abs(self.high))

    def totalled(self) -> tuple[Aggregate, Type]:
        return aggregate("count", None) if self.expr == _ONE else aggregate("sum", self.expr)


def counted(nullable: Expr | None) -> Contribution:
    """Counts the rows in which an expression is not NULL, or without one all rows."""
    if nullable is None:
        return Contribution(_ONE, 1, 1, is_count=True)
    return Contribution(call("case", call("is_null", nullable), _ZERO, _ONE), 0, 1, is_count=True)


def summed(arg: Expr, domain: Domain, is_fine: bool = False) -> Contribution:
    """Clamps here, whatever the domain promised, so that privacy does not rest on the domain."""
    if domain.is_empty:
        return Contribution(_ZERO, 0, 0)
    if not domain.is_bounded:
        return _unranged(arg, domain)
    if arg.type.is_exact:
        step = Fraction(1, 10**arg.type.scale)
        low, high = (to_units(end, arg.type.scale) for end in (domain.low, domain.high))
    else:
        peak = max(abs(domain.low), abs(domain.high), 1e-280)
        digits, whole = (_FINE_DIGITS, _WIDE) if is_fine else (_FLOAT_DIGITS, BIGINT)
        step = Fraction(10) ** (math.ceil(math.log10(peak)) - digits)
        low, high = (round(Fraction(end) / step) for end in (domain.low, domain.high))
        arg = cast(call("mul", arg, literal(float(1 / step))), whole)
    if domain.nullable:
        arg, low, high = call("coalesce", arg, _ZERO), min(low, 0), max(high, 0)
    if low == high:
        return Contribution(constant(from_units(low, arg.type), arg.type), low, high, step)
    return Contribution(clamped(arg, low, high), low, high, step)


def clamped(value: Expr, low: int, high: int) -> Expr:
    """GREATEST skips a NULL, so even one that the domain missed becomes a value in the range."""
    floor, ceiling = (constant(from_units(end, value.type), value.type) for end in (low, high))
    found = call("least", call("greatest", value, floor), ceiling)
    if isinstance(found, Call):
        found = replace(found, type=found.type.holding(max(abs(low), abs(high))))
    return found


def _unranged(arg: Expr, domain: Domain) -> Contribution:
    low = 0 if domain.low is not None and domain.low >= 0 else -SUMMABLE
    high = 0 if domain.high is not None and domain.high <= 0 else SUMMABLE
    if arg.type.is_exact:
        return Contribution(arg, low, high, Fraction(1, 10**arg.type.scale), has_range=False)
    value = call("greatest", call("coalesce", arg, _ZERO), literal(-_UNRANGED_PEAK))
    steps = call(
        "mul", call("least", value, literal(_UNRANGED_PEAK)), literal(float(1 / _UNRANGED_STEP))
    )
    whole = cast(steps, _WIDE)
    return Contribution(whole, low, high, _UNRANGED_STEP, has_range=False)
