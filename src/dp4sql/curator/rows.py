"""Simple facts about the rows, from which the curator's tools make their guesses."""

from typing import Any, NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.frequency import summary, without_nulls
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.types import BIGINT
from dp4sql.engines.snapshot import Snapshot
from dp4sql.model.schema import Table

_SAMPLE = 500


class Profile(NamedTuple):
    """Of a column's values that are not NULL."""

    present: int
    distinct: int
    low: Any
    high: Any


def count(snapshot: Snapshot, view: Node) -> int:
    ((rows,),) = snapshot.run(summary(view, Aggregate("count")))
    assert isinstance(rows, int)
    return rows


def distinct(view: Node, columns: Columns) -> Node:
    """One row for each value of the columns that has no NULL."""
    return nodes.Group(without_nulls(view, columns), tuple(dict.fromkeys(columns)), {})


def profile(snapshot: Snapshot, table: Table, name: str) -> Profile:
    scan = nodes.scan(table)
    column = scan.by_name[name]
    facts = {
        Column("present", BIGINT): Aggregate("count", column),
        Column("distinct", BIGINT): Aggregate("count", column, distinct=True),
        Column("low", column.type): Aggregate("min", column),
        Column("high", column.type): Aggregate("max", column),
    }
    (row,) = snapshot.run(prune(nodes.Group(scan, (), facts), facts))
    return Profile._make(row)


def sample(snapshot: Snapshot, table: Table, name: str) -> list[str]:
    """The different values, as text, among the first few hundred that are not NULL."""
    scan = nodes.scan(table)
    column = scan.by_name[name]
    first = nodes.Sort(without_nulls(scan, (column,)), (), _SAMPLE)
    rows = snapshot.run(nodes.keep(prune(first, [column]), [column]))
    return sorted({str(value).strip() for (value,) in rows} - {""})
