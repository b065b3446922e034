"""Views that measure data, for verification and for the frequencies of public columns."""

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.types import BIGINT


def summary(view: Node, aggregate: Aggregate) -> Node:
    """One row with one whole number."""
    result = Column("result", BIGINT)
    return prune(nodes.Group(view, (), {result: aggregate}), [result])


def without_nulls(view: Node, columns: Columns) -> Node:
    return nodes.where(view, (call("not", call("is_null", column)) for column in columns))


def most_frequent(view: Node, columns: Columns) -> Node:
    """The most rows that share one non-NULL value of the columns; NULL if there are none."""
    rows = Column("rows", BIGINT)
    counts = nodes.Group(without_nulls(view, columns), columns, {rows: Aggregate("count")})
    return summary(counts, Aggregate("max", rows))
