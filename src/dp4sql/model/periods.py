"""Periods of time, for budgets that hold for each day, week, month or year. All are in UTC."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

_MOST_NAMED = 3


class Every(StrEnum):
    DAY = "day"
    WEEK = "week"
    """From Monday to Sunday."""
    MONTH = "month"
    YEAR = "year"

    def first_day(self, day: date) -> date:
        """Of the period that holds `day`."""
        if self is Every.WEEK:
            return day - timedelta(day.weekday())
        if self is Every.YEAR:
            return day.replace(month=1, day=1)
        return day.replace(day=1) if self is Every.MONTH else day

    def last_day(self, day: date) -> date:
        longest = {Every.DAY: 1, Every.WEEK: 7, Every.MONTH: 31, Every.YEAR: 366}[self]
        first = self.first_day(day)
        if (date.max - first).days < longest:
            return date.max
        return self.first_day(first + timedelta(longest)) - timedelta(1)


@dataclass(frozen=True)
class Period:
    """A policy's `period`."""

    every: Every
    columns: Mapping[str, str]
    """By table: the column whose time gives a row, and the rows below it, their period."""
    line: int = field(default=0, compare=False)


class Stretch(NamedTuple):
    """Both days are included. `date.min` and `date.max` stand for no end."""

    first: date
    last: date

    @property
    def ends(self) -> list[str | None]:
        """As ISO text, or None for no end."""
        ends = zip(self, (date.min, date.max), strict=True)
        return [None if day == no_end else day.isoformat() for day, no_end in ends]


@dataclass(frozen=True)
class Days:
    """A set of days, as stretches in order that neither overlap nor touch."""

    stretches: tuple[Stretch, ...] = ()

    @classmethod
    def of(cls, stretches: Iterable[tuple[date, date]]) -> "Days":
        merged: list[Stretch] = []
        for first, last in sorted(pair for pair in stretches if pair[0] <= pair[1]):
            if merged and (first - merged[-1].last).days <= 1:
                merged[-1] = Stretch(merged[-1].first, max(last, merged[-1].last))
            else:
                merged.append(Stretch(first, last))
        return cls(tuple(merged))

    def __or__(self, other: "Days") -> "Days":
        return Days.of(self.stretches + other.stretches)

    def __and__(self, other: "Days") -> "Days":
        pairs = ((a, b) for a in self.stretches for b in other.stretches)
        return Days.of((max(a.first, b.first), min(a.last, b.last)) for a, b in pairs)

    def __contains__(self, day: date) -> bool:
        return any(first <= day <= last for first, last in self.stretches)

    def whole(self, every: Every) -> "Days":
        """All days of the periods that these touch."""
        return Days.of((every.first_day(a), every.last_day(b)) for a, b in self.stretches)

    def is_one(self, every: Every) -> bool:
        """Whether they lie within one period."""
        return len({every.first_day(day) for stretch in self.stretches for day in stretch}) <= 1


ALL_DAYS = Days((Stretch(date.min, date.max),))


class Periods(NamedTuple):
    """Whole periods, as they are reported."""

    every: Every
    days: Days

    def to_dict(self) -> dict[str, Any]:
        return {"every": str(self.every), "days": [each.ends for each in self.days.stretches]}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Periods":
        pairs = (
            (date.fromisoformat(a) if a else date.min, date.fromisoformat(b) if b else date.max)
            for a, b in plain["days"]
        )
        return cls(Every(plain["every"]), Days.of(pairs))

    def __str__(self) -> str:
        named = [self._named(*stretch) for stretch in self.days.stretches[:_MOST_NAMED]]
        if others := self.days.stretches[_MOST_NAMED:]:
            named.append(f"some of {self._named(others[0].first, others[-1].last)}")
        return " and ".join(named) or f"no {self.every}"

    def _named(self, first: date, last: date) -> str:
        """A week is named by its Monday."""
        length = {Every.MONTH: len("2000-01"), Every.YEAR: len("2000")}.get(self.every)
        start, end = (self.every.first_day(day).isoformat()[:length] for day in (first, last))
        if self.every is Every.WEEK:
            start, end = f"the week of {start}", f"the week of {end}"
        if first == date.min:
            return f"all {self.every}s" + f" up to {end}" * (last != date.max)
        if last == date.max:
            return f"all {self.every}s from {start}"
        return start if start == end else f"{start} to {end}"
