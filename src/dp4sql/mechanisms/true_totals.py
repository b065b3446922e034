"""The true numbers of a release, as the engine returned them. None is released as it is."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Group, Node, Row
from dp4sql.model.schema import Value


class Aggregated(NamedTuple):
    """The rows that hold a column at `place`. Their first `width` values are their keys."""

    rows: list[Row]
    width: int
    place: int


class TrueTotals:
    def __init__(self, views: Iterable[Group], run: Callable[[Node], list[Row]]) -> None:
        self.run = run
        self.columns: dict[Column, Aggregated] = {}
        for view in views:
            rows, width = run(view), len(view.keys)
            for place, column in enumerate(view.aggregates, start=width):
                self.columns[column] = Aggregated(rows, width, place)

    def by_key(self, column: Column) -> dict[Row, Value]:
        rows, width, place = self.columns[column]
        return {row[:width]: row[place] for row in rows}


def integer(value: Value) -> int:
    assert isinstance(value, int), "an engine returned something other than a whole number"
    return value


def plain(value: Value) -> Value:
    """Which of 0.0 and -0.0 stands for a group depends on the order of the rows."""
    return value + 0.0 if isinstance(value, float) else value
