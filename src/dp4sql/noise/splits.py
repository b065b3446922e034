"""Several quantiles by splitting (Kaplan, Schnapp and Stemmer 2022), over cells numbered from 0.

The exponential mechanism draws the middle quantile. That cuts the rows in two, and each side gives
the quantiles on that side from its own rows alone. So they come out in order, and a row meets one
draw on each level.

A cut may fall inside a cell, whose rows are spread evenly over it. Otherwise all the rows that tie
with one quantile would be lost to the others.

A candidate's *loss* is how far the stretch's rows before it are from a target. If the stretch gains
a row, or part of one, the target rises by a share s of that, and the rows before the candidate by
between none and all of it. So every loss moves by at most max(s, 1 - s) of it, either way.
"""

import math
import secrets
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple

from dp4sql.checkpoints import checkpoint
from dp4sql.noise.coins import exp_coin
from dp4sql.noise.ranks import Choose

_POINTS = 2**64
"""At which one cell can be cut."""
_RINGS = 64
"""e^64 is far more than the points of any grid, so a last, wide ring is hardly ever proposed."""
_STRAYING = 0.05
_HALF = Fraction(1, 2)


class Aim(NamedTuple):
    """Of n rows, `fraction * n + offset` are to lie before the quantile."""

    fraction: Fraction
    offset: Fraction


_FIRST, _LAST = Aim(Fraction(0), Fraction(0)), Aim(Fraction(1), Fraction(0))


class Split(NamedTuple):
    """One draw, and those on its two sides. `aim` is among the rows of its own stretch."""

    aim: Aim
    is_inset: bool
    """It leans towards an end of the range, where empty cells could outweigh the rows."""
    before: "Split | None"
    after: "Split | None"

    @property
    def swing(self) -> Fraction:
        """The range of what one row does to the losses. An inset can hold the target still."""
        return 2 * (Fraction(1) if self.is_inset else _HALF + abs(self.aim.fraction - _HALF))


def arranged(aims: Sequence[Aim], left: Aim = _FIRST, right: Aim = _LAST) -> Split | None:
    """`aims` ascend, and lie between those of the cuts `left` and `right`."""
    if not aims:
        return None
    width = right.fraction - left.fraction

    def share(place: int) -> Fraction:
        return (aims[place].fraction - left.fraction) / width if width else _HALF

    place = min((len(aims) - 1) // 2, len(aims) // 2, key=lambda at: abs(share(at) - _HALF))
    own, fraction = aims[place], share(place)
    return Split(
        Aim(fraction, own.offset - left.offset - fraction * (right.offset - left.offset)),
        (left is _FIRST and fraction < _HALF) or (right is _LAST and fraction > _HALF),
        arranged(aims[:place], left, own),
        arranged(aims[place + 1 :], own, right),
    )


def swings(root: Split) -> Iterator[Fraction]:
    """The largest on each level."""
    level = [root]
    while level:
        yield max(split.swing for split in level)
        level = [side for split in level for side in (split.before, split.after) if side]


class Line:
    """The rows along the points of all cells. A *mass* counts `_POINTS` to a row."""

    def __init__(self, counts: Mapping[int, int], cells: int) -> None:
        self.end = cells * _POINTS
        self._cells = sorted(cell for cell, rows in counts.items() if rows)
        self._counts = counts
        self._before = [0, *accumulate(counts[cell] * _POINTS for cell in self._cells)]

    def mass_before(self, point: int) -> int:
        cell, part = divmod(point, _POINTS)
        return self._before[bisect_left(self._cells, cell)] + part * self._counts.get(cell, 0)

    def first_with(self, mass: int) -> int:
        """The first point with so much before it, or one past the end."""
        place = bisect_left(self._before, mass) - 1
        if not 0 <= place < len(self._cells):
            return 0 if place < 0 else self.end + 1
        cell = self._cells[place]
        return cell * _POINTS - (self._before[place] - mass) // self._counts[cell]


def quantiles(
    counts: Mapping[int, int], cells: int, root: Split, scale: Fraction, choose: Choose
) -> list[int]:
    """Their cells, in order. Every draw has this scale."""
    line, scale = Line(counts, cells), scale * _POINTS

    def within(split: Split | None, start: int, stop: int) -> list[int]:
        if split is None:
            return []
        checkpoint()
        outside = line.mass_before(start)
        target = _target(split, line.mass_before(stop) - outside, stop - start, scale)
        # The last draws cut nothing, so they choose among whole cells.
        width = 1 if split.before or split.after else _POINTS
        cut = width * near(line, start, stop, width, outside + target, scale, choose)
        return [*within(split.before, start, cut), cut // _POINTS, *within(split.after, cut, stop)]

    return within(root, 0, line.end)


def _target(split: Split, mass: int, length: int, scale: Fraction) -> Fraction:
    """It rises with the mass, and never faster."""
    target = split.aim.fraction * mass + split.aim.offset * _POINTS
    if not split.is_inset:
        return target
    inset = min(scale * Fraction(math.log((1 + length / _POINTS) / _STRAYING)), _HALF * mass)
    return max(target, inset) if split.aim.fraction < _HALF else min(target, mass - inset)


def near(
    line: Line, start: int, stop: int, width: int, target: Fraction, scale: Fraction, choose: Choose
) -> int:
    """A block of `width` points from `start` to `stop`, in proportion to exp(-loss / scale).

    There are too many to list. But losses grow away from the target, so the blocks form rings, each
    one scale further off. A block is proposed as if it had its ring's least loss, and accepted with
    the probability that makes up the difference. That is exact, and takes about e rounds at worst.
    """
    first, last = start // width, max(start, stop - 1) // width
    least = max(Fraction(0), line.mass_before(start) - target, target - line.mass_before(stop))

    def up_to(loss: Fraction) -> tuple[int, int]:
        low = (line.first_with(math.ceil(target - loss)) - 1) // width
        high = (line.first_with(math.floor(target + loss) + 1) - 1) // width
        return max(first, min(low, last)), min(last, max(high, first)) + 1

    spans = [up_to(least)]
    best, past_best = spans[0]
    if not scale:
        return best
    while spans[-1] != (first, last + 1):
        spans.append(
            up_to(least + len(spans) * scale) if len(spans) < _RINGS else (first, last + 1)
        )
    # One best block stands alone, so that a `choose` without chance gives one answer.
    pieces = [(0, a, b) for a, b in pairwise((best, best + 1, past_best)) if a < b]
    for ring, (inner, outer) in enumerate(pairwise(spans)):
        pieces += [(ring, a, b) for a, b in ((outer[0], inner[0]), (inner[1], outer[1])) if a < b]
    sizes, rings = [b - a for _, a, b in pieces], [ring for ring, _, _ in pieces]
    while True:
        ring, a, b = pieces[choose(sizes, rings, Fraction(1))]
        block = a + secrets.randbelow(b - a)
        low = line.mass_before(max(start, block * width))
        high = line.mass_before(min(stop, (block + 1) * width))
        excess = (max(least, low - target, target - high) - least) / scale - ring
        if exp_coin(excess.numerator, excess.denominator):
            return block
