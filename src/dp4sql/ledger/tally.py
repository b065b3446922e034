"""What an account has spent, under whichever `period` its policy has or comes to have.

A period has spent the sum of the charges that may have read it. No such sum follows from those of
another length: a charge to two days counts once in their month, and twice if the days are added up.
So a charge goes into a timeline for each length, and a new `every` only reads another of them.

A charge's days hold for the time columns that they were proved for. They still hold if more tables
get a time column, since a query that read such a table was charged to all days. For any other
columns, and for a charge without a period, they say nothing, and the charge counts on every day.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from dp4sql.ledger.spent import NOTHING, Spent, most
from dp4sql.ledger.timeline import Timeline, highest
from dp4sql.model.periods import ALL_DAYS, Days, Every, Period


class Calendar(NamedTuple):
    """A `period`, spelt one way whatever the order and case of the file."""

    every: Every
    columns: frozenset[tuple[str, str]]

    @classmethod
    def of(cls, period: Period | None) -> "Calendar | None":
        if period is None:
            return None
        pairs = period.columns.items()
        return cls(period.every, frozenset((t.casefold(), c.casefold()) for t, c in pairs))


@dataclass(frozen=True)
class Tally:
    total: Spent = NOTHING
    """Of all charges, whatever their days."""
    timelines: Mapping[Calendar, Timeline] = field(default_factory=dict)

    def under(self, calendar: Calendar | None) -> Timeline:
        """What each day's period has spent."""
        usable = [
            known
            for known in self.timelines
            if calendar and known.every is calendar.every and known.columns <= calendar.columns
        ]
        if not usable:
            return Timeline(self.total)
        # Each of them is sound. The one with the most columns knows the days of the most charges.
        return self.timelines[max(usable, key=lambda c: (len(c.columns), sorted(c.columns)))]

    def plus(self, amount: Spent, calendar: Calendar | None, days: Days) -> "Tally":
        timelines = dict(self.timelines)
        if calendar and days != ALL_DAYS:
            lengths = (calendar._replace(every=every) for every in Every)
            timelines |= {each: self.under(each) for each in lengths}
        for each, timeline in timelines.items():
            is_dated = calendar and calendar.columns <= each.columns
            timelines[each] = timeline.plus(
                days.whole(each.every) if is_dated else ALL_DAYS, amount
            )
        return Tally(self.total.plus(amount), timelines)


def largest(candidates: Iterable[Tally]) -> Tally:
    """In all, and in each period, the most that any of them has spent."""
    tallies = list(candidates)
    calendars = dict.fromkeys(calendar for tally in tallies for calendar in tally.timelines)
    return Tally(
        most(tally.total for tally in tallies),
        {each: highest([tally.under(each) for tally in tallies]) for each in calendars},
    )
