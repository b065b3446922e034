"""The values that a private quantile can take: evenly spaced cells over the public range."""

import math
import sys
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

from dp4sql.algebra.casts import cast, constant
from dp4sql.algebra.expressions import Expr, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BIGINT, Type, from_units
from dp4sql.model.schema import Kind, Value

_MOST_CELLS = 2**17
_FINEST_FLOAT = Fraction(1, 10**280)
_LOWEST_FLOAT = Fraction(-sys.float_info.max)
_VAST_WIDTH = 10**12
"""With wider cells on both sides of 0, a value's distance from the origin could overflow."""
_TICKS = {Kind.DATE: "day", Kind.TIMESTAMP: "second"}


class Grid(NamedTuple):
    """Cell i stands for `origin + i * width`. Times count days or seconds from `low`."""

    of: Type
    low: Any
    high: Any
    origin: Fraction
    width: Fraction
    cells: int

    @staticmethod
    def over(of: Type, low: Any, high: Any) -> "Grid":
        if of.is_time:
            start, end = Fraction(0), Fraction((high - low) / _tick(of))
        else:
            start, end = Fraction(low), Fraction(high)
        width = _FINEST_FLOAT if of.kind is Kind.FLOAT else Fraction(1, 10**of.scale)
        if of.kind is Kind.FLOAT and start == end:
            width = Fraction(1)
        while end - start > width * _MOST_CELLS * 5:
            width *= 10
        width *= next(n for n in (1, 2, 5) if end - start <= n * width * _MOST_CELLS)
        origin = max(start // width * width, _LOWEST_FLOAT)
        return Grid(of, low, high, origin, width, math.ceil((end - origin) / width) + 1)

    @property
    def is_coarse(self) -> bool:
        """Whether values are rounded to reach a cell."""
        is_discrete = self.of.is_exact or self.of.kind is Kind.DATE
        return not is_discrete or self.width != Fraction(1, 10**self.of.scale)

    @property
    def spacing(self) -> str:
        return f"{float(self.width):g}" + (f" {_TICKS[self.of.kind]}s" if self.of.is_time else "")

    def cell(self, value: Expr) -> Expr:
        if self.width > _VAST_WIDTH and self.origin < 0 < self.high:
            cells = call("div", value, literal(float(self.width)))
            return cast(call("sub", cells, literal(float(self.origin / self.width))), BIGINT)
        if self.of.is_time:
            offset = call("date_diff", literal(self.low), value, literal(_TICKS[self.of.kind]))
        else:
            offset = call("sub", value, constant(_number(self.origin, self.of), self.of))
        if self.width != 1:
            offset = call("div", offset, literal(float(self.width)))
        return cast(offset, BIGINT)

    def value(self, cell: int, to: Type) -> Value:
        point = self.origin + cell * self.width
        if not self.of.is_time:
            return _number(max(Fraction(self.low), min(point, Fraction(self.high))), to)
        span = self.high - self.low
        ticks = max(0, int(point))
        moment: date = (
            self.high if ticks > span // _tick(self.of) else self.low + ticks * _tick(self.of)
        )
        return moment if to.kind is self.of.kind else datetime.combine(moment, time())


def _tick(of: Type) -> timedelta:
    return timedelta(**{f"{_TICKS[of.kind]}s": 1})


def _number(exact: Fraction, of: Type) -> Value:
    return from_units(int(exact * 10**of.scale), of) if of.is_exact else float(exact)
