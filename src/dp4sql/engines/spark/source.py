"""Spark as a source: catalogue tables or Parquet, in a given session or one started for a URL."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from dp4sql.algebra.nodes import Node, Row
from dp4sql.engines.cancellation import Cancelled
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.premises import NO_PREMISES, Premises
from dp4sql.engines.snapshot import CURATOR_LOG, Survey
from dp4sql.engines.spark.copies import Copies
from dp4sql.engines.spark.reading import StoredColumn, read, scanned, survey_conditions
from dp4sql.engines.spark.session import Failure, Session, engine_error
from dp4sql.engines.spark.stored import Stored, are_unchanged, close_tables, open_table, read_error
from dp4sql.engines.spark.values import python_value
from dp4sql.engines.spark.views import view_sql
from dp4sql.errors import EngineError, QueryError
from dp4sql.model.schema import Schema, Table
from dp4sql.plan.requirements import Requirement


class SparkSource:
    def __init__(
        self, database: str, schema: Schema, timeout_seconds: float, session: Any = None
    ) -> None:
        self._database = database
        self._session = Session(database, timeout_seconds, session)
        self._latest: SparkSnapshot | None = None

    @contextmanager
    def snapshot(self) -> Iterator["SparkSnapshot"]:
        try:
            if self._latest is None or not self._latest.resume():
                self._forget()
                self._latest = SparkSnapshot(self._session, self._database)
            yield self._latest
        except EngineError:
            self.close()  # The session may be dead, so the next query starts afresh.
            raise
        finally:
            if self._latest:
                self._latest.drop_copies()

    def close(self) -> None:
        self._forget()
        self._session.close()

    def _forget(self) -> None:
        latest, self._latest = self._latest, None
        if latest:
            latest.close()


class SparkSnapshot:
    def __init__(self, session: Session, database: str) -> None:
        self.findings: dict[object, int] = {}
        self._session, self._database = session, database
        self._copies = Copies(session)
        self._stored: dict[str, Stored] = {}
        self._used: dict[str, Stored] = {}
        self._surveys: dict[tuple[str, str], Survey] = {}
        self._is_checked = False
        """Nothing was opened or read since the versions were last compared."""
        self._has_changed = False

    def resume(self) -> bool:
        """Whether another query can rely on what was verified for the earlier ones."""
        if self._has_changed or any(map(self.is_live, self._stored)):
            return False
        self._used = {}
        self._is_checked = are_unchanged(self._session, list(self._stored.values()))
        return self._is_checked

    def is_current(self) -> bool:
        if self._is_checked:
            return True
        versioned = [stored for stored in self._used.values() if stored.version is not None]
        self._has_changed |= not are_unchanged(self._session, versioned)
        return not self._has_changed

    def defers(self, requirement: Requirement) -> bool:
        return False

    def is_live(self, table: str) -> bool:
        return table in self._stored and self._stored[table].version is None

    def prepare(self, view: Node) -> None:
        # Every clamp is written, so that a refusal cannot depend on what a survey found.
        outcome = self._session.attempt(f"DESCRIBE QUERY {self._sql(view, trust_surveys=False)}")
        if not isinstance(outcome, Failure):
            return
        if not outcome.is_analysis and "StackOverflowError" not in outcome.message:
            raise engine_error(outcome)
        CURATOR_LOG.info("Spark refuses a query: %s", outcome.message)
        raise QueryError(
            "Spark cannot run this query", "Simplify it. The curator's log has Spark's reason."
        )

    def run(self, view: Node, premises: Premises = NO_PREMISES) -> list[Row]:
        """The premises need no second check, since a live table is copied once for each query."""
        self._is_checked = False
        rows = self._session.fetch(self._sql(view, trust_surveys=True))
        types = [column.type for column in view.columns]
        return [tuple(map(python_value, row, types)) for row in rows]

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        stored = self._table(table)
        if new := [name for name in columns if (table.name, name) not in self._surveys]:
            self._is_checked = False
            self._survey(table, stored, new)
        return {name: self._surveys[table.name, name] for name in columns}

    def drop_copies(self) -> None:
        with suppress(EngineError, Cancelled):  # What is left goes when the snapshot closes.
            self._copies.drop()

    def close(self) -> None:
        self.drop_copies()
        close_tables(self._session, self._stored.values())

    def _table(self, table: Table) -> Stored:
        if table.name not in self._stored:
            self._is_checked = False
            stored = open_table(self._session, self._database, table)
            is_live = stored.version is None
            self._stored[table.name] = self._copies.of(stored, table) if is_live else stored
        return self._used.setdefault(table.name, self._stored[table.name])

    def _sql(self, view: Node, trust_surveys: bool) -> str:
        column = partial(self._column, trust_surveys)
        return view_sql(view, Tables(lambda table: self._table(table).relation, column))

    def _column(self, trust_surveys: bool, table: Table, name: str) -> str:
        stored = self._table(table)
        found = self._surveys.get((table.name, name)) if trust_surveys else None
        is_clean = found and not (found.unreadable or found.far or found.needs_clamp(table, name))
        return scanned(stored.column(table, name), table, name, bool(is_clean))

    def _survey(self, table: Table, stored: Stored, names: list[str]) -> None:
        items, counts = [], []
        for place, name in enumerate(names):
            column, raw, value = stored.column(table, name), f"raw{place}", f"value{place}"
            items += [f"{column.sql} AS {raw}"]
            items += [f"{read(column, table, name)} AS {value}"]
            conditions = survey_conditions(StoredColumn(raw, column.type), value, table, name)
            counts += ["0" if c == "FALSE" else f"COUNT(IF({c}, 1, NULL))" for c in conditions]
        values = f"SELECT {', '.join(items)} FROM {stored.relation} AS stored"
        rows = self._session.attempt(f"SELECT {', '.join(counts)} FROM ({values}) AS surveyed")
        if isinstance(rows, Failure):
            raise read_error(rows, table)
        numbers = iter(rows[0])
        for name in names:
            self._surveys[table.name, name] = Survey(*(next(numbers) for _ in Survey._fields))
