"""Binds calls of aggregate functions."""

from dataclasses import replace

from sqlglot import exp

from dp4sql.algebra import functions
from dp4sql.algebra.expressions import Aggregate, literal
from dp4sql.algebra.types import Type
from dp4sql.errors import QueryError
from dp4sql.sql.syntax import Bind, Tree, allow, own_nodes, span, unsupported

_OPS: dict[type[Tree], str] = {
    exp.Count: "count",
    exp.CountIf: "count",
    exp.Sum: "sum",
    exp.Avg: "avg",
    exp.Min: "min",
    exp.Max: "max",
}


def is_aggregate(tree: Tree) -> bool:
    return isinstance(tree, exp.AggFunc | exp.Filter | exp.WithinGroup)


def aggregates_in(tree: Tree) -> list[Tree]:
    """The calls that aggregate this query's own rows, and not a window's or a subquery's."""
    return [
        node
        for node in own_nodes(tree)
        if is_aggregate(node)
        and not (node.arg_key == "this" and isinstance(node.parent, exp.Window | exp.Filter))
    ]


def bind_aggregate(tree: Tree, bind: Bind, bind_condition: Bind) -> tuple[Aggregate, Type]:
    """FILTER and COUNT_IF turn the argument NULL in the rows that they leave out."""
    function = tree.this if isinstance(tree, exp.Filter) else tree
    if type(function) not in _OPS:
        raise unsupported(
            function,
            remedy="COUNT, SUM and AVG are, and MIN and MAX of public data or in a subquery.",
        )
    allow(function, "this", "big_int")
    op, operand = _OPS[type(function)], function.this
    conditions = [tree.expression.this] if isinstance(tree, exp.Filter) else []
    if distinct := isinstance(operand, exp.Distinct):
        if len(operand.expressions) != 1 or isinstance(function, exp.CountIf):
            remedy = "Aggregate over a subquery with SELECT DISTINCT."
            raise unsupported(operand, "this DISTINCT", remedy)
        operand = operand.expressions[0]
    if isinstance(function, exp.CountIf):
        conditions, operand = [*conditions, operand], None
    counts_rows = op == "count" and not distinct and (not operand or isinstance(operand, exp.Star))
    if not counts_rows and not operand:
        raise QueryError(f"{op.upper()} lacks an argument", "Say what to aggregate.", span(tree))
    if counts_rows and operand:
        allow(operand)
    arg = None if counts_rows else bind(operand)
    if conditions:
        kept = functions.call("and", *map(bind_condition, conditions))
        arg = functions.call("case", kept, arg or literal(1), literal(None))
    try:
        aggregate, result = functions.aggregate(op, arg, distinct)
    except QueryError as error:
        error.span = span(operand)
        raise
    return replace(aggregate, span=span(tree if counts_rows else operand)), result
