"""Draws a result with matplotlib, its intervals as error bars."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dp4sql.display.table import value_text
from dp4sql.errors import Error

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMBERS = ("integer", "decimal", "float")
_TIMES = ("date", "timestamp", "timestamptz")
_MOST_BARS = 30
_MOST_LABELS = 60
_MOST_SERIES = 20


class Series(NamedTuple):
    """One column of a result."""

    name: str
    type: str
    is_noisy: bool
    values: Sequence[Any]
    intervals: Sequence[Any]


def draw(
    columns: Sequence[Series],
    x: str | None,
    y: str | None,
    kind: str | None,
    axes: "Axes | None",
    confidence: str,
) -> "Axes":
    if kind not in (None, "bar", "line"):
        raise Error(f"there is no kind of plot {kind!r}\n  Use 'bar' or 'line'.")
    measured = _named(columns, y) if y else _default_measure(columns)
    if measured.type not in _NUMBERS:
        raise Error(f"cannot plot {measured.name}: it is {measured.type}\n  Pass a number as y=.")
    across = _named(columns, x) if x else None
    keys = [c for c in columns if c is not measured and c is not across and not c.is_noisy]
    if not measured.is_noisy:
        keys = [c for c in keys if c.type not in ("decimal", "float")]
    across = across or (
        keys.pop(0) if keys else Series("", "text", False, [""] * len(measured.values), [])
    )
    groups = _groups(across, keys)
    places = list(dict.fromkeys(across.values))
    is_ordered = across.type in _NUMBERS + _TIMES and None not in places
    as_line = kind == "line" or (
        not kind and is_ordered and (across.type in _TIMES or len(places) > _MOST_BARS)
    )
    axes = axes or _new_axes()
    position = {value: value if as_line and is_ordered else i for i, value in enumerate(places)}
    handles: list[Any] = []
    for number, rows in enumerate(groups.values()):
        rows = sorted(rows, key=lambda row: position[across.values[row]])
        at = [position[across.values[row]] for row in rows]
        heights, errors = _points(measured, rows)
        if as_line:
            handles.append(axes.errorbar(at, heights, errors, marker="o", markersize=3, capsize=2))
        else:
            width = 0.8 / len(groups)
            shifted = [place - 0.4 + width * (number + 0.5) for place in at]
            handles.append(axes.bar(shifted, heights, width, yerr=errors, capsize=3))
    if not (as_line and is_ordered):
        _label_places(axes, places)
    if len(groups) > 1:
        axes.legend(handles, list(groups), title=_literal(", ".join(key.name for key in keys)))
    axes.set_xlabel(_literal(across.name))
    axes.set_ylabel(
        _literal(measured.name) + f" ({confidence} intervals)" * any(measured.intervals)
    )
    return axes


def _new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise Error("plot() needs matplotlib\n  Install DP4SQL with its `plot` extra.") from None
    return pyplot.subplots(layout="constrained")[1]


def _named(columns: Sequence[Series], name: str) -> Series:
    for column in columns:
        if column.name.lower() == str(name).lower():
            return column
    raise Error(f"there is no column {name}\n  Use one of {', '.join(c.name for c in columns)}.")


def _default_measure(columns: Sequence[Series]) -> Series:
    numbers = [column for column in columns if column.type in _NUMBERS]
    return next((column for column in numbers if column.is_noisy), (numbers or columns)[-1])


def _groups(across: Series, keys: list[Series]) -> dict[str, list[int]]:
    """Rows by series. The other keys split them only if `across` does not tell them apart."""
    rows = range(len(across.values))
    if len(set(across.values)) == len(rows):
        return {"": list(rows)}
    groups: dict[str, list[int]] = {}
    for row in rows:
        groups.setdefault(", ".join(_label(key.values[row]) for key in keys), []).append(row)
    if len(groups) > _MOST_SERIES:
        raise Error(
            f"this would draw over {_MOST_SERIES} series\n  Pass another x=, or group by less."
        )
    return groups


def _points(measured: Series, rows: list[int]) -> tuple[list[float], list[list[float]] | None]:
    """A NULL is a gap, and a cell without an interval has no error bar."""
    heights = [math.nan if (v := measured.values[row]) is None else float(v) for row in rows]
    ends = [measured.intervals[row] or (math.nan, math.nan) for row in rows]
    errors = [
        [abs(float(end[side]) - h) for end, h in zip(ends, heights, strict=True)] for side in (0, 1)
    ]
    return heights, errors if any(measured.intervals) else None


def _label_places(axes: "Axes", places: list[Any]) -> None:
    shown = range(0, len(places), math.ceil(len(places) / _MOST_LABELS) or 1)
    labels = [_label(places[place]) for place in shown]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if sum(map(len, labels)) > 60 else {}
    axes.set_xticks(shown, labels, **slant)


def _label(value: Any) -> str:
    return _literal(value_text(value)[:40])


def _literal(text: str) -> str:
    """matplotlib reads text between dollar signs as a formula."""
    return text.replace("$", r"\$")
