"""What the rows say about the tables of a draft. What cannot be read is no evidence."""

from collections.abc import Callable
from typing import TypeVar

from dp4sql.algebra import nodes
from dp4sql.curator import rows
from dp4sql.curator.init.draft import Tables, as_schema
from dp4sql.engines.snapshot import Snapshot
from dp4sql.errors import DataError, EngineError

_T = TypeVar("_T")


class Evidence:
    def __init__(self, snapshot: Snapshot, tables: Tables) -> None:
        self.snapshot = snapshot
        self.unreadable: set[str] = set()
        self._schema = as_schema(tables)
        self._profiles: dict[tuple[str, str], rows.Profile] = {}
        self._samples: dict[tuple[str, str], list[str]] = {}

    def attempt(self, table: str, read: Callable[[], _T], otherwise: _T) -> _T:
        try:
            return read()
        except (DataError, EngineError):
            self.unreadable.add(table)
            return otherwise

    def scan(self, table: str) -> nodes.Scan:
        return nodes.scan(self._schema[table])

    def count(self, table: str, view: nodes.Node | None = None) -> int:
        """The rows of the table, or of a view of it."""
        return self.attempt(table, lambda: rows.count(self.snapshot, view or self.scan(table)), 0)

    def distinct(self, table: str, columns: tuple[str, ...]) -> int:
        scan = self.scan(table)
        return self.count(table, rows.distinct(scan, scan.named(columns)))

    def profile(self, table: str, column: str) -> rows.Profile:
        if (table, column) not in self._profiles:
            self._profiles[table, column] = self.attempt(
                table,
                lambda: rows.profile(self.snapshot, self._schema[table], column),
                rows.Profile(0, 0, None, None),
            )
        return self._profiles[table, column]

    def sample(self, table: str, column: str) -> list[str]:
        if (table, column) not in self._samples:
            self._samples[table, column] = self.attempt(
                table, lambda: rows.sample(self.snapshot, self._schema[table], column), []
            )
        return self._samples[table, column]
