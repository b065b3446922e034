"""Binds calls of aggregate functions."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from sqlglot import exp

from dp4sql.algebra import functions, statistics
from dp4sql.algebra.expressions import SPREADS, Aggregate, literal
from dp4sql.algebra.types import Type
from dp4sql.errors import QueryError
from dp4sql.sql.syntax import Bind, Tree, allow, own_nodes, span, unsupported, unwrapped

_OPS: dict[type[Tree], str] = {
    exp.Count: "count",
    exp.CountIf: "count",
    exp.Sum: "sum",
    exp.Avg: "avg",
    exp.Min: "min",
    exp.Max: "max",
    exp.Variance: "var_samp",
    exp.VariancePop: "var_pop",
    exp.Stddev: "stddev_samp",
    exp.StddevSamp: "stddev_samp",
    exp.StddevPop: "stddev_pop",
    exp.Median: "median",
}
QUANTILES: dict[type[Tree], str] = {
    exp.PercentileCont: "quantile_cont",
    exp.PercentileDisc: "quantile_disc",
    exp.Quantile: "quantile_disc",
}
_QUANTILE_FORMS = "Write QUANTILE_CONT(x, 0.9), or PERCENTILE_CONT(0.9) WITHIN GROUP (ORDER BY x)."
_WRAPPERS = (exp.Window, exp.Filter, exp.WithinGroup)


def is_aggregate(tree: Tree) -> bool:
    return isinstance(tree, exp.AggFunc | exp.Filter | exp.WithinGroup)


def aggregates_in(tree: Tree) -> list[Tree]:
    """The calls that aggregate this query's own rows, and not a window's or a subquery's."""
    return [
        node
        for node in own_nodes(tree)
        if is_aggregate(node)
        and not (node.arg_key == "this" and isinstance(node.parent, _WRAPPERS))
    ]


def bind_aggregate(tree: Tree, bind: Bind, bind_condition: Bind) -> tuple[Aggregate, Type]:
    """FILTER and COUNT_IF turn the argument NULL in the rows that they leave out."""
    function = tree.this if isinstance(tree, exp.Filter) else tree
    op, operand, fraction, descending = _parts(function)
    conditions = [tree.expression.this] if isinstance(tree, exp.Filter) else []
    if distinct := isinstance(operand, exp.Distinct):
        if len(operand.expressions) != 1 or isinstance(function, exp.CountIf):
            remedy = "Aggregate over a subquery with SELECT DISTINCT."
            raise unsupported(operand, "DISTINCT of several values, or in COUNT_IF,", remedy)
        operand = operand.expressions[0]
    if isinstance(function, exp.CountIf) and operand:
        conditions, operand = [*conditions, operand], None
    counts_rows = op == "count" and not distinct and (not operand or isinstance(operand, exp.Star))
    if not counts_rows and not operand:
        raise QueryError(f"{op.upper()} lacks an argument", "Say what to aggregate.", span(tree))
    if counts_rows and operand:
        allow(operand)
    arg = bind(operand) if operand and not counts_rows else None
    if conditions:
        kept = functions.call("and", *map(bind_condition, conditions))
        arg = functions.call("case", kept, arg or literal(1), literal(None))
    where = span(operand if operand and not counts_rows else tree)
    at = _fraction(fraction, bind) if fraction else None
    try:
        if arg and at is not None:
            aggregate, result = statistics.quantile(op, arg, at, distinct, descending)
        elif arg and op == "median":
            aggregate, result = statistics.median(arg, distinct)
        elif arg and op in SPREADS:
            aggregate, result = statistics.spread(op, arg, distinct)
        else:
            aggregate, result = functions.aggregate(op, arg, distinct)
    except QueryError as error:
        error.span = where
        raise
    return replace(aggregate, span=where), result


class _Parts(NamedTuple):
    op: str
    operand: Tree | None
    fraction: Tree | None = None
    descending: bool = False


def _parts(function: Tree) -> _Parts:
    if isinstance(function, exp.WithinGroup):
        return _within_group(function)
    if type(function) in QUANTILES:
        second = "quantile" if isinstance(function, exp.Quantile) else "expression"
        allow(function, "this", second)
        if not (fraction := function.args.get(second)):
            raise QueryError("this quantile lacks an argument", _QUANTILE_FORMS, span(function))
        return _Parts(QUANTILES[type(function)], function.this, fraction)
    if type(function) not in _OPS:
        remedy = "COUNT, SUM, AVG, MIN, MAX, VARIANCE, STDDEV, MEDIAN and percentiles are."
        raise unsupported(function, remedy=remedy)
    allow(function, "this", "big_int")
    return _Parts(_OPS[type(function)], function.this)


def _within_group(tree: exp.WithinGroup) -> _Parts:
    function, order = tree.this, tree.expression
    keys = order.expressions if isinstance(order, exp.Order) else []
    is_percentile = isinstance(function, exp.PercentileCont | exp.PercentileDisc)
    if not is_percentile or not function.this or function.expression or len(keys) != 1:
        raise unsupported(tree, "this WITHIN GROUP", _QUANTILE_FORMS)
    allow(order, "expressions")
    allow(keys[0], "this", "desc", "nulls_first")
    descending = bool(keys[0].args.get("desc"))
    return _Parts(QUANTILES[type(function)], keys[0].this, function.this, descending)


def _fraction(tree: Tree, bind: Bind) -> Fraction:
    if isinstance(unwrapped(tree), exp.Array):
        raise QueryError(
            "a list of quantiles must be a whole column of the outermost SELECT",
            "Here, write one quantile for each fraction.",
            span(tree),
        )
    try:
        return statistics.fraction_of(bind(tree))
    except QueryError as error:
        error.span = error.span or span(tree)
        raise
