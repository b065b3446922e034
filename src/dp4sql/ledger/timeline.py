"""What each day has spent, from the first day of the calendar to the last.

Neighbouring days that have spent the same are one step, and steps are kept in pages. A charge opens
only the pages in which its days start or end, and a charge to all days looks at none. Amounts only
grow, so a peak is kept right without reading the steps that a charge leaves alone.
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
_ZERO = encode(NOTHING)

_Step = tuple[int, str]
"""The ordinal of its first day, and its amount. It lasts until the next step."""


@dataclass(frozen=True)
class Page:
    """Amounts stay text until they are needed, which for most is never."""

    first: int
    added: str
    """What each of its days has spent, besides its step's amount."""
    peak: str
    """The most of any step."""
    digest: str
    text: Callable[[], str] = field(compare=False)
    """Its steps. A stored page can be read only in the transaction that found it."""

    def most(self, edges: list[int]) -> Spent:
        """Here and below, `edges` are the days on which a stretch starts and stops, in turn."""
        if edges == [self.first]:
            return decode(self.added).plus(decode(self.peak))
        return most(spent for _, spent in self.steps(edges))

    def steps(self, edges: list[int]) -> Iterator[tuple[int, Spent]]:
        steps, places = self._cut(edges)
        for day, amount in map(steps.__getitem__, places):
            yield day, decode(self.added).plus(decode(amount))

    def plus(self, edges: list[int], amount: Spent) -> list["Page"]:
        if edges == [self.first]:
            return [replace(self, added=encode(decode(self.added).plus(amount)))]
        steps, places = self._cut(edges)
        raised = [decode(steps[place][1]).plus(amount) for place in places]
        for place, spent in zip(places, raised, strict=True):
            steps[place] = steps[place][0], encode(spent)
        return _paged(steps, self.added, most([decode(self.peak), *raised]))

    def _cut(self, edges: list[int]) -> tuple[list[_Step], list[int]]:
        """The steps, with one starting at each edge, and the places of those within a stretch."""
        steps: list[_Step] = list(map(tuple, json.loads(self.text())))
        cuts = []
        for day in edges:
            place = bisect_left(steps, day, key=itemgetter(0))
            if place == len(steps) or steps[place][0] != day:
                steps.insert(place, (day, steps[place - 1][1]))
            cuts.append(place)
        inside = zip(cuts[::2], [*cuts[1::2], len(steps)], strict=False)
        return steps, [place for start, stop in inside for place in range(start, stop)]


def digest_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _paged(steps: Sequence[_Step], added: str, peak: Spent) -> list[Page]:
    """Pages of even length, so that days which come in any order leave none nearly empty."""
    distinct = [next(same) for _, same in groupby(steps, itemgetter(1))]
    if (count := math.ceil(len(distinct) / STEPS_PER_PAGE)) > 1:
        size = math.ceil(len(distinct) / count)
        parts = (distinct[start : start + size] for start in range(0, len(distinct), size))
        return [_page(part, added, most(decode(amount) for _, amount in part)) for part in parts]
    return [_page(distinct, added, peak)]


def _page(steps: Sequence[_Step], added: str, peak: Spent) -> Page:
    text = json.dumps(steps, separators=(",", ":"))
    return Page(steps[0][0], added, encode(peak), digest_of(text), lambda: text)


@dataclass(frozen=True)
class Timeline:
    everywhere: Spent = NOTHING
    """What every day has spent, besides what its page says."""
    peak: Spent = NOTHING
    """The most of any page."""
    pages: tuple[Page, ...] = (_page([(date.min.toordinal(), _ZERO)], _ZERO, NOTHING),)

    def most(self, days: Days) -> Spent:
        """That any one of these days has spent."""
        if days == ALL_DAYS:
            return self.everywhere.plus(self.peak)
        found = [page.most(edges) for page, edges in self._edges(days) if edges]
        return self.everywhere.plus(most(found)) if found else NOTHING

    def steps(self, days: Days) -> Iterator[tuple[int, Spent]]:
        """Each of `days` on which a new amount may start, and that amount."""
        for page, edges in self._edges(days):
            for day, spent in page.steps(edges) if edges else ():
                yield day, self.everywhere.plus(spent)

    def plus(self, days: Days, amount: Spent) -> "Timeline":
        if days == ALL_DAYS:
            return replace(self, everywhere=self.everywhere.plus(amount))
        pages, peaks = [], [self.peak]
        for page, edges in self._edges(days):
            raised = page.plus(edges, amount) if edges else []
            peaks += (each.most([each.first]) for each in raised)
            pages += raised or [page]
        return Timeline(self.everywhere, most(peaks), tuple(pages))

    def _edges(self, days: Days) -> Iterator[tuple[Page, list[int]]]:
        """Each page, with the edges of the part of `days` that lies in it."""
        edges = [n for a, b in days.stretches for n in (a.toordinal(), b.toordinal() + 1)]
        ends = [*(page.first for page in self.pages[1:]), _END]
        for page, end in zip(self.pages, ends, strict=True):
            passed = bisect_right(edges, page.first)
            yield page, [page.first] * (passed % 2) + edges[passed : bisect_left(edges, end)]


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
    peak = most(spent for _, spent in steps)
    pages = _paged([(day, encode(spent)) for day, spent in steps], _ZERO, peak)
    return Timeline(NOTHING, peak, tuple(pages))
