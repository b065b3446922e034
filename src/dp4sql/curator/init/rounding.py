"""Round numbers that cover measured ones, so that no row's own value is written down."""

from datetime import date, datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal, localcontext
from itertools import count
from typing import Any

from dp4sql.algebra.types import EXACT
from dp4sql.model.schema import Kind, Value


def rounded_up(number: int) -> int:
    steps = (digit * 10**power for power in count() for digit in (1, 2, 3, 5))
    return int(next(step for step in steps if step >= number))


def rounded_out(low: Any, high: Any, kind: Kind) -> tuple[Value, Value]:
    if kind is Kind.DATE:
        return date(low.year, 1, 1), date(high.year, 12, 31)
    if kind is Kind.TIMESTAMP:
        return datetime(low.year, 1, 1), datetime(high.year, 12, 31, 23, 59, 59, 999_999)
    with localcontext(EXACT):
        low, high = Decimal(str(low)), Decimal(str(high))
        size = max(abs(low), abs(high)) or Decimal(1)
        power = max((high - low or size).adjusted(), size.adjusted() - 1)
        step = Decimal(1).scaleb(max(power, 0) if kind is Kind.INTEGER else power)
        start = (low / step).to_integral_value(ROUND_FLOOR) * step
        end = (high / step).to_integral_value(ROUND_CEILING) * step
    if start > 0 and (low == high or 2 * low <= high):
        start = Decimal(0)
    if start == end:
        start, end = (start, Decimal(0)) if start else (start, step)
    if kind is Kind.DECIMAL:
        return start, end
    return (int(start), int(end)) if kind is Kind.INTEGER else (float(start), float(end))
