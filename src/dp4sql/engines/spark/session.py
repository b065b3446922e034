"""Sends statements to Spark within a time limit, and keeps its messages from getting out."""

import logging
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from dp4sql.engines.cancellation import interruptible
from dp4sql.engines.snapshot import CURATOR_LOG
from dp4sql.engines.spark.launch import Lease, lease
from dp4sql.errors import ConfigError, EngineError

_T = TypeVar("_T")
_THREAD = "dp4sql-spark"
_LOGGERS = ("SQLQueryContextLogger", "DataFrameQueryContextLogger")
_LEAST_START = 120
"""Seconds for a JVM to start, which a short `timeout:` is not meant to cover."""
_CANCEL_EVERY = 0.5


class Failure(NamedTuple):
    message: str
    """It may quote data."""
    is_analysis: bool
    """Spark refused the statement before reading a row."""


class Session:
    def __init__(self, url: str, timeout_seconds: float, given: Any = None) -> None:
        self._url, self._timeout, self._given = url, timeout_seconds, given
        self._lease: Lease | None = None

    def attempt(self, sql: str) -> list[tuple[Any, ...]] | Failure:
        return self.call(lambda spark: list(map(tuple, spark.sql(sql).collect())))

    def call(self, work: Callable[[Any], _T]) -> _T | Failure:
        """`work` is given the Spark session."""
        spark, tag = self._spark(), f"dp4sql-{uuid.uuid4().hex}"

        def tagged() -> _T:
            spark.addTag(tag)  # It holds for this thread alone.
            return work(spark)

        # Only Spark Connect honours a tag from another thread.
        cancel = spark.interruptAll if self._lease else partial(spark.interruptTag, tag)
        with interruptible(cancel):
            return self._within(self._timeout, tagged, cancel)

    def fetch(self, sql: str) -> list[tuple[Any, ...]]:
        if isinstance(rows := self.attempt(sql), Failure):
            raise engine_error(rows)
        return rows

    def close(self) -> None:
        """A session that was handed in is left running."""
        held, self._lease = self._lease, None
        if held:
            with suppress(EngineError):
                self._within(self._timeout, held.release, lambda: None)

    def _spark(self) -> Any:
        _silence_pyspark()
        if self._given is not None:
            return self._given
        if self._lease is None:
            seconds = max(self._timeout, _LEAST_START)
            started = self._within(seconds, partial(lease, self._url), lambda: None)
            if isinstance(started, Failure):
                CURATOR_LOG.info("cannot start Spark: %s", started.message)
                raise EngineError("cannot start or reach Spark; the curator's log has the details")
            if isinstance(started, str):
                raise ConfigError(started)
            self._lease = started
        return self._lease.session

    def _within(
        self, seconds: float, work: Callable[[], _T], cancel: Callable[[], object]
    ) -> _T | Failure:
        """Works in another thread, since a call to a dead server may never return."""
        outcome: list[_T | Failure] = []
        done = threading.Event()

        def run() -> None:
            try:
                outcome.append(work())
            except Exception as error:
                outcome.append(self._failure(error))
            finally:
                done.set()

        def stop() -> None:
            # A statement can start another job after its first one was cancelled.
            with suppress(Exception):
                while not done.is_set():
                    cancel()
                    done.wait(_CANCEL_EVERY)

        threading.Thread(target=run, name=_THREAD, daemon=True).start()
        try:
            if done.wait(seconds):
                return outcome[0]
        finally:
            if not done.is_set():
                threading.Thread(target=stop, name=_THREAD, daemon=True).start()
        raise EngineError(
            f"Spark did not answer within the timeout of {seconds:g} s\n"
            "  The curator can allow more with `timeout:`."
        )

    def _failure(self, error: Exception) -> Failure:
        message = type(error).__name__
        with suppress(Exception):  # The text is fetched from a JVM that may be gone.
            message = f"{message}: {error}"
        for parameter in self._url.split(";")[1:]:
            if secret := parameter.partition("=")[2]:
                message = message.replace(secret, "…")
        kinds = {kind.__name__ for kind in type(error).__mro__}
        return Failure(message, "AnalysisException" in kinds)


def engine_error(failure: Failure) -> EngineError:
    CURATOR_LOG.info("engine failure: %s", failure.message)
    return EngineError("the engine failed; the curator's log has the details")


def _is_not_ours(record: logging.LogRecord) -> bool:
    return threading.current_thread().name != _THREAD


def _silence_pyspark() -> None:
    """pyspark prints a failed statement's message, which can quote a row."""
    try:
        from pyspark.logger import PySparkLogger
    except ImportError:
        raise ConfigError(
            "a Spark database needs pyspark 4\n  Install DP4SQL with its `spark` extra."
        ) from None
    for name in _LOGGERS:
        PySparkLogger.getLogger(name).addFilter(_is_not_ours)
