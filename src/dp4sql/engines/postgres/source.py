"""A PostgreSQL database, read in one transaction for each query."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, NamedTuple

from dp4sql.algebra.nodes import Node, Row
from dp4sql.algebra.types import EXACT, Type
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.postgres.catalogue import Catalogue
from dp4sql.engines.postgres.constraints import Findings
from dp4sql.engines.postgres.reading import clamped, converted, survey_conditions
from dp4sql.engines.postgres.session import Session
from dp4sql.engines.postgres.views import view_sql
from dp4sql.engines.snapshot import Survey
from dp4sql.model.schema import Kind, Schema, Table, Value

_SURVEYED_AT_ONCE = 300
# Every commit, of DDL too, changes the snapshot. Behind a pooler, even the server may change.
# The search path is read before it is replaced by one on which nothing can shadow a built-in.
_VERSION = """
SELECT pg_catalog.current_schemas(false), pg_catalog.pg_current_snapshot(),
  pg_catalog.pg_postmaster_start_time(), pg_catalog.current_database(), CURRENT_USER;
SET LOCAL search_path = pg_catalog, pg_temp"""


class _Verified(NamedTuple):
    version: tuple[object, ...]
    findings: dict[object, int]
    surveys: dict[tuple[str, str], Survey]


class PostgresSource:
    def __init__(self, url: str, schema: Schema, timeout_seconds: int) -> None:
        self._url, self._schema, self._timeout = url, schema, timeout_seconds
        self._idle: list[Session] = []
        self._verified: _Verified | None = None

    @contextmanager
    def snapshot(self) -> Iterator["PostgresSnapshot"]:
        session = self._begun()
        try:
            snapshot = PostgresSnapshot(session, self._schema, self._verified)
            try:
                yield snapshot
            finally:
                self._verified = snapshot.verified()
        finally:
            session.end()
            if session.is_open:
                self._idle.append(session)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _begun(self) -> Session:
        while self._idle:
            # The server may have dropped a connection that was idle.
            if (session := self._idle.pop()).begin() is None:
                return session
            session.close()
        self._verified = None
        session = Session(self._url, self._timeout)
        if failure := session.begin():
            error = session.error(failure)
            session.close()
            raise error
        return session


class PostgresSnapshot:
    def __init__(self, session: Session, schema: Schema, known: _Verified | None) -> None:
        (self._version,) = session.fetch(_VERSION).rows
        if known is None or known.version != self._version:
            known = _Verified(self._version, {}, {})
        self._session, self._catalogue = session, Catalogue(session, self._version[0])
        self._surveys = dict(known.surveys)
        self.findings: dict[object, int] = Findings(known.findings, schema, self._catalogue)

    def prepare(self, view: Node) -> None:
        self.sql(view)

    def run(self, view: Node) -> list[Row]:
        rows = self._session.fetch(self.sql(view)).rows
        readers = [_reader(column.type) for column in view.columns]
        # A view without columns has a filler.
        return [
            tuple(None if v is None else read(v) for read, v in zip(readers, row, strict=False))
            for row in rows
        ]

    def sql(self, view: Node) -> str:
        return view_sql(view, Tables(lambda t: self._catalogue.table(t).relation, self._column))

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        self._catalogue.table(table)
        new = [name for name in columns if (table.name, name) not in self._surveys]
        for start in range(0, len(new), _SURVEYED_AT_ONCE):
            self._survey(table, new[start : start + _SURVEYED_AT_ONCE])
        return {name: self._surveys[table.name, name] for name in columns}

    def is_current(self) -> bool:
        """The transaction and its locks see to that."""
        return True

    def verified(self) -> _Verified | None:
        """What a later transaction on the same snapshot need not find out again."""
        if not all(table.is_versioned for table in self._catalogue.tables.values()):
            return None
        return _Verified(self._version, dict(self.findings), self._surveys)

    def _column(self, table: Table, name: str) -> str:
        stored, declared = self._catalogue.table(table).column(table, name), table.columns[name]
        value, found = converted(stored, table, name), self._surveys.get((table.name, name))
        if found and stored.is_verbatim(declared) and declared.kind is not Kind.TEXT:
            # The planner has indexes and statistics only for a bare column.
            value = value if found.unreadable or found.nulls else stored.sql
        return value if found and not found.out_of_range else clamped(value, table, name)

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
            self._surveys[table.name, name] = Survey(*(next(numbers) for _ in Survey._fields))


def _reader(of: Type) -> Callable[[Any], Value]:
    """The server's own type, a decimal's scale and the sign of a zero can all be one row's."""
    if of.kind is Kind.DECIMAL:
        unit = Decimal(1).scaleb(-of.scale)
        return lambda value: EXACT.quantize(Decimal(value), unit)
    if of.kind is Kind.FLOAT:
        return lambda value: float(value) + 0.0
    return int if of.kind is Kind.INTEGER else lambda value: value
