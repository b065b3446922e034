"""Rows as aligned text, with each noisy cell's interval beside it."""

import math
import unicodedata
from collections.abc import Sequence
from datetime import timedelta
from decimal import Decimal
from typing import Any

from dp4sql.display.durations import in_words

_LOPSIDED = 0.1
"""An interval whose halves differ by more than this share is shown by its ends, not as ±."""


def as_table(
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    intervals: Sequence[Sequence[Any]] | None = None,
    most_rows: int | None = None,
    noisy: Sequence[bool] = (),
) -> str:
    shown = rows[:most_rows]
    laid_out = []
    for place, name in enumerate(columns):
        values = [row[place] for row in shown]
        ends = [row[place] for row in intervals[:most_rows]] if intervals else [None] * len(shown)
        laid_out.append(_column(name, values, ends, bool(noisy) and noisy[place]))
    lines = ["  ".join(cells).rstrip() for cells in zip(*laid_out, strict=True)]
    if len(rows) > len(shown):
        lines.append(f"… and {len(rows) - len(shown):,} more rows")
    return "\n".join(lines)


def printable(text: str) -> str:
    """Control characters are spelt out, so that stored text cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _column(name: str, values: list[Any], intervals: list[Any], is_noisy: bool) -> list[str]:
    is_numeric = any(_is_number(v) or ends for v, ends in zip(values, intervals, strict=True))
    cells = cell_texts(values, intervals, is_noisy)
    value_width, margin_width = (
        max((_width(cell[i]) for cell in cells), default=0) for i in (0, 1)
    )
    texts = [
        _padded(value, value_width, is_numeric) + _padded(margin, margin_width, False)
        for value, margin in cells
    ]
    width = max(_width(printable(name)), value_width + margin_width)
    return [_padded(text, width, is_numeric) for text in (printable(name), "-" * width, *texts)]


def cell_texts(
    values: Sequence[Any], intervals: Sequence[Any], is_noisy: bool
) -> list[tuple[str, str]]:
    """For each cell of a column: its value, and what follows that to show its interval."""
    if any(isinstance(value, list) for value in values):
        return [_list(value, ends, is_noisy) for value, ends in zip(values, intervals, strict=True)]
    widths = [high - low for low, high in filter(None, intervals) if isinstance(low, float)]
    narrowest = min((width for width in widths if 0 < width < math.inf), default=None)
    # Digits far below the noise say nothing.
    digits = max(0, 1 - math.floor(math.log10(narrowest))) if narrowest else None
    return [
        _cell(value, ends, digits) if ends else _bare(value, is_noisy)
        for value, ends in zip(values, intervals, strict=True)
    ]


def _list(values: list[Any] | None, intervals: Any, is_noisy: bool) -> tuple[str, str]:
    if values is None:
        return value_text(None), ""
    cells = cell_texts(values, intervals or [None] * len(values), is_noisy)
    return f"[{', '.join(map(''.join, cells))}]", ""


def _bare(value: Any, is_noisy: bool) -> tuple[str, str]:
    """A noisy number without an interval must not look exact."""
    if not (is_noisy and _is_number(value)):
        return value_text(value), ""
    return (f"{value:.4g}" if isinstance(value, float) else value_text(value)), " ± ?"


def _cell(value: Any, interval: Any, digits: int | None) -> tuple[str, str]:
    low, high = interval
    if _is_number(value) and abs((high - value) - (value - low)) <= _LOPSIDED * float(high - low):
        return value_text(value, digits), f" ± {value_text(max(high - value, value - low), digits)}"
    return value_text(value, digits), f" ({value_text(low, digits)} to {value_text(high, digits)})"


def value_text(value: Any, digits: int | None = None) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, timedelta):
        return in_words(value)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and digits is not None:
        return f"{value:.{digits}f}"
    return format(value, "f") if isinstance(value, Decimal) else printable(str(value))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | Decimal) and not isinstance(value, bool)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        (unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text
    )


def _padded(text: str, width: int, on_left: bool) -> str:
    padding = " " * (width - _width(text))
    return padding + text if on_left else text + padding
