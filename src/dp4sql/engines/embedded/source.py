"""Embedded DuckDB over local files and data frames."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dp4sql.algebra.nodes import Node, Row
from dp4sql.engines.cancellation import Cancelled
from dp4sql.engines.embedded.layout import is_being_logged, layout, settle
from dp4sql.engines.embedded.loading import Loader
from dp4sql.engines.embedded.memo import Memo
from dp4sql.engines.embedded.reading import clamped, converted
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.embedded.stored import Stored, described
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.files.cache import Cache
from dp4sql.engines.files.folder import parquet_sql, readable_paths
from dp4sql.engines.files.frames import Frames
from dp4sql.engines.snapshot import Survey
from dp4sql.errors import DataError
from dp4sql.model.schema import Schema, Table

_MOST_STATEMENTS = 100_000


class EmbeddedSource:
    def __init__(
        self,
        location: Path | None,
        schema: Schema,
        frames: Mapping[str, Any] | None = None,
        cache: Path | None = None,
    ) -> None:
        self._frames = None if frames is None else Frames(frames, schema)
        self._copies = self._frames.files if self._frames else {}
        self._location = location if len(self._copies) < len(schema) else None
        self._schema, self._cache = schema, Cache(cache) if cache else None
        self._latest: EmbeddedSnapshot | None = None

    @contextmanager
    def snapshot(self) -> Iterator["EmbeddedSnapshot"]:
        if self._latest is None or not self._latest.is_reusable():
            self._close_snapshot()
            self._latest = EmbeddedSnapshot(self._location, self._schema, self._copies, self._cache)
        latest = self._latest
        try:
            yield latest
        finally:
            latest.keep_findings()

    def close(self) -> None:
        self._close_snapshot()
        if self._frames:
            self._frames.close()

    def _close_snapshot(self) -> None:
        if self._latest:
            self._latest.close()
        self._latest = None


class EmbeddedSnapshot:
    def __init__(
        self, location: Path | None, schema: Schema, frames: Mapping[str, Path], cache: Cache | None
    ) -> None:
        self._location, self._frames = location, frames
        self._on_disk = {name: table for name, table in schema.items() if name not in frames}
        self._layout = layout(location, self._on_disk)
        self._is_settled, self._has_changed = settle(self._layout), False
        self._session = Session(readable_paths([*self._layout.stamps, *frames.values()]))
        if not self._is_settled or is_being_logged(self._layout):
            cache = None
        self._memo = Memo(cache, self._session, self._layout, schema, self.is_current)
        self._loader = Loader(self._session, location, self._layout, self._memo)
        self._stored: dict[str, Stored] = {}
        # Stamps say nothing of a frame, so what is found with one holds for this process alone.
        self.findings, self._surveys = ({}, {}) if frames else self._memo.findings()
        self._kept = len(self.findings)

    def run(self, view: Node) -> list[Row]:
        return self._session.run(view, Tables(lambda t: self._table(t).relation, self._column))

    def prepare(self, view: Node) -> None:
        """DuckDB can run whatever the planner accepts."""

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        return self._table(table).survey(self._session, columns)

    def is_current(self) -> bool:
        try:
            is_untouched = layout(self._location, self._on_disk) == self._layout
            self._has_changed |= not (is_untouched and self._loader.is_current())
        except DataError:
            self._has_changed = True
        return not self._has_changed

    def is_reusable(self) -> bool:
        is_fit = not self._session.is_broken and self._session.statements < _MOST_STATEMENTS
        return self._is_settled and is_fit and self.is_current()

    def keep_findings(self) -> None:
        if len(self.findings) > self._kept and not self._frames:
            self._memo.keep_findings(self.findings, self._surveys)
            self._kept = len(self.findings)

    def close(self) -> None:
        self._loader.close()
        self._session.close()

    def _column(self, table: Table, name: str) -> str:
        stored = self._table(table)
        value = converted(*stored.column(name), table.columns[name])
        surveyed = stored.surveys.get(name)
        is_in_range = table.clamp(name) and surveyed and not surveyed.out_of_range
        return value if is_in_range else clamped(value, table, name)

    def _table(self, table: Table) -> Stored:
        if table.name not in self._stored:
            if table.name in self._frames:
                stored = described(self._session, parquet_sql(self._frames[table.name]), table)
            else:
                stored = self._load(table)
            stored.surveys = self._surveys[table.name] = (
                self._surveys.get(table.name, {}) | stored.surveys
            )
            self._stored[table.name] = stored
        return self._stored[table.name]

    def _load(self, table: Table) -> Stored:
        try:
            return self._loader.load(table)
        except Cancelled:
            self._session.is_broken = True  # It may hold half a table.
            raise
