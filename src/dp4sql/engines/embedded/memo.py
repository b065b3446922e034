"""What one snapshot takes from the cache, and leaves there for later processes."""

from collections.abc import Callable

from dp4sql.engines.embedded.layout import Layout
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.embedded.stored import Stored, described
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.files.cache import Cache
from dp4sql.engines.files.columnar import parquet_sql
from dp4sql.engines.findings import FINDINGS, Surveys, declarations, recall, remember
from dp4sql.engines.snapshot import Survey
from dp4sql.model.schema import Schema, Table


class Memo:
    def __init__(
        self,
        cache: Cache | None,
        session: Session,
        layout: Layout,
        schema: Schema,
        is_current: Callable[[], bool],
    ) -> None:
        self._cache, self._session, self._layout = cache, session, layout
        self._schema, self._is_current = schema, is_current
        self._version = layout, [declarations(table) for table in schema.values()]

    def table(self, table: Table) -> Stored | None:
        file = self._session.scratch / f"{list(self._schema).index(table.name)}.parquet"
        if self._cache is None:
            return None
        notes = self._cache.get(_subject(table), self._version_of(table), file)
        if notes is None:
            return None
        stored = described(self._session, parquet_sql(file), table)
        stored.surveys = {name: Survey(*counts) for name, counts in notes.items()}
        return stored

    def keep_table(self, stored: Stored) -> None:
        is_whole = len(stored.columns) == len(stored.table.columns)
        if not (is_whole and self._cache and self._is_current() and self._cache.is_writable()):
            return
        table, file = stored.table, self._session.scratch / "kept.parquet"
        outcome = self._session.attempt(f"COPY {stored.relation} TO {quoted(str(file))}")
        if not isinstance(outcome, str):
            self._cache.put(_subject(table), self._version_of(table), stored.surveys, file)
        file.unlink(missing_ok=True)

    def findings(self) -> tuple[dict[object, int], Surveys]:
        return recall(self._cache, self._version)

    def keep_findings(self, findings: dict[object, int], surveys: Surveys) -> None:
        if self._cache and self._is_current():
            remember(self._cache, self._version, findings, surveys)
            self._cache.keep_only([FINDINGS, *map(_subject, self._schema.values())])

    def _version_of(self, table: Table) -> object:
        return self._layout.stamps_of(table.name), declarations(table)


def _subject(table: Table) -> str:
    return f"table {table.name}"
