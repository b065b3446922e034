"""A PostgreSQL database, read in one transaction for each query."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from dp4sql.algebra.nodes import Node, Row
from dp4sql.algebra.types import EXACT, Type
from dp4sql.engines.files.cache import Cache
from dp4sql.engines.findings import declarations, recall, remember
from dp4sql.engines.postgres.activity import Activity
from dp4sql.engines.postgres.catalogue import GUARD_FAILED, Catalogue, Earlier
from dp4sql.engines.postgres.constraints import Findings
from dp4sql.engines.postgres.reading import clamped, converted
from dp4sql.engines.postgres.session import Failure, Session
from dp4sql.engines.postgres.statement import Statement
from dp4sql.engines.postgres.version import Version, take_version
from dp4sql.engines.premises import NO_PREMISES, Premises, scanned, tables_of
from dp4sql.engines.snapshot import CURATOR_LOG, Outdated, Survey
from dp4sql.engines.verify import SURVEYED
from dp4sql.model.schema import Kind, Schema, Table, Value
from dp4sql.plan.requirements import Requirement

_SURVEYED_AT_ONCE = 300
SMALL_TABLE = 2**20
"""Bytes. A scan of fewer takes about as long as the rest of a query."""


class PostgresSource:
    def __init__(
        self, url: str, schema: Schema, timeout_seconds: int, cache: Path | None = None
    ) -> None:
        self._url, self._schema, self._timeout = url, schema, timeout_seconds
        self._cache = Cache(cache) if cache else None
        self._activity = Activity(schema, self._cache)
        self._idle: list[PostgresSnapshot] = []
        """The latest of each connection."""

    @contextmanager
    def snapshot(self) -> Iterator["PostgresSnapshot"]:
        session, snapshot = self._begun()
        try:
            version = take_version(session)
            if snapshot is None or not snapshot.resume(version):
                snapshot = PostgresSnapshot(
                    session, self._schema, version, self._cache, self._activity, snapshot
                )
            snapshot.is_changing = self._activity.is_changing(version)
            yield snapshot
        finally:
            session.end()
            self._activity.keep()
            if snapshot:
                snapshot.keep()
            if snapshot and session.is_open:
                self._idle.append(snapshot)
            else:
                session.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop().session.close()

    def _begun(self) -> tuple[Session, "PostgresSnapshot | None"]:
        while self._idle:
            latest = self._idle.pop()
            # The server may have dropped a connection that was idle.
            if latest.session.begin() is None:
                return latest.session, latest
            latest.session.close()
        session = Session(self._url, self._timeout)
        if failure := session.begin():
            error = session.error(failure)
            session.close()
            raise error
        return session, None


class PostgresSnapshot:
    """It serves one transaction after another, for as long as they see the same rows."""

    def __init__(
        self,
        session: Session,
        schema: Schema,
        version: Version,
        cache: Cache | None,
        activity: Activity,
        last: "PostgresSnapshot | None",
    ) -> None:
        self.session, self._schema, self._version = session, schema, version
        self._activity, self.is_changing = activity, False
        self._cache = cache if version.is_exact else None
        self._key = version, [declarations(table) for table in schema.values()]
        is_next = last and version.differs_only_by_commits(last._version)
        self._earlier: Earlier = last._earlier if last and is_next else Earlier({}, {})
        self._catalogue = Catalogue(session, version.search_path, self._earlier)
        known, self._surveys = recall(self._cache, self._key)
        self.findings: dict[object, int] = Findings(known, schema, self._catalogue, self)
        self._kept = len(known)

    def resume(self, version: Version) -> bool:
        """Whether a new transaction can rely on all that the earlier ones found."""
        self._catalogue.forget_locks()
        return version == self._version and version.is_exact and not self._catalogue.live

    def keep(self) -> None:
        is_of_use = not self._catalogue.live and (
            any(self._surveys.values()) or not self.is_changing
        )
        if self._cache and is_of_use and len(self.findings) > self._kept:
            remember(self._cache, self._key, self.findings, self._surveys)
            self._kept = len(self.findings)

    def prepare(self, view: Node) -> None:
        self.sql(view)

    def run(self, view: Node, premises: Premises = NO_PREMISES) -> list[Row]:
        outcome = self.session.attempt(self.sql(view, premises))
        if isinstance(outcome, Failure) and self._may_be_of_new_child(outcome, view):
            outcome = self.session.attempt(self.sql(view, premises, trust_surveys=False))
        if isinstance(outcome, Failure):
            if outcome.state != GUARD_FAILED:
                raise self.session.error(outcome)
            CURATOR_LOG.info("rows broke a bound, or a table was swapped, after verification")
            raise Outdated
        readers = [_reader(column.type) for column in view.columns]
        # A view without columns has a filler.
        return [
            tuple(None if v is None else read(v) for read, v in zip(readers, row, strict=False))
            for row in outcome.rows
        ]

    def sql(self, view: Node, premises: Premises = NO_PREMISES, trust_surveys: bool = True) -> str:
        return self._statement(trust_surveys).of_view(view, premises)

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        self._catalogue.table(table)
        known = self._surveys.setdefault(table.name, {})
        new = [name for name in columns if name not in known]
        for start in range(0, len(new), _SURVEYED_AT_ONCE):
            self._survey(table, new[start : start + _SURVEYED_AT_ONCE])
        return {name: known[name] for name in columns}

    def defers(self, requirement: Requirement) -> bool:
        if not self.is_changing:
            return False
        check, name, columns, _, _ = requirement
        if check in SURVEYED and not self._activity.passed_lately(check, name, columns[0]):
            return False
        tables = (self._schema[name] for name in tables_of(self._schema, requirement))
        return requirement not in self.findings and any(map(self.is_busy, tables))

    def is_busy(self, table: Table) -> bool:
        """Whether a scan would take long, and be out of date by the next query."""
        is_stored = self.is_changing and not self._catalogue.table(table).is_live
        return is_stored and self._catalogue.size(table) > SMALL_TABLE

    def has_any(self, table: Table, name: str, conditions: list[str]) -> bool:
        sql = self._statement().of_search(table, name, conditions)
        return self._catalogue.read(sql, table) != [(False,)]

    def is_live(self, table: str) -> bool:
        return table in self._catalogue.live

    def is_current(self) -> bool:
        """The transaction, its locks and each statement's guard see to that."""
        return True

    def _statement(self, trust_surveys: bool = True) -> Statement:
        return Statement(self._schema, self._catalogue, partial(self._column, trust_surveys))

    def _may_be_of_new_child(self, failure: Failure, view: Node) -> bool:
        """A child attached since the lock is filtered out, but perhaps only after other filters.

        No survey has seen its rows, so an expression could fail on them where clamps are skipped.
        """
        tables = (self._catalogue.table(self._schema[name]) for name in scanned(view))
        is_of_values = failure.state.startswith("22") and failure.state != GUARD_FAILED
        return is_of_values and any(len(t.oids) > 1 and not t.is_live for t in tables)

    def _column(self, trust_surveys: bool, table: Table, name: str) -> str:
        stored, declared = self._catalogue.table(table).column(table, name), table.columns[name]
        is_trusted = trust_surveys and not self.is_live(table.name)
        found = self._surveys.get(table.name, {}).get(name) if is_trusted else None
        value = converted(stored, table, name)
        if found and stored.is_verbatim(declared) and declared.kind is not Kind.TEXT:
            # The planner has indexes and statistics only for a bare column.
            value = value if found.unreadable or found.nulls or found.far else stored.sql
        return (
            value if found and not found.needs_clamp(table, name) else clamped(value, table, name)
        )

    def _survey(self, table: Table, names: list[str]) -> None:
        (row,) = self._catalogue.read(self._statement().of_survey(table, names), table)
        numbers = iter(row)
        for name in names:
            found = self._surveys[table.name][name] = Survey(*islice(numbers, len(Survey._fields)))
            for check, field in SURVEYED.items():
                self._activity.record(check, table.name, name, not getattr(found, field))


def _reader(of: Type) -> Callable[[Any], Value]:
    """The server's own type, a decimal's scale and the sign of a zero can all be one row's."""
    if of.kind is Kind.DECIMAL:
        unit = Decimal(1).scaleb(-of.scale)
        return lambda value: EXACT.quantize(Decimal(value), unit)
    if of.kind is Kind.FLOAT:
        return lambda value: float(value) + 0.0
    return int if of.kind is Kind.INTEGER else lambda value: value
