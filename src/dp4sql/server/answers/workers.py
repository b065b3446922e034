"""Threads that run queries, so that the event loop never waits for one."""

import asyncio
import queue
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from dp4sql.checkpoints import ON_CHECKPOINT
from dp4sql.engines.cancellation import Cancellation, Cancelled, stop_if_cancelled
from dp4sql.engines.isolation.supervisor import Supervisor
from dp4sql.engines.snapshot import Source
from dp4sql.server.limits import Limits
from dp4sql.server.refusals import refusal_for, shutting_down

_T = TypeVar("_T")
_GRACE_SECONDS = 2
"""For a cancelled job to end, before its error leaves without it."""


@dataclass(eq=False)
class _Job:
    user: str
    work: Callable[[Source], Any]
    cancellation: Cancellation
    outcome: "asyncio.Future[Any]"
    is_stuck: bool = False


class _Worker:
    """A source serves one query at a time, so each thread has its own."""

    def __init__(
        self, source: Source, supervisor: Supervisor, report: Callable[..., object]
    ) -> None:
        self.jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._source, self._supervisor, self._report = source, supervisor, report
        # A daemon, since an engine that ignores a cancellation must not keep the process alive.
        self.thread = threading.Thread(target=self._serve, name="dp4sql-worker", daemon=True)
        self.thread.start()

    def _serve(self) -> None:
        ON_CHECKPOINT.set(stop_if_cancelled)
        for job in iter(self.jobs.get, None):
            self._run(job)
            del job  # It holds its answer, which an idle worker would keep in memory.
        self._source.close()

    def _run(self, job: _Job) -> None:
        result = failure = None
        try:
            with self._supervisor.job(), job.cancellation.watching():
                stop_if_cancelled()
                result = job.work(self._source)
        except BaseException as error:
            failure = refusal_for(error)
        with suppress(RuntimeError):  # The loop is closed.
            self._report(self, job, result, failure)


class Workers:
    """Its methods belong to the event loop's thread."""

    def __init__(self, open_source: Callable[[], Source], limits: Limits) -> None:
        self._open_source, self._limits = open_source, limits
        self._loop = asyncio.get_running_loop()
        self._waiting: list[_Job] = []
        self._running: set[_Job] = set()
        self._supervisor = Supervisor(limits.room())
        self._is_draining = False
        self._all: list[_Worker] = []
        # The last one to finish goes first: it has the data loaded and verified.
        try:
            self._idle = [self._hire()]
        except BaseException:
            self._supervisor.close()
            raise

    async def run(self, user: str, work: Callable[[Source], _T], cancellation: Cancellation) -> _T:
        if self._is_draining:
            raise shutting_down()
        job = _Job(user, work, cancellation, self._loop.create_future())
        self._waiting.append(job)
        self._dispatch()
        result: _T = await job.outcome
        return result

    def cancel(self, cancellation: Cancellation, reason: str) -> None:
        cancellation.request(reason)
        for job in [job for job in self._waiting if job.cancellation is cancellation]:
            self._waiting.remove(job)
            _settle(job, None, refusal_for(Cancelled(reason)))
        for job in self._running:
            if job.cancellation is cancellation:
                self._loop.call_later(_GRACE_SECONDS, _give_up, job)

    def drain(self) -> None:
        """What has begun may finish, and nothing else begins."""
        self._is_draining = True
        while self._waiting:
            _settle(self._waiting.pop(), None, shutting_down())

    def close(self) -> None:
        for worker in self._all:
            worker.jobs.put(None)
        for worker in self._idle:
            worker.thread.join()
        self._supervisor.close()

    def _hire(self) -> _Worker:
        def report(*outcome: Any) -> None:
            self._loop.call_soon_threadsafe(self._finish, *outcome)

        self._all.append(_Worker(self._open_source(), self._supervisor, report))
        return self._all[-1]

    def _dispatch(self) -> None:
        """The analyst with the fewest queries running goes first.

        One whose job will not stop gets no other, so that stuck ones do not pile up in an engine.
        """
        stuck = {job.user for job in self._running if job.is_stuck}
        while len(self._running) < self._limits.workers:
            counts = Counter(job.user for job in self._running)
            able = (job for job in self._waiting if job.user not in stuck)
            job = min(able, key=lambda job: counts[job.user], default=None)
            if job is None or counts[job.user] >= self._limits.workers_each:
                return
            self._waiting.remove(job)
            try:
                worker = self._idle.pop() if self._idle else self._hire()
            except Exception as error:
                _settle(job, None, refusal_for(error))
                continue
            self._running.add(job)
            worker.jobs.put(job)

    def _finish(
        self, worker: _Worker, job: _Job, result: object, failure: Exception | None
    ) -> None:
        self._running.remove(job)
        self._idle.append(worker)
        _settle(job, result, failure)
        self._dispatch()


def _give_up(job: _Job) -> None:
    job.is_stuck = True
    _settle(job, None, refusal_for(Cancelled(job.cancellation.reason)))


def _settle(job: _Job, result: object, failure: Exception | None) -> None:
    if job.outcome.done():
        return
    if failure:
        job.outcome.set_exception(failure)
    else:
        job.outcome.set_result(result)
