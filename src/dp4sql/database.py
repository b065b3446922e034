"""The Python interface."""

import json
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

from dp4sql.config.loader import Config, load_config
from dp4sql.display.explanation import Explanation
from dp4sql.engines.snapshot import Source
from dp4sql.engines.sources import open_source
from dp4sql.errors import Error, QueryError
from dp4sql.ledger.ledger import Ledger
from dp4sql.plan.budget_split import Epsilon
from dp4sql.plan.explain import explain
from dp4sql.release.path import Request
from dp4sql.release.result import Result, as_floats, load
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

    def query(self, sql: str, epsilon: Epsilon = None, params: Params = None) -> Result:
        """Answers the query, at `epsilon` or else at each policy's own."""
        with self._turn() as source:
            return Request(self._config.model, source, sql, epsilon, params).release(self._ledger)

    def explain(self, sql: str, epsilon: Epsilon = None, params: Params = None) -> Explanation:
        """What the query would cost, how noisy it would be, and why. It is free."""
        with self._turn() as source:
            return Explanation(
                explain(Request(self._config.model, source, sql, epsilon, params).plan())
            )

    def budget(self) -> dict[str, dict[str, float]]:
        with self._turn():
            balances = self._ledger.balances()
        return {
            policy: as_floats({"total": b.total, "spent": b.spent, "remaining": b.remaining})
            for policy, b in balances.items()
        }

    def history(self, limit: int | None = None) -> list[dict[str, Any]]:
        """The queries that were run, oldest first; with `limit`, only the latest."""
        if limit is not None and (type(limit) is not int or limit < 0):
            raise QueryError("limit must be a whole number, 0 or more", "Leave it out to get all.")
        with self._turn():
            entries = self._ledger.history(limit)
        return [
            {
                "id": entry.id,
                "time": entry.time.isoformat(timespec="seconds"),
                "sql": entry.sql,
                "params": entry.params and json.loads(entry.params),
                "cost": as_floats(entry.cost),
                "answered": entry.answered,
            }
            for entry in entries
        ]

    def recall(self, id: int) -> Result:
        """The answer that an earlier query got, noise and all. It is free."""
        with self._turn():
            entry = self._ledger.entry(id) if type(id) is int else None
            stored = self._ledger.answer(id) if entry else None
        if entry is None:
            raise QueryError(f"there is no query {id!r} in the history", "`history` lists them.")
        if stored is None:
            raise QueryError(
                f"query {id} has no answer", "It is still running, or failed after its charge."
            )
        return load(stored, entry.cost, id)

    def close(self) -> None:
        with self._lock:
            for part in (self._source, self._opened_ledger):
                if part:
                    part.close()
            self._source = self._opened_ledger = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _turn(self) -> Iterator[Source]:
        with self._lock:
            if self._source is None:
                raise Error("this connection is closed\n  Call dp4sql.connect again.")
            yield self._source

    @property
    def _ledger(self) -> Ledger:
        self._opened_ledger = self._opened_ledger or self._open_ledger()
        return self._opened_ledger

    def _open_ledger(self) -> Ledger:
        return Ledger(self._config.ledger, self._config.model.policies)
