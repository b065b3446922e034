"""Quantiles by the exponential mechanism, over cells numbered from 0.

The *loss* of a cell is how many ranks it lies from the one that is sought. A row that comes, goes
or moves changes the rows below a cell by at most 1, and the rank that is sought by at most 1 in the
same direction, so it changes every loss by at most 1. With losses d apart in neighbours, a draw at
scale s loses 2d / s.
"""

import math
import secrets
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

Choose: TypeAlias = Callable[[Sequence[int], Sequence[int], Fraction], int]
SHARES = (Fraction(1, 2), Fraction(1, 4), Fraction(1, 4))
"""Of a quantile's ε: for the value, and for each end of its interval."""
_STRAYING = 0.05
_NEGLIGIBLE = 1e-12


class _Run(NamedTuple):
    """Cells with the same loss: one that holds rows, or a stretch of empty ones."""

    first: int
    length: int
    below: int
    up_to: int


def scales(scale: Fraction) -> tuple[Fraction, Fraction]:
    """For the value and for each end, so that the three draws together lose d / scale."""
    return 2 * scale / SHARES[0], 2 * scale / SHARES[1]


def shift(scale: Fraction, cells: int, miss: float) -> int:
    """A loss that a draw reaches with probability at most miss / 2, if some cell has none."""
    return math.ceil(scale * Fraction(math.log(2 * cells / miss)))


def quantile(
    counts: Mapping[int, int],
    cells: int,
    rank_among: Callable[[int], int],
    scale: Fraction,
    miss: float,
    choose: Choose,
) -> tuple[int, int, int]:
    """The cell of a quantile, and cells below and above the true one but for `miss` of the time.

    `rank_among(n)` counts from 1, and rises by 0 or 1 with n.
    """
    runs, rows = list(_runs(counts, cells)), sum(counts.values())
    value_scale, end_scale = scales(scale)
    rank, apart = rank_among(rows), shift(end_scale, cells, miss)

    def near(target: int, scale: Fraction, open_end: int | None = None) -> int:
        cap = 1 + shift(scale, cells, _NEGLIGIBLE)
        merged = _merged_beyond(runs, target, cap)
        losses = [min(cap, _loss(run, target, open_end)) for run in merged]
        place = (
            choose([r.length for r in merged], losses, scale)
            if scale
            else losses.index(min(losses))
        )
        return merged[place].first + secrets.randbelow(merged[place].length)

    # Empty cells beyond the last row would outweigh a rank close to it, so aim further in.
    inset, middle = max(0, shift(value_scale, cells, _STRAYING) - 1), max(1, (rows + 1) // 2)
    value = near(max(min(1 + inset, middle), min(rank, max(rows - inset, middle))), value_scale)
    low, high = near(rank - apart, end_scale, 0), near(rank + apart, end_scale, cells - 1)
    return value, min(low, value), max(high, value)


def _loss(run: _Run, target: int, open_end: int | None) -> int:
    """The cell at an `open_end` stands for all ranks beyond the rows."""
    too_high, too_low = run.below + 1 - target, target - run.up_to
    if run.first == open_end:
        return max(0, too_high if open_end else too_low)
    return max(0, too_high, too_low)


def _merged_beyond(runs: list[_Run], target: int, cap: int) -> list[_Run]:
    """Losses are capped, which moves them no further apart, so that far runs can go as one."""
    inner = runs[1:-1]
    start = bisect_right(inner, target - cap, key=lambda run: run.up_to)
    end = bisect_left(inner, target + cap - 1, start, key=lambda run: run.below)
    return [
        runs[0],
        *_as_one(inner[:start]),
        *inner[start:end],
        *_as_one(inner[end:]),
        *runs[1:][-1:],
    ]


def _as_one(runs: list[_Run]) -> list[_Run]:
    if not runs:
        return []
    first, last = runs[0], runs[-1]
    return [_Run(first.first, last.first + last.length - first.first, first.below, last.up_to)]


def _runs(counts: Mapping[int, int], cells: int) -> Iterator[_Run]:
    below = start = 0
    for cell in sorted({0, cells - 1, *counts}):
        if cell > start:
            yield _Run(start, cell - start, below, below)
        yield _Run(cell, 1, below, below + counts.get(cell, 0))
        below, start = below + counts.get(cell, 0), cell + 1
