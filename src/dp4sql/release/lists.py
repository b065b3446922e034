"""Gathers the elements of each list of quantiles into one cell."""

from collections.abc import Sequence
from typing import Any

from dp4sql.algebra.nodes import Columns
from dp4sql.release.times import in_role
from dp4sql.sql.lists import Heading

LIST = "[]"
"""Ends the name of a list's type."""


def type_names(headings: Sequence[Heading], outputs: Columns) -> list[str]:
    return [f"{h.role or outputs[h.place].type.kind}{LIST * bool(h.length)}" for h in headings]


def noisy_columns(headings: Sequence[Heading], noisy: Sequence[bool]) -> list[bool]:
    return [any(noisy[h.place : h.place + (h.length or 1)]) for h in headings]


def gathered(headings: Sequence[Heading], rows: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
    """Values or intervals. As in SQL, the quantiles of no rows are NULL, not a list of NULLs."""
    if not any(heading.length or heading.role for heading in headings):
        return rows

    def cell(row: tuple[Any, ...], heading: Heading) -> Any:
        if heading.length is None:
            return in_role(row[heading.place], heading)
        elements = [
            in_role(e, heading) for e in row[heading.place : heading.place + heading.length]
        ]
        return None if all(element is None for element in elements) else elements

    return [tuple(cell(row, heading) for heading in headings) for row in rows]


def ends_of(interval: Any) -> tuple[Any, Any]:
    """Low and high. Those of a list are lists."""
    if isinstance(interval, list):
        lows, highs = zip(*map(ends_of, interval), strict=True)
        return list(lows), list(highs)
    low, high = interval or (None, None)
    return low, high
