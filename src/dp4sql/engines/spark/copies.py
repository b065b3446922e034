"""Holds still the rows of a table that has no version, such as a view, for one query."""

import uuid
from collections.abc import Collection
from typing import Any, NamedTuple

from dp4sql.engines.sparing import sparing
from dp4sql.engines.spark.places import identifier
from dp4sql.engines.spark.session import Failure, Session
from dp4sql.engines.spark.stored import Stored, unreadable
from dp4sql.model.schema import Table


class Copies:
    """Each is a local checkpoint. Unlike a cached table, it fails rather than be computed again."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._held: list[_Copy] = []

    def of(self, stored: Stored, table: Table) -> Stored:
        since = len(self._held)

        def copy(names: Collection[str]) -> str:
            self.drop(since)  # Those of earlier tries.
            items = ", ".join(map(identifier, names)) or "1"
            return self._checkpoint(f"SELECT {items} FROM {stored.relation}", table)

        present = dict.fromkeys(filter(None, map(stored.spelling, table.columns)))
        relation, faults = sparing(present, copy)
        return stored._replace(relation=relation, faults=faults)

    def drop(self, since: int = 0) -> None:
        while len(self._held) > since:
            self._session.call(self._held[-1].drop)
            self._held.pop()

    def _checkpoint(self, sql: str, table: Table) -> str:
        name = f"dp4sql_{uuid.uuid4().hex}"

        def work(spark: Any) -> _Copy:
            frame = spark.sql(sql).localCheckpoint(eager=True)
            frame.createTempView(name)
            return _Copy(name, frame)

        if isinstance(made := self._session.call(work), Failure):
            self._session.fetch("SELECT COUNT(*) FROM RANGE(1)")  # Spark itself may be at fault.
            raise unreadable(made, table)
        self._held.append(made)
        return name


class _Copy(NamedTuple):
    name: str
    frame: Any

    def drop(self, spark: Any) -> None:
        spark.catalog.dropTempView(self.name)
        # Spark Connect frees the rows with the frame. A JVM would wait for its garbage collector.
        if hasattr(self.frame, "_jdf"):
            self.frame._jdf.queryExecution().logical().rdd().unpersist(False)
