"""Checks and types the variances and quantiles."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from dp4sql.algebra.casts import cast, coerce
from dp4sql.algebra.expressions import Aggregate, Expr, Literal
from dp4sql.algebra.types import FLOAT, SUMMABLE, TIMESTAMP, Type
from dp4sql.errors import QueryError

_FINEST = 10**12
"""The largest denominator of a quantile's fraction, so that a rank never overflows."""


def spread(op: str, arg: Expr, distinct: bool = False) -> tuple[Aggregate, Type]:
    """One of `SPREADS`, and the type of its result."""
    if not arg.type.is_number:
        raise QueryError(
            f"{op.upper()} needs a number, not {arg.type.kind}", "CAST it to a number."
        )
    if arg.type.is_exact:
        arg = cast(arg, replace(arg.type, limit=SUMMABLE))
    return Aggregate(op, arg, distinct), FLOAT


def quantile(
    op: str, arg: Expr, fraction: Fraction, distinct: bool = False, descending: bool = False
) -> tuple[Aggregate, Type]:
    """One of `QUANTILES`, and the type of its result."""
    if op == "quantile_disc":
        return Aggregate(op, arg, distinct, fraction=fraction, descending=descending), arg.type
    if not _can_interpolate(arg):
        raise QueryError(
            f"a continuous quantile needs a number or a time, not {arg.type.kind}",
            "Use PERCENTILE_DISC or QUANTILE_DISC.",
        )
    fraction = 1 - fraction if descending else fraction
    return Aggregate(op, arg, distinct, fraction=fraction), TIMESTAMP if arg.type.is_time else FLOAT


def median(arg: Expr, distinct: bool = False) -> tuple[Aggregate, Type]:
    op = "quantile_cont" if _can_interpolate(arg) else "quantile_disc"
    return quantile(op, arg, Fraction(1, 2), distinct)


def fraction_of(expr: Expr) -> Fraction:
    """A float is taken for the simple fraction that it stands for: 0.1e0 is a tenth."""
    if isinstance(expr, Literal) and isinstance(expr.value, str):
        expr = coerce(expr, FLOAT)
    value = expr.value if isinstance(expr, Literal) else None
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        raise QueryError("a quantile needs a constant fraction", "Give one number from 0 to 1.")
    if not 0 <= value <= 1:
        raise QueryError(f"there is no quantile at {value}", "Give one number from 0 to 1.")
    return Fraction(value).limit_denominator(_FINEST)


def _can_interpolate(arg: Expr) -> bool:
    return arg.type.is_number or arg.type.is_time
