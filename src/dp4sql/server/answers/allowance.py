"""Keeps one analyst from filling the ledger's disk, which would stop everyone's queries."""

import threading
import time
from collections.abc import Mapping
from pathlib import Path

from dp4sql.ledger.ledger import UNDATED, Analyst, Ledger
from dp4sql.model.periods import Days
from dp4sql.model.policy import Cost, Policy
from dp4sql.server import limits
from dp4sql.server.refusals import Refusal, State

_DAY_SECONDS = 86_400
_ENTRY_BYTES = 500
"""Of an entry's other fields, and its indexes. Each stretch of its days adds as much again."""


class MeteredLedger(Ledger):
    """A budget is no bound here: exact answers are free, and a noisy one can cost next to nothing.

    Only an analyst's own queries and released answers are counted, so a refusal tells nothing new.
    """

    def __init__(self, path: Path, policies: Mapping[str, Policy]) -> None:
        super().__init__(path, policies)
        self._written: dict[str, tuple[float, float]] = {}
        """For each analyst, the bytes that still counted at a time, and that time."""
        self._counting = threading.Lock()
        self._this_thread = threading.local()

    def charge(
        self,
        sql: str,
        params: str | None,
        cost: Mapping[str, Cost],
        analyst: Analyst | None = None,
        fingerprint: str | None = None,
        *,
        days: Mapping[str, Days] = UNDATED,
        most_overruns: int | None = None,
    ) -> int:
        assert analyst
        self._this_thread.name = analyst.key
        if self._count(0) > limits.MAX_DAILY_BYTES:
            raise Refusal(
                State.PAST_LIMIT,
                "your queries and answers have taken too much room in the ledger",
                f"The limit is {limits.MAX_DAILY_BYTES:,} bytes a day, and it frees up steadily. "
                "Nothing was charged. Try later; stored answers can still be fetched.",
            )
        id = super().charge(
            sql, params, cost, analyst, fingerprint, days=days, most_overruns=most_overruns
        )
        stretches = sum(len(own.days.stretches) for own in self.periods(cost, days).values())
        self._count(_ENTRY_BYTES * (1 + stretches) + len(sql.encode()) + len(params or ""))
        return id

    def store_answer(self, id: int, answer: str) -> None:
        super().store_answer(id, answer)
        self._count(len(answer))

    def _count(self, size: int) -> float:
        """Adds to the total of the analyst whom this thread serves, and returns it."""
        with self._counting:
            name, now = self._this_thread.name, time.monotonic()
            total, then = self._written.get(name, (0, now))
            total = max(total - limits.MAX_DAILY_BYTES * (now - then) / _DAY_SECONDS, 0) + size
            self._written[name] = total, now
            return total
