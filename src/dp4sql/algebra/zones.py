"""A named time zone as a table of offsets, which Python and every engine read alike."""

from bisect import bisect_left, bisect_right
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from dp4sql.algebra.expressions import Call, Literal

INVERSES = {"to_local": "to_utc", "to_utc": "to_local"}
"""The operators, of a timestamp and a zone's name."""
EPOCH = datetime(1970, 1, 1)
_SECOND = timedelta(seconds=1)
_FOLLOWED = [(datetime(year, 1, 1) - EPOCH) // _SECOND for year in (1830, 2100)]
"""No zone changes earlier. Later, the last offset holds."""
_STRIDE = 2 * 86_400
"""Shorter than any offset has lasted."""


class Shifts(NamedTuple):
    starts: tuple[datetime, ...]
    seconds: tuple[int, ...]
    """What is added before the first start, and then from each start on."""

    def shifted(self, moment: datetime) -> datetime:
        return moment + self.seconds[bisect_right(self.starts, moment)] * _SECOND

    def extremes(self, low: datetime, high: datetime) -> list[datetime]:
        """The times in this range at which the result can be least or greatest."""
        inside = self.starts[bisect_right(self.starts, low) : bisect_right(self.starts, high)]
        return [low, high, *inside, *(start - timedelta.resolution for start in inside)]


@cache
def shifts(op: str, zone: str) -> Shifts:
    """As in PostgreSQL, a skipped local time has the earlier offset, a repeated one the later."""
    if op == "to_local":
        return _offsets(ZoneInfo(zone))
    starts, offsets = shifts("to_local", zone)
    local = (start + after * _SECOND for start, after in zip(starts, offsets[1:], strict=True))
    return Shifts(tuple(local), tuple(-offset for offset in offsets))


def shifts_of(call: Call) -> Shifts:
    zone = call.args[1]
    assert isinstance(zone, Literal)
    return shifts(call.op, str(zone.value))


def is_near_change(instant: datetime, zone: str) -> bool:
    """Elsewhere, times lie on the same side of it on both clocks."""
    starts, offsets = shifts("to_local", zone)
    changes = zip(starts, offsets, offsets[1:], strict=False)
    return any(abs(instant - start) <= abs(new - old) * _SECOND for start, old, new in changes)


def _offsets(zone: ZoneInfo) -> Shifts:
    """zoneinfo does not list a zone's changes, so they are searched for."""
    epoch = EPOCH.replace(tzinfo=zone)

    def offset(second: int) -> int:
        return (zone.fromutc(epoch + second * _SECOND) - epoch) // _SECOND - second

    first, last = _FOLLOWED
    starts, offsets = [], [offset(first)]
    for end in range(first, last, _STRIDE):
        if offset(end) != offsets[-1]:
            seconds = range(end - _STRIDE, end + 1)
            change = seconds[bisect_left(seconds, True, key=lambda s: offset(s) != offsets[-1])]
            starts.append(EPOCH + change * _SECOND)
            offsets.append(offset(change))
    return Shifts(tuple(starts), tuple(offsets))
