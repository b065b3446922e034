"""Embedded DuckDB over local files and data frames."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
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
from dp4sql.engines.files.columnar import parquet_sql
from dp4sql.engines.files.folder import readable_paths
from dp4sql.engines.files.frames import Frames
from dp4sql.engines.files.sqlite import SQLiteFile, is_sqlite
from dp4sql.engines.premises import NO_PREMISES, Premises, scanned, tables_of
from dp4sql.engines.snapshot import Outdated, Survey
from dp4sql.errors import DataError
from dp4sql.model.schema import Schema, Table
from dp4sql.plan.requirements import Requirement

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
        was_overtaken = self._latest is not None and self._latest.was_overtaken
        if self._latest is None or not self._latest.resume():
            self._close_snapshot()
            self._latest = EmbeddedSnapshot(self._location, self._schema, self._copies, self._cache)
        latest = self._latest
        try:
            if was_overtaken:
                latest.load_all()
            yield latest
        finally:
            latest.end_query()

    def close(self) -> None:
        self._close_snapshot()
        if self._frames:
            self._frames.close()

    def _close_snapshot(self) -> None:
        if self._latest:
            self._latest.close()
        self._latest = None


class EmbeddedSnapshot:
    """The files as they were when it began. What it has copied no later write can spoil."""

    def __init__(
        self, location: Path | None, schema: Schema, frames: Mapping[str, Path], cache: Cache | None
    ) -> None:
        self._location, self._schema, self._frames = location, schema, frames
        self._on_disk = {name: table for name, table in schema.items() if name not in frames}
        self._layout = layout(location, self._on_disk)
        self._is_settled, self._has_changed = settle(self._layout), False
        self._session = Session(readable_paths([*self._layout.stamps, *frames.values()]))
        database = self._layout.database
        self._sqlite = SQLiteFile(database) if database and is_sqlite(database) else None
        self.was_overtaken = False
        """A commit to a SQLite file came between the copying of two tables."""
        if self._sqlite:
            # The stamps stand for SQLite's version only if they outlast the start of its reading.
            self._is_settled &= self._holds_version() and self._is_untouched()
        if not self._is_settled or is_being_logged(self._layout):
            cache = None
        self._memo = Memo(cache, self._session, self._layout, schema, self._is_untouched)
        self._loader = Loader(self._session, location, self._layout, self._memo, self._sqlite)
        self._stored: dict[str, Stored] = {}
        self._in_place: set[str] = set()
        """The tables whose files this query reads."""
        # Stamps say nothing of a frame, so what is found with one holds for this process alone.
        self.findings, self._surveys = ({}, {}) if frames else self._memo.findings()
        self._kept = len(self.findings)

    def run(self, view: Node, premises: Premises = NO_PREMISES) -> list[Row]:
        """The premises need no second check, since a live table is copied once for each query."""
        for name in scanned(view):
            self._table(self._schema[name])
        if self._sqlite:
            self._sqlite.admit_writers()  # The view may be an analyst's, and slow.
        return self._session.run(view, Tables(lambda t: self._table(t).relation, self._column))

    def prepare(self, view: Node) -> None:
        """DuckDB can run whatever the planner accepts."""

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        return self._table(table).survey(self._session, columns)

    def defers(self, requirement: Requirement) -> bool:
        return False

    def is_live(self, table: str) -> bool:
        return table in self._stored and self._stored[table].is_live

    def is_current(self) -> bool:
        if self._in_place:
            self._has_changed |= not self._is_untouched(self._in_place)
        return not self._has_changed

    def load_all(self) -> None:
        """So that no commit can come between two tables."""
        for table in self._on_disk.values():
            with suppress(DataError):  # Only the queries that need it should fail.
                self._table(table)

    def resume(self) -> bool:
        """Whether another query can rely on what the earlier ones copied and found."""
        is_fit = not self._session.is_broken and self._session.statements < _MOST_STATEMENTS
        return self._is_settled and is_fit and self._is_untouched() and self._holds_version()

    def end_query(self) -> None:
        if self._sqlite:
            self._sqlite.release()
        self._in_place.clear()
        self._forget({name for name in self._stored if self.is_live(name)})
        if len(self.findings) > self._kept and not self._frames:
            self._memo.keep_findings(self.findings, self._surveys)
            self._kept = len(self.findings)

    def close(self) -> None:
        if self._sqlite:
            self._sqlite.close()
        self._session.close()

    def _holds_version(self) -> bool:
        try:
            if self._sqlite:
                self._sqlite.hold()
        except DataError:
            return False
        return True

    def _is_untouched(self, tables: Collection[str] | None = None) -> bool:
        """Whether the files of these tables, or of all, are as they were."""
        if self._has_changed:
            return False
        try:
            now, then = layout(self._location, self._on_disk), self._layout
        except DataError:
            return False
        if now == then or tables is None:
            return now == then
        return all(now.stamps_of(table) == then.stamps_of(table) for table in tables)

    def _forget(self, tables: set[str]) -> None:
        for name in tables:
            del self._stored[name], self._surveys[name]
        for key in list(self.findings) if tables else ():
            if isinstance(key, Requirement) and tables_of(self._schema, key) & tables:
                del self.findings[key]

    def _column(self, table: Table, name: str) -> str:
        stored = self._table(table)
        column, surveyed = table.columns[name], stored.surveys.get(name)
        if surveyed and not surveyed.far:
            column = replace(column, saturates=False)
        value = converted(*stored.column(name), column)
        is_in_range = table.clamp(name) and surveyed and not surveyed.needs_clamp(table, name)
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
        if self._stored[table.name].is_in_place:
            self._in_place.add(table.name)
        return self._stored[table.name]

    def _load(self, table: Table) -> Stored:
        try:
            stored = self._loader.load(table)
        except Cancelled:
            self._session.is_broken = True  # It may hold half a table.
            raise
        except Outdated:
            self.was_overtaken = True
            raise
        # SQLite's own transaction vouches for a copy, and the stamps for any other.
        if not self._sqlite and not self._is_untouched([table.name]):
            self._has_changed = True
            raise Outdated
        return stored
