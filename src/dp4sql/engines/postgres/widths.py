"""Refuses a view for which some plan could make a row of too many values.

The server finds that out only as it sorts or hashes such a row, so it would fail only if a private
row got that far. A plan's rows are wider than the view's: the planner computes a column as late as
it likes and carries its ingredients until then, and one aggregate of ours is several of its own.
"""

from collections.abc import Iterable

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Call, Expr, conjuncts
from dp4sql.algebra.nodes import Node
from dp4sql.engines.emit.statistics import is_statistic
from dp4sql.errors import QueryError
from dp4sql.model.schema import Kind

_MOST_VALUES = 1_600
_FLOAT_SUM_VALUES = 6
"""The term, three digits, the sum of extreme terms, and a count."""
_STATISTIC_TOTALS = 4
_MARKERS = 2
"""For a join, such as a row's number and whether it found a match."""


def check_width(node: Node) -> None:
    """Of the node's own rows. Each of its inputs is checked as it is written."""
    widest = max(len(node.columns), _carried(node))
    if isinstance(node, nodes.Group):
        widest = max(widest, len(node.keys) + _calls(node.aggregates.values()))
    if widest > _MOST_VALUES:
        raise QueryError(
            f"PostgreSQL cannot hold over {_MOST_VALUES:,} columns at once",
            "Select fewer. What a column is computed from counts too, and a sum of floats counts "
            f"as {_FLOAT_SUM_VALUES}.",
        )


def _carried(node: Node) -> int:
    """The most values that the view can add to a row of the query that reads it."""
    match node:
        case nodes.Project(input=nodes.Scan()) if not node.computed:
            return len(node.columns)
        case nodes.Project():
            own = len(node.computed)
        case nodes.Filter():
            own = _join_keys(node.predicate)
        case nodes.Join():
            own = _join_keys(node.condition) + _MARKERS
        case nodes.Attach():
            own = _join_keys(node.condition) + _MARKERS + _totals(node.aggregates.values())
        case nodes.Sort():
            own = _computed(node.expressions)
        case nodes.Window():
            function = Aggregate(node.op, next(iter(node.args), None))
            own = _computed(node.expressions) + _calls([function])
        case nodes.Group():
            return len(node.keys) + _totals(node.aggregates.values())
        case _:
            return len(node.columns)
    return own + sum(map(_carried, node.inputs))


def _calls(aggregates: Iterable[Aggregate]) -> int:
    def of(aggregate: Aggregate) -> int:
        is_float = aggregate.arg is not None and aggregate.arg.type.kind is Kind.FLOAT
        if is_float and aggregate.op in ("sum", "avg"):
            return _FLOAT_SUM_VALUES
        return 2 if aggregate.op in ("avg", "only") else 1

    return sum(map(of, aggregates))


def _totals(aggregates: Iterable[Aggregate]) -> int:
    return sum(_STATISTIC_TOTALS if is_statistic(aggregate) else 1 for aggregate in aggregates)


def _join_keys(condition: Expr) -> int:
    """A merge join sorts each side by its half of each equality."""
    return sum(isinstance(p, Call) and p.op in ("eq", "same") for p in conjuncts(condition))


def _computed(exprs: Iterable[Expr]) -> int:
    return sum(isinstance(expr, Call) for expr in exprs)
