"""Prepared statements, and portals: statements with their values, and then with their rows."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dp4sql.server import limits
from dp4sql.server.refusals import Refusal, State
from dp4sql.server.statements.commands import Command, Query, Recall
from dp4sql.server.statements.grammar import checked_name
from dp4sql.server.wire.types import Column

Row = Sequence[object]


class Shape(NamedTuple):
    """The columns that a client was promised."""

    columns: list[Column]
    widened: tuple[bool, ...] = ()
    """For each of the query's own columns, whether a low and a high one follow it."""
    intervals: bool | None = None
    """The setting that this rests on, if it does."""
    text_hash: int = 0
    """Of the query with the text of its views, which can be replaced."""


@dataclass
class Statement:
    command: Command
    oids: list[int]
    """Of the parameters. 0 is one that is still to be inferred."""
    size: int = 0
    shape: Shape | None = None


@dataclass(eq=False)
class Portal:
    command: Command
    oids: Sequence[int] = ()
    values: Sequence[object] = ()
    formats: Sequence[bool] = ()
    """Whether the answer is wanted in binary: one for all columns, or one each."""
    shape: Shape | None = None
    is_held: bool = False
    """It outlives its transaction."""
    step: int = 0
    """`Transaction.step` when it was made."""
    query: Query | Recall | None = None
    """The command's, with its views written out once it is described."""
    tag: str | None = None
    """Set by the one execution, after which there is only fetching."""
    rows: deque[Row] = field(default_factory=deque)
    weight: int = 0
    """The size of its whole answer in values, until the last row is on its way."""
    bound_weight: int = 0
    """The size of `values`."""

    def take(self, most: int | None) -> list[Row]:
        count = len(self.rows) if most is None else min(most, len(self.rows))
        return [self.rows.popleft() for _ in range(count)]

    def binary(self) -> list[bool]:
        width = len(self.shape.columns) if self.shape else 0
        if len(self.formats) <= 1:
            return [any(self.formats)] * width
        if width and len(self.formats) != width:
            message = f"{len(self.formats)} formats were given for {width} columns"
            raise Refusal(State.PROTOCOL_VIOLATION, message)
        return list(self.formats[:width])


class Registry:
    """One connection's. The unnamed statement and portal give way to the next ones."""

    def __init__(self) -> None:
        self.statements: dict[str, Statement] = {}
        self.portals: dict[str, Portal] = {}

    def statement(self, name: str) -> Statement:
        if name not in self.statements:
            raise Refusal(State.NO_STATEMENT, f'prepared statement "{name[:80]}" does not exist')
        return self.statements[name]

    def portal(self, name: str) -> Portal:
        if name not in self.portals:
            raise Refusal(State.NO_PORTAL, f'cursor "{name[:80]}" does not exist')
        return self.portals[name]

    def add_statement(self, name: str, statement: Statement) -> None:
        if checked_name(name):
            if name in self.statements:
                message = f'prepared statement "{name}" exists already'
                raise Refusal(State.DUPLICATE_STATEMENT, message)
            named = [other.size for key, other in self.statements.items() if key]
            size = statement.size + sum(named)
            if len(named) >= limits.MAX_STATEMENTS or size > limits.MAX_STATEMENT_TEXT:
                raise Refusal(
                    State.PAST_LIMIT,
                    "this connection has too many prepared statements",
                    f"The limits are {limits.MAX_STATEMENTS:,}, with "
                    f"{limits.MAX_STATEMENT_TEXT:,} characters in all. DEALLOCATE some.",
                )
        self.statements[name] = statement

    def add_portal(self, name: str, portal: Portal) -> None:
        if checked_name(name):
            if name in self.portals:
                raise Refusal(State.DUPLICATE_PORTAL, f'cursor "{name}" exists already')
            if len(self.portals.keys() - {""}) >= limits.MAX_PORTALS:
                hint = f"The limit is {limits.MAX_PORTALS}. CLOSE some."
                raise Refusal(State.PAST_LIMIT, "this connection has too many cursors", hint)
        self.portals[name] = portal

    def drop(self, portal: Portal) -> None:
        self.portals = {name: kept for name, kept in self.portals.items() if kept is not portal}

    def undo(self, step: int) -> None:
        self.portals = {name: kept for name, kept in self.portals.items() if kept.step < step}

    def end_transaction(self) -> None:
        self.portals = {name: kept for name, kept in self.portals.items() if kept.is_held}
