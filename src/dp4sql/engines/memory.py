"""DuckDB over rows held in Python: for post-processing, and for synthetic databases."""

import threading
from collections.abc import Mapping, Sequence

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Node, Row
from dp4sql.algebra.types import stored_type
from dp4sql.engines.embedded.reading import clamped
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.embedded.views import view_sql
from dp4sql.engines.emit.scalars import identifier
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.isolation import supervisor
from dp4sql.model.schema import Table

_MOST_STATEMENTS = 500
_per_thread = threading.local()


def thread_session() -> Session:
    """It can read no file and holds no table, so one serves all of a thread's work."""
    session: Session | None = getattr(_per_thread, "session", None)
    if (
        session is None
        or session.supervisor is not supervisor.current()
        or session.is_broken
        or session.statements >= _MOST_STATEMENTS
    ):
        if session:
            session.close()
        session = _per_thread.session = Session(threads=1)
    return session


class MemoryEngine:
    def __init__(self, rows: Mapping[str, Sequence[Row]]) -> None:
        self._rows = rows
        self._tables = Tables(self._relation, self._column)

    def run(self, view: Node) -> list[Row]:
        return thread_session().run(view, self._tables)

    def _relation(self, table: Table) -> str:
        columns = tuple(Column(name, stored_type(table, name)) for name in table.columns)
        values = nodes.Values(columns, tuple(self._rows.get(table.name, ())))
        names = ", ".join(map(identifier, table.columns))
        return f"(SELECT * FROM ({view_sql(values, self._tables)}) AS listed({names}))"

    def _column(self, table: Table, name: str) -> str:
        return clamped(f"stored.{identifier(name)}", table, name)
