"""What the release path needs of a place where data lives."""

import logging
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from dp4sql.algebra.nodes import Node, Row
from dp4sql.engines.premises import NO_PREMISES, Premises
from dp4sql.errors import DataError
from dp4sql.model.schema import Table
from dp4sql.plan.requirements import Requirement

CURATOR_LOG = logging.getLogger("dp4sql.curator")
"""Gets what may quote data, at level INFO, so that nothing is shown unless it is asked for."""
SEE_LOG = "`--verbose` shows more, which may quote data."


class UnreadableSource(DataError):
    """`detail` says more, such as a row's number. It is for the curator alone."""

    detail = ""


class Outdated(DataError):
    """A snapshot can no longer give the rows that it stands for. A new one may do better."""

    def __init__(
        self, message: str = "the data changed while the query ran\n  Send it again."
    ) -> None:
        super().__init__(message)


class Survey(NamedTuple):
    """Numbers of rows in one column. They are private: only the curator may see them."""

    unreadable: int
    nulls: int
    out_of_range: int
    unlisted: int
    rounded: int
    far: int = 0
    """Times that are read as the first or last of the calendar, since they lie beyond it."""

    def needs_clamp(self, table: Table, column: str) -> bool:
        """A range that ends today may have been surveyed on another day."""
        may_move = self.out_of_range or table.columns[column].ends_today
        return bool(table.clamp(column) and may_move)


class Snapshot(Protocol):
    """One version of the data."""

    findings: dict[object, int]
    """What verification has found on this version, so that it looks only once."""

    def prepare(self, view: Node) -> None:
        """Raises `QueryError` if this engine cannot run the view. It reads no rows."""

    def run(self, view: Node, premises: Premises = NO_PREMISES) -> list[Row]:
        """`premises` held earlier in this query. Raises `Outdated` if these rows break one."""

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]:
        """Raises `DataError` if the table or one of the columns is not there."""

    def defers(self, requirement: Requirement) -> bool:
        """Whether to go without this check where that is sound: the data keeps changing."""

    def is_live(self, table: str) -> bool:
        """Whether a table that was read can have other rows in this version, as a view can."""

    def is_current(self) -> bool:
        """Whether all that was read so far came from this version.

        Once false it stays so, even if the old files come back: something else may have been read.
        """


class Source(Protocol):
    def snapshot(self) -> AbstractContextManager[Snapshot]:
        """Held for one query, from its planning to its answer."""

    def close(self) -> None: ...
