"""A PostgreSQL database, read in one transaction for each query."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from dp4sql.algebra.nodes import Node, Row
from dp4sql.algebra.types import EXACT, Type
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.files.cache import Cache
from dp4sql.engines.findings import declarations, recall, remember
from dp4sql.engines.postgres.catalogue import Catalogue
from dp4sql.engines.postgres.constraints import Findings
from dp4sql.engines.postgres.reading import clamped, converted, survey_conditions
from dp4sql.engines.postgres.session import Session
from dp4sql.engines.postgres.version import Version, take_version
from dp4sql.engines.postgres.views import view_sql
from dp4sql.engines.snapshot import Survey
from dp4sql.model.schema import Kind, Schema, Table, Value

_SURVEYED_AT_ONCE = 300


class PostgresSource:
    def __init__(
        self, url: str, schema: Schema, timeout_seconds: int, cache: Path | None = None
    ) -> None:
        self._url, self._schema, self._timeout = url, schema, timeout_seconds
        self._cache = Cache(cache) if cache else None
        self._idle: list[PostgresSnapshot] = []
        """The latest of each connection."""

    @contextmanager
    def snapshot(self) -> Iterator["PostgresSnapshot"]:
        session, snapshot = self._begun()
        try:
            version = take_version(session)
            if snapshot is None or not snapshot.resume(version):
                snapshot = PostgresSnapshot(session, self._schema, version, self._cache)
            yield snapshot
        finally:
            session.end()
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
        self, session: Session, schema: Schema, version: Version, cache: Cache | None
    ) -> None:
        self.session, self._version = session, version
        self._cache = cache if version.is_exact else None
        self._key = version, [declarations(table) for table in schema.values()]
        self._catalogue = Catalogue(session, version.search_path)
        known, self._surveys = recall(self._cache, self._key)
        self.findings: dict[object, int] = Findings(known, schema, self._catalogue)
        self._kept = len(known)

    def resume(self, version: Version) -> bool:
        """Whether a new transaction can rely on all that the earlier ones found."""
        self._catalogue.forget_locks()
        return version == self._version and version.is_exact and self._catalogue.is_versioned

    def keep(self) -> None:
        if self._cache and self._catalogue.is_versioned and len(self.findings) > self._kept:
            remember(self._cache, self._key, self.findings, self._surveys)
            self._kept = len(self.findings)

    def prepare(self, view: Node) -> None:
        self.sql(view)

    def run(self, view: Node) -> list[Row]:
        rows = self.session.fetch(self.sql(view)).rows
        readers = [_reader(column.type) for column in view.columns]
        # A view without columns has a filler.
        return [
            tuple(None if v is None else read(v) for read, v in zip(readers, row, strict=False))
            for row in rows
        ]

    def sql(self, view: Node) -> str:
        tables = Tables(lambda table: self._catalogue.table(table).relation, self._column)
        return view_sql(view, tables, self._is_indexed)

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        self._catalogue.table(table)
        known = self._surveys.setdefault(table.name, {})
        new = [name for name in columns if name not in known]
        for start in range(0, len(new), _SURVEYED_AT_ONCE):
            self._survey(table, new[start : start + _SURVEYED_AT_ONCE])
        return {name: known[name] for name in columns}

    def is_current(self) -> bool:
        """The transaction and its locks see to that."""
        return True

    def _column(self, table: Table, name: str) -> str:
        stored, declared = self._catalogue.table(table).column(table, name), table.columns[name]
        value, found = converted(stored, table, name), self._surveys.get(table.name, {}).get(name)
        if found and stored.is_verbatim(declared) and declared.kind is not Kind.TEXT:
            # The planner has indexes and statistics only for a bare column.
            value = value if found.unreadable or found.nulls else stored.sql
        return value if found and not found.out_of_range else clamped(value, table, name)

    def _is_indexed(self, table: Table, name: str) -> bool:
        stored, declared = self._catalogue.table(table), table.columns[name]
        column = stored.column(table, name)
        is_bare = declared.kind is Kind.INTEGER and column.is_verbatim(declared)
        return is_bare and column.leads_index and len(stored.oids) == 1

    def _survey(self, table: Table, names: list[str]) -> None:
        stored = self._catalogue.table(table)
        counts = ", ".join(
            "0" if condition == "FALSE" else f"COUNT(*) FILTER (WHERE {condition})"
            for name in names
            for condition in survey_conditions(stored.column(table, name), table, name)
        )
        (row,) = self._catalogue.read(f"SELECT {counts} FROM {stored.relation} AS stored", table)
        numbers = iter(row)
        for name in names:
            self._surveys[table.name][name] = Survey(*(next(numbers) for _ in Survey._fields))


def _reader(of: Type) -> Callable[[Any], Value]:
    """The server's own type, a decimal's scale and the sign of a zero can all be one row's."""
    if of.kind is Kind.DECIMAL:
        unit = Decimal(1).scaleb(-of.scale)
        return lambda value: EXACT.quantize(Decimal(value), unit)
    if of.kind is Kind.FLOAT:
        return lambda value: float(value) + 0.0
    return int if of.kind is Kind.INTEGER else lambda value: value
