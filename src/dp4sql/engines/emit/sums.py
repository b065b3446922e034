"""Adds floats as whole numbers, so that a sum depends on nothing but which terms it has.

An engine's own sum rounds by the order of the rows, by how they fall into threads and vectors, and
in a window by the rows of other partitions. All of that is private, and a cast can turn the last
bit into a group key.

A float of moderate size is a whole number of 2^-124, and is split exactly into three digits of 62
bits. Each digit is summed as an integer, in whatever order the engine likes.
"""

from collections.abc import Callable

from dp4sql.algebra.types import FLOAT
from dp4sql.engines.emit.scalars import Scalars

_BASE = 2.0**62
_LEAST = 2.0**52 / _BASE**2


class FloatTerm:
    """The parts of a term, whose SQL is repeated. No step rounds, overflows or underflows."""

    def __init__(self, sql: str, scalars: Scalars, nearest_whole: str) -> None:
        self._sql, self._scalars, self._nearest = sql, scalars, nearest_whole
        self._base = scalars.literal(_BASE, FLOAT)
        moderate = f"{scalars.literal(_LEAST, FLOAT)} AND {self._base}"
        self._is_outside = f"ABS({sql}) NOT BETWEEN {moderate}"

    @property
    def extreme(self) -> str:
        """The term if the digits cannot hold it, and otherwise NULL."""
        return f"CASE WHEN {self._is_outside} AND {self._sql} <> 0 THEN {self._sql} END"

    def moderate_sum(self, whole_sum: Callable[[str], str]) -> str:
        """Of the terms that are not extreme. It is NULL if there are no terms at all."""
        shifted = f"({self._sql} * {self._base})"
        high, middle, low = (
            self._scalars.typed(whole_sum(self._digit(part)), FLOAT)
            for part in (self._sql, self._after_point(self._sql), self._after_point(shifted))
        )
        return f"({high} + ({middle} + {low} / {self._base}) / {self._base})"

    def _after_point(self, sql: str) -> str:
        return f"({sql} - {self._nearest}({sql})) * {self._base}"

    def _digit(self, part: str) -> str:
        whole = f"CAST({self._nearest}({part}) AS BIGINT)"
        return f"CASE WHEN {self._is_outside} THEN 0 ELSE {whole} END"
