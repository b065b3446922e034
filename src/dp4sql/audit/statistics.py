"""Variances and quantiles by their definitions, in exact arithmetic."""

import math
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from typing import Any

from dp4sql.algebra.expressions import Aggregate
from dp4sql.algebra.types import ANY_FLOAT


def statistic(aggregate: Aggregate, values: Sequence[Any]) -> Any:
    """One of `SPREADS` or `QUANTILES`, of the values that are not NULL."""
    ordered = sorted((v for v in values if v is not None), reverse=aggregate.descending)
    if not ordered:
        return None
    if aggregate.fraction is None:
        return _spread(aggregate.op, [Fraction(value) for value in ordered])
    if aggregate.op == "quantile_disc":
        return ordered[max(1, math.ceil(aggregate.fraction * len(ordered))) - 1]
    place = aggregate.fraction * (len(ordered) - 1)
    return _between(ordered[math.floor(place)], ordered[math.ceil(place)], place % 1)


def _spread(op: str, values: Sequence[Fraction]) -> float | None:
    count = len(values)
    mean, freedom = sum(values) / count, count - op.endswith("samp")
    squares = sum((value - mean) ** 2 for value in values)
    # An engine overflows here, give or take a factor of two.
    if not freedom or 2 * count * squares >= ANY_FLOAT:
        return None
    variance = float(squares / freedom)
    return math.sqrt(variance) if op.startswith("stddev") else variance


def _between(low: Any, high: Any, weight: Fraction) -> float | datetime:
    if not isinstance(low, date):
        return float(Fraction(low) + (Fraction(high) - Fraction(low)) * weight)
    start, end = (
        t if isinstance(t, datetime) else datetime.combine(t, time()) for t in (low, high)
    )
    seconds = (end.replace(microsecond=0) - start.replace(microsecond=0)) // timedelta(seconds=1)
    return start + timedelta(seconds=math.floor(seconds * weight))
