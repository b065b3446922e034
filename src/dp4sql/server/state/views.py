"""Temporary views: one connection's named queries.

A query that reads one gets its text as an entry of WITH. So the release path knows nothing of
views, and the ledger records all that was asked.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from dp4sql.errors import QueryError
from dp4sql.limits import CELL_TEXT
from dp4sql.server import limits
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.statements.commands import DropViews, Query
from dp4sql.server.wire.types import Column


@dataclass(frozen=True, eq=False)
class View:
    name: str
    sql: str
    titles: tuple[str, ...]
    """Those given after its name."""
    columns: Sequence[Column]
    reads: tuple[str, ...]
    """The views that its own text names."""

    @property
    def entry(self) -> str:
        titles = f"({', '.join(map(_quoted, self.titles))})" if self.titles else ""
        return f"{_quoted(self.name)}{titles} AS ({self.sql})"

    @property
    def weight(self) -> int:
        return len(self.columns) + len(self.sql) // CELL_TEXT


@dataclass(frozen=True)
class Views:
    """Immutable, so that a transaction can keep the ones to go back to."""

    by_name: Mapping[str, View] = field(default_factory=dict)

    def expanded(self, query: Query, names: Iterable[str]) -> Query:
        """`names` are the tables that the query reads."""
        if not (needed := self._needed(names)):
            return query
        head = "WITH " + ", ".join(view.entry for view in needed.values())
        has_with = query.sql[:4].lower() == "with"
        sql = f"{head},{query.sql[4:]}" if has_with else f"{head} {query.sql}"
        return query._replace(sql=sql, added=len(sql) - len(query.sql))

    def plus(self, view: View, replaces: bool, tables: Iterable[str]) -> "Views":
        """As an entry of WITH, a view would hide its namesake from other views too."""
        others = {n: kept for n, kept in self.by_name.items() if not replaces or n != view.name}
        if view.name.lower() in map(str.lower, (*others, *tables)) or view.name.startswith("pg_"):
            hint = "Choose another, or use CREATE OR REPLACE for a view of yours."
            raise Refusal(State.DUPLICATE_TABLE, f'the name "{view.name}" is taken', hint)
        if view.name in self._needed(view.reads):
            raise Refusal(State.BAD_DEFINITION, f'the view "{view.name}" would read itself')
        old = self.by_name.get(view.name)
        if old and list(view.columns[: len(old.columns)]) != list(old.columns):
            message = "a view keeps its columns when it is replaced"
            raise Refusal(State.BAD_DEFINITION, message, "DROP it first.")
        size = sum(len(each.entry) for each in (view, *others.values()))
        if len(others) >= limits.MAX_VIEWS or size > limits.MAX_VIEW_TEXT:
            raise Refusal(
                State.PAST_LIMIT,
                "this connection has too many views",
                f"The limits are {limits.MAX_VIEWS}, with {limits.MAX_VIEW_TEXT:,} characters "
                "in all. DROP some.",
            )
        return Views({**self.by_name, view.name: view})

    def minus(self, command: DropViews) -> "Views":
        for name in command.names:
            if name not in self.by_name and not command.if_exists:
                raise Refusal(State.NO_TABLE, f'there is no view "{name}"')
        kept = {}
        for name, view in self.by_name.items():
            if self._needed([name]).keys().isdisjoint(command.names):
                kept[name] = view
            elif name not in command.names and not command.cascades:
                message = f'the view "{name}" reads what would be dropped'
                raise Refusal(State.DEPENDED_ON, message, "Add CASCADE.")
        return Views(kept)

    def _needed(self, names: Iterable[str]) -> dict[str, View]:
        """Each after those that it reads."""
        found: dict[str, View] = {}

        def visit(name: str) -> None:
            if name not in found and (view := self.by_name.get(name)):
                for other in view.reads:
                    visit(other)
                found[name] = view

        for name in names:
            visit(name)
        return found


def titled(columns: Sequence[Column], titles: Sequence[str]) -> list[Column]:
    if len(titles) > len(columns):
        raise QueryError("the view has more names than columns", f"List at most {len(columns)}.")
    renamed = [column._replace(name=title) for column, title in zip(columns, titles, strict=False)]
    renamed += columns[len(titles) :]
    if len({column.name for column in renamed}) < len(renamed):
        message = "two columns of the view have one name"
        raise Refusal(State.DUPLICATE_COLUMN, message, "Rename one with AS.")
    return renamed


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
