"""What each day has spent, from the first day of the calendar to the last.

Neighbouring days that have spent the same are one step, and steps are kept in pages. A charge reads
and writes only the pages that it touches, and a charge to all days touches none.
"""

import hashlib
import json
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby, pairwise
from operator import itemgetter

from dp4sql.ledger.spent import NOTHING, Spent, decode, encode, most
from dp4sql.model.periods import ALL_DAYS, Days, Stretch

STEPS_PER_PAGE = 128
_END = date.max.toordinal() + 1

_Step = tuple[int, str]
"""The ordinal of its first day, and its amount as text. It lasts until the next step."""
_day = itemgetter(0)


@dataclass(frozen=True)
class Page:
    first: int
    digest: str
    text: Callable[[], str] = field(compare=False)
    """A stored page can be read only in the transaction that found it."""

    def steps(self) -> list[_Step]:
        return list(map(tuple, json.loads(self.text())))


def digest_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _paged(steps: Sequence[_Step]) -> tuple[Page, ...]:
    """Pages of even length, so that days which come in any order leave none nearly empty."""
    distinct = [next(same) for _, same in groupby(steps, itemgetter(1))]
    size = math.ceil(len(distinct) / math.ceil(len(distinct) / STEPS_PER_PAGE))
    return tuple(_page(distinct[n : n + size]) for n in range(0, len(distinct), size))


def _page(steps: Sequence[_Step]) -> Page:
    text = json.dumps(steps, separators=(",", ":"))
    return Page(steps[0][0], digest_of(text), lambda: text)


@dataclass(frozen=True)
class Timeline:
    everywhere: Spent = NOTHING
    """What every day has spent, besides its step's amount."""
    peak: Spent = NOTHING
    """The most of any step. Amounts only grow, so a charge need not look at the other steps."""
    pages: tuple[Page, ...] = _paged([(1, encode(NOTHING))])

    def most(self, days: Days) -> Spent:
        """That any one of these days has spent."""
        if days == ALL_DAYS:
            return self.everywhere.plus(self.peak)
        return most(spent for _, spent in self.steps(days))

    def steps(self, days: Days) -> Iterator[tuple[int, Spent]]:
        """Each of `days` on which a new amount may start, and that amount."""
        for _, steps, places in self._cut(days):
            for day, amount in map(steps.__getitem__, places):
                yield day, self.everywhere.plus(decode(amount))

    def plus(self, days: Days, amount: Spent) -> "Timeline":
        if days == ALL_DAYS:
            return replace(self, everywhere=self.everywhere.plus(amount))
        pages, raised = list(self.pages), []
        for number, steps, places in reversed(list(self._cut(days))):
            for place in places:
                day, before = steps[place]
                raised.append(decode(before).plus(amount))
                steps[place] = day, encode(raised[-1])
            pages[number : number + 1] = _paged(steps)
        return Timeline(self.everywhere, most([self.peak, *raised]), tuple(pages))

    def _cut(self, days: Days) -> Iterator[tuple[int, list[_Step], list[int]]]:
        """Each page that `days` touch: its number, its steps, and the places of those among `days`.

        Steps are cut where a stretch starts or ends, so each is inside or outside as a whole.
        """
        edges = [n for a, b in days.stretches for n in (a.toordinal(), b.toordinal() + 1)]
        for number, (first, end) in enumerate(pairwise([*(p.first for p in self.pages), _END])):
            passed = bisect_right(edges, first)
            inner = edges[passed : bisect_left(edges, end)]
            if starts_and_ends := [first] * (passed % 2) + inner:
                steps = self.pages[number].steps()
                cuts = [*(_split(steps, day) for day in starts_and_ends), len(steps)]
                inside = zip(cuts[::2], cuts[1::2], strict=False)
                yield number, steps, [place for a, b in inside for place in range(a, b)]


def _split(steps: list[_Step], day: int) -> int:
    """Makes a step start on `day`, and returns its place."""
    place = bisect_right(steps, day, key=_day) - 1
    if steps[place][0] == day:
        return place
    steps.insert(place + 1, (day, steps[place][1]))
    return place + 1


def side_by_side(
    timelines: Sequence[Timeline], days: Days = ALL_DAYS
) -> Iterator[tuple[Stretch, list[Spent]]]:
    """`days` in stretches over which no timeline changes, with each timeline's amount."""
    changes = [dict(timeline.steps(days)) for timeline in timelines]
    ends = [last.toordinal() + 1 for _, last in days.stretches]
    current = [NOTHING] * len(timelines)
    for day, following in pairwise(sorted(set(ends).union(*changes))):
        if any(day in own for own in changes):
            current = [own.get(day, was) for own, was in zip(changes, current, strict=True)]
            yield Stretch(date.fromordinal(day), date.fromordinal(following - 1)), current


def highest(timelines: Collection[Timeline]) -> Timeline:
    """For each day, the most that it has spent in any of them."""
    if len(distinct := list(set(timelines))) == 1:
        return distinct[0]
    steps = [(days.first.toordinal(), most(spent)) for days, spent in side_by_side(distinct)]
    pages = _paged([(day, encode(spent)) for day, spent in steps])
    return Timeline(NOTHING, most(spent for _, spent in steps), pages)
