"""Under a reply time, keeps the clock from telling an analyst what a query read.

All that a reply's time can then show is that the query overran, and the ledger counts those.
"""

import asyncio
import threading
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from dp4sql.engines.cancellation import Cancellation, Cancelled
from dp4sql.engines.snapshot import CURATOR_LOG, Source
from dp4sql.errors import ConfigError, DataError
from dp4sql.ledger.ledger import UNDATED, Analyst, Ledger
from dp4sql.model.periods import Days
from dp4sql.model.policy import Cost
from dp4sql.server.answers.allowance import MeteredLedger
from dp4sql.server.answers.workers import Workers
from dp4sql.server.limits import Limits
from dp4sql.server.refusals import Refusal, State

_T = TypeVar("_T")
_STEP_SECONDS = 0.25
"""The time that stopping a query takes depends on its data, so it is rounded up to these."""
_LATE = "it was not ready at the reply time"


class _Hold:
    """Settles the race between a worker's charge and the reply time."""

    def __init__(self, most_overruns: int) -> None:
        self.most_overruns = most_overruns
        self._lock = threading.Lock()
        self._is_over = self._is_charging = False
        self.is_charged = False
        """The worker sets it once the charge is on disk."""

    def begin_charge(self) -> None:
        with self._lock:
            if self._is_over:
                raise Cancelled(_LATE)
            self._is_charging = True

    def end(self) -> bool:
        """Whether the query may have been charged. If not, it never will be."""
        with self._lock:
            self._is_over = True
            return self._is_charging


_hold: ContextVar[_Hold | None] = ContextVar("hold", default=None)


class PacedLedger(MeteredLedger):
    """Private data is read only past a charge, and this charges for it only within a hold."""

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
        if hold := _hold.get():
            hold.begin_charge()
            most_overruns = hold.most_overruns
        elif fingerprint is not None:  # Only an exact answer has none.
            raise DataError("a query's plan changed with the public data, and is no longer exact")
        id = super().charge(
            sql, params, cost, analyst, fingerprint, days=days, most_overruns=most_overruns
        )
        if hold:
            hold.is_charged = True
        return id

    def raise_charge(
        self,
        id: int,
        total: Mapping[str, Cost],
        analyst: Analyst | None = None,
        *,
        days: Mapping[str, Days] = UNDATED,
    ) -> None:
        """Past the reply time it would buy nothing."""
        hold = _hold.get()
        assert hold, "the first charge was made in one"
        hold.begin_charge()
        super().raise_charge(id, total, analyst, days=days)


class Pacer:
    """For all of one analyst's connections. Its methods belong to the event loop's thread."""

    def __init__(self, analyst: Analyst, limits: Limits, workers: Workers, ledger: Ledger) -> None:
        assert limits.reply_seconds
        self._analyst, self._workers, self._ledger = analyst, workers, ledger
        self._limits, self._seconds = limits, limits.reply_seconds
        self._loop, self._lock = asyncio.get_running_loop(), asyncio.Lock()
        self._due = 0.0
        self._cancellation = Cancellation()
        self.settling: asyncio.Task[None] | None = None
        """What follows the latest held reply. The next statement waits for it."""

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """One statement at a time, or one could sense the load of another."""
        async with self._lock:
            if self.settling:
                await asyncio.wait([self.settling])
                self.settling = None
            self._due = self._loop.time() + self._seconds
            yield

    async def hold(self, work: Callable[[Source], _T]) -> _T:
        """Returns or raises at the reply time of this turn. No client can cancel the work."""
        hold, self._cancellation = _Hold(self._limits.overruns), Cancellation()

        def held(source: Source) -> _T:
            token = _hold.set(hold)
            try:
                return work(source)
            finally:
                _hold.reset(token)

        job = asyncio.create_task(self._workers.run(self._analyst.name, held, self._cancellation))
        try:
            await self._until_due()
        finally:
            may_be_charged, is_ready = hold.end(), job.done()
            if may_be_charged and not is_ready:
                self.stop(_LATE)
            self.settling = asyncio.create_task(self._settle(job, hold, is_ready))
        if is_ready:
            return job.result()
        hint = (
            f"It stays charged, and after {self._limits.overruns} of these you are suspended. "
            "Simplify it, or ask the curator for a longer reply time."
            if may_be_charged
            else "Nothing was charged. The server was busy, or loading the data. Send it again."
        )
        raise Refusal(State.CANCELLED, f"the query was stopped: {_LATE}, {self._seconds:g} s", hint)

    def stop(self, reason: str) -> None:
        self._workers.cancel(self._cancellation, reason)

    async def _until_due(self) -> None:
        """By a thread whose wait begins before the work does.

        The event loop would begin its own wait anew when the work ends, and the kernel lets a wait
        run over by a thousandth of its length. That would tell when the work ended.
        """
        due = asyncio.Event()
        seconds = self._due - self._loop.time()
        timer = threading.Timer(seconds, self._loop.call_soon_threadsafe, [due.set])
        timer.start()
        try:
            await due.wait()
        finally:
            timer.cancel()

    async def _settle(self, job: "asyncio.Task[Any]", hold: _Hold, is_ready: bool) -> None:
        # Before its charge a query only loads and verifies. Were that stopped at the reply time,
        # data that is slow to load would never be answered from.
        timer = self._loop.call_later(self._limits.query_seconds, self.stop, _LATE)
        while not job.done():
            await asyncio.sleep(_STEP_SECONDS)
        timer.cancel()
        error = job.exception()
        # A price that cannot be paid follows from released numbers, so it tells nothing more.
        is_unpaid = isinstance(error, Refusal) and error.state is State.NO_BUDGET
        has_failed = error is not None and not is_unpaid
        if hold.is_charged:
            await asyncio.to_thread(self._record, is_ready and not has_failed)

    def _record(self, is_answered: bool) -> None:
        try:
            if is_answered:
                self._ledger.clear_overrun(self._analyst)
                return
            overruns, is_suspended = self._ledger.standing(self._analyst)
        except ConfigError as error:
            CURATOR_LOG.warning("%s", error)
            return
        name = self._analyst.name
        lift = f", and is suspended until `dp4sql analyst resume {name}`" if is_suspended else ""
        CURATOR_LOG.warning("analyst %s has had overrun %d%s", name, overruns, lift)
