"""The Python interface."""

import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, Self

from dp4sql.config.loader import Config, load_config
from dp4sql.display.explanation import Explanation
from dp4sql.engines.isolation.supervisor import Supervisor
from dp4sql.engines.snapshot import Source
from dp4sql.engines.sources import open_source
from dp4sql.errors import Error, QueryError
from dp4sql.ledger.ledger import Ledger
from dp4sql.ledger.reports import budget_report, entry_report
from dp4sql.plan.options import Number, Switch, read_options
from dp4sql.plan.reports.explain import explain
from dp4sql.release.path import Request
from dp4sql.release.result import Result
from dp4sql.release.stored import recall
from dp4sql.sql.parameters import Params


def connect(
    config: str | os.PathLike[str] = "dp4sql.yaml",
    *,
    tables: Mapping[str, Any] | None = None,
    spark: Any = None,
) -> "Database":
    """`tables` has pandas, Polars or Arrow tables by name. They are copied now.

    `spark` is a session to read the tables through. It is left running.
    """
    return Database(load_config(config), tables=tables, spark=spark)


class Database:
    """Made by `connect`. Threads may share one: it answers them in turn."""

    def __init__(
        self, config: Config, *, tables: Mapping[str, Any] | None = None, spark: Any = None
    ) -> None:
        self._config = config
        self._lock = threading.RLock()
        # Only a DuckDB in a process of its own can be stopped at any moment.
        self._supervisor = Supervisor(statement_seconds=config.timeout) if config.timeout else None
        self._source: Source | None = open_source(
            config.database,
            config.model.tables,
            timeout=config.timeout,
            spark=spark,
            frames=tables,
            cache=config.cache,
        )
        # A damaged ledger is reported at once. A missing one waits: `explain` has no use for it.
        self._opened_ledger = self._open_ledger() if config.ledger.exists() else None

    def query(
        self,
        sql: str,
        epsilon: Number = None,
        params: Params = None,
        *,
        within: Number = None,
        confidence: Number = None,
        clip: Switch = None,
        nonnegative: Switch = False,
        remainder: Switch = False,
        reuse: Switch = False,
        dialect: str | None = None,
    ) -> Result:
        """Answers the query: at `epsilon`, to ±`within`, or else at each policy's own ε."""
        options = read_options(
            epsilon=epsilon,
            within=within,
            confidence=confidence,
            clip=clip,
            nonnegative=nonnegative,
            remainder=remainder,
            dialect=dialect,
            reuse=reuse,
        )
        with self._turn() as source:
            return Request(self._config.model, source, sql, params, options).release(self._ledger)

    def explain(
        self,
        sql: str,
        epsilon: Number = None,
        params: Params = None,
        *,
        within: Number = None,
        confidence: Number = None,
        clip: Switch = None,
        nonnegative: Switch = False,
        remainder: Switch = False,
        dialect: str | None = None,
    ) -> Explanation:
        """What the query would cost, how noisy it would be, and why. It is free."""
        options = read_options(
            epsilon=epsilon,
            within=within,
            confidence=confidence,
            clip=clip,
            nonnegative=nonnegative,
            remainder=remainder,
            dialect=dialect,
        )
        with self._turn() as source:
            plan = Request(self._config.model, source, sql, params, options).plan()
        return Explanation(explain(plan))

    def budget(self) -> dict[str, dict[str, Any]]:
        with self._turn():
            statements = self._ledger.statements()
        return {policy: budget_report(statement) for policy, statement in statements.items()}

    def history(self, limit: int | None = None) -> list[dict[str, Any]]:
        """The queries that were run, oldest first; with `limit`, only the latest."""
        if limit is not None and (type(limit) is not int or limit < 0):
            raise QueryError("limit must be a whole number, 0 or more", "Leave it out to get all.")
        with self._turn():
            return [entry_report(entry) for entry in self._ledger.history(limit)]

    def recall(self, id: int) -> Result:
        """The answer that an earlier query got, noise and all. It is free."""
        with self._turn():
            return recall(self._ledger, id)

    def close(self) -> None:
        with self._lock:
            for part in (self._source, self._supervisor, self._opened_ledger):
                if part:
                    part.close()
            self._source = self._opened_ledger = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _turn(self) -> Iterator[Source]:
        with self._lock, self._supervisor.job() if self._supervisor else nullcontext():
            if self._source is None:
                raise Error("this connection is closed\n  Call dp4sql.connect again.")
            yield self._source

    @property
    def _ledger(self) -> Ledger:
        self._opened_ledger = self._opened_ledger or self._open_ledger()
        return self._opened_ledger

    def _open_ledger(self) -> Ledger:
        return Ledger(self._config.ledger, self._config.model.policies)
