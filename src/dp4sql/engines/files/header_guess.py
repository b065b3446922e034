"""Judges which row is the header where no declared name can tell.

Its cells go into the policy file, which is public. So a row is taken only on evidence: names that
columns usually have, or words at the top of columns of numbers, dates or addresses.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from dp4sql.engines.files.likeness import (
    MISSING,
    is_identifier,
    is_name,
    is_unit,
    is_value,
    name_score,
)

Cells: TypeAlias = Sequence[str | None]

_MOST_TRIED = 12
_ENOUGH = 2
_RIVALS = 3
"""So many rows below a likely header could be the true one, under a title of the same width."""


class _Evidence(NamedTuple):
    score: int
    tops_values: bool


def guess_header(rows: Sequence[Sequence[str]]) -> int | None:
    """`rows` are all of one width."""
    most = max(map(filled, rows))
    full = [at for at, row in enumerate(rows) if filled(row) >= max(most - 1, min(most, 2))]
    likely: list[tuple[int, _Evidence]] = []
    for at in full[:_MOST_TRIED]:
        if likely and (at > likely[0][0] + _RIVALS or rows[at] == rows[likely[0][0]]):
            continue
        found = _evidence(rows[at], [row for row in rows[at + 1 :] if row != rows[at]])
        # Below the first row, a word among words is more likely a value.
        is_placed = found.tops_values or at == full[0] or bool(likely) or found.score > _ENOUGH
        if is_placed and found.score >= _ENOUGH:
            likely.append((at, found))
    if not likely:
        return None
    (first, its), *rivals = likely
    if its.tops_values or not rivals:
        return first
    # It may be `Name,Ann Lee` above the header, or the header above an odd row.
    at, best = max(rivals, key=lambda rival: rival[1])
    if best.score > its.score and best.tops_values:
        return at
    return first if its.score >= 2 * best.score and not best.tops_values else None


def units_below(rows: Sequence[Cells]) -> int:
    """1 if the first of the rows below a header gives the units of its numbers, and otherwise 0."""
    first, *rest = [[(cell or "").strip() for cell in row] for row in rows] or [[]]
    if any(is_value(cell) for cell in first):
        return 0
    rest = [row for row in rest if len(row) == len(first)]
    over_values = [c for at, c in enumerate(first) if c and _are_values([r[at] for r in rest])]
    units = sum(map(is_unit, over_values))
    return int(units > 0 and 2 * units >= sum(c.lower() not in MISSING for c in over_values))


def filled(cells: Cells) -> int:
    return sum(map(bool, cells))


def _evidence(row: Sequence[str], below: Sequence[Sequence[str]]) -> _Evidence:
    if units_below([row, *below]) and not any(name_score(c) for c in row if not is_unit(c)):
        return _Evidence(0, False)
    below = below[units_below(below) :]
    names = tops = unlike = 0
    for at, cell in enumerate(row):
        column = [other[at] for other in below]
        if cell.lower() in MISSING or not is_name(cell) or cell in column or row.count(cell) > 1:
            continue
        # page_view is no name among the likes of add_item.
        is_among_like = any(name_score(c) or (is_identifier(c) and "_" in c) for c in column)
        names += 0 if (score := name_score(cell)) < _ENOUGH and is_among_like else score
        tops += _are_values(column)
        unlike += is_identifier(cell) and len(column) > 1 and not any(map(is_identifier, column))
    is_programmed = all(is_identifier(cell) for cell in row if cell)
    score = names + tops + (is_programmed and (tops > 0 or unlike == filled(row) > 1))
    values = [cell for cell in row if cell and not is_name(cell)]
    # Years and small numbers can name the columns of a table that was laid out wide.
    if values and (names < _ENOUGH or not all(re.fullmatch(r"(19|20)?\d?\d", v) for v in values)):
        return _Evidence(0, False)
    return _Evidence(score if not values or score > _ENOUGH else 0, tops > 0)


def _are_values(column: Sequence[str]) -> bool:
    """From its first cell on, but for a few."""
    cells = [cell for cell in column if cell.lower() not in MISSING]
    return (
        bool(cells) and is_value(cells[0]) and 5 * sum(map(is_value, cells)) >= 4 * len(cells) - 4
    )
