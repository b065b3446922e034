"""Tells a database that is being written to from one that stands still.

It only decides whether a scan is worth its time. No bound rests on it, or on the clock.
"""

import time

from dp4sql.engines.files.cache import Cache
from dp4sql.engines.findings import declarations
from dp4sql.engines.postgres.version import Version
from dp4sql.model.schema import Schema

QUIET_SECONDS = 10
"""A version that has stood this long is likely to outlast a scan."""
RECHECK_SECONDS = 3600
_SUBJECT = "activity"


class Activity:
    def __init__(self, schema: Schema, cache: Cache | None) -> None:
        self._cache, self._key = cache, [declarations(table) for table in schema.values()]
        kept = cache and cache.get(_SUBJECT, self._key)
        self._version: str | None
        self._since: float
        self._passed: dict[str, float]
        self._version, self._since, self._passed = kept or (None, 0, {})
        self._is_first, self._is_kept = True, True

    def is_changing(self, version: Version) -> bool:
        """A database that was never seen before is taken to stand still."""
        if (seen := ascii(version)) != self._version:
            self._version, self._since = seen, time.time() if self._version else 0
            self._is_kept &= not self._is_first
        self._is_first = False
        return not version.is_exact or _is_within(QUIET_SECONDS, self._since)

    def record(self, check: str, table: str, column: str, has_passed: bool) -> None:
        self._passed[ascii((check, table, column))] = time.time() if has_passed else 0
        self._is_kept = False

    def passed_lately(self, check: str, table: str, column: str) -> bool:
        return _is_within(RECHECK_SECONDS, self._passed.get(ascii((check, table, column)), 0))

    def keep(self) -> None:
        """For later processes."""
        if self._cache and not self._is_kept:
            self._cache.put(_SUBJECT, self._key, (self._version, self._since, self._passed))
            self._is_kept = True


def _is_within(seconds: int, start: float) -> bool:
    return 0 <= time.time() - start < seconds
