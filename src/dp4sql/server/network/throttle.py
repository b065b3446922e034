"""Slows down the guessing of passwords, and never locks anyone out."""

import ipaddress
import time
from collections import OrderedDict

_FREE_FAILURES = 2
_FIRST_DELAY, LONGEST_DELAY = 0.25, 4.0
_MEMORY_SECONDS = 600
_MOST_KEPT = 10_000
_NAMES_SHARE = 10
"""Failures under any names from one address that weigh as one failure under a given name."""


def origin(address: str) -> str:
    """Whoever has one IPv6 address has the rest of its /64 too."""
    if ":" not in address:
        return address
    return str(ipaddress.ip_network(f"{address.partition('%')[0]}/64", strict=False))


class Throttle:
    """Counts by address, so that failures elsewhere cost an analyst nothing."""

    def __init__(self) -> None:
        self._failures: OrderedDict[tuple[str, str | None], tuple[int, float]] = OrderedDict()

    def delay(self, address: str, name: str, has_failed: bool) -> float:
        """Seconds to hold back the verdict.

        They rest on earlier attempts alone. Otherwise a guesser would know a wrong password by
        the wait, and skip it.
        """
        now = time.monotonic()
        keys = (address, name.casefold()), (address, None)
        by_name, by_address = counts = [self._count(key, now) for key in keys]
        if has_failed:
            for key, count in zip(keys, counts, strict=True):
                self._failures[key] = count + 1, now
                self._failures.move_to_end(key)
            while len(self._failures) > _MOST_KEPT:
                self._failures.popitem(last=False)
        excess = max(by_name, by_address // _NAMES_SHARE) - _FREE_FAILURES
        return 0 if excess < 0 else min(_FIRST_DELAY * 2.0 ** min(excess, 16), LONGEST_DELAY)

    def _count(self, key: tuple[str, str | None], now: float) -> int:
        count, latest = self._failures.get(key, (0, now))
        return count if now - latest < _MEMORY_SECONDS else 0
