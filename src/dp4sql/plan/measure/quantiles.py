"""Quantiles, MIN and MAX: what is measured for them, and by which mechanism."""

from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import QUANTILES, Aggregate, Column, Expr
from dp4sql.domains.domain import Domain
from dp4sql.mechanisms.grid import Grid
from dp4sql.plan.measure.specs import Fallbacks, Ranked
from dp4sql.plan.reports import refusals

_RANKING = ("min", "max", *QUANTILES)


def require_rankable(column: Column, aggregate: Aggregate, arg: Expr, fallbacks: Fallbacks) -> None:
    # One that the analyst did not write is part of another construct, and must be exact.
    is_written, has_order = aggregate.span is not None, arg.type.is_number or arg.type.is_time
    if not (fallbacks.allowed and is_written and has_order):
        raise refusals.unsupported_aggregate(column, aggregate)


def ranked(
    column: Column, group: nodes.Group, arg: Expr, domain: Domain, together: bool
) -> tuple[Ranked, str, int]:
    """What is measured for this column, its name, and the column's place in it.

    `together` takes in the grouping's other quantiles of the same value.
    """
    own = group.aggregates[column]
    if not domain.is_bounded:
        raise refusals.no_range(column.name, own, group.input)
    members = {
        other: replace(a, arg=arg, distinct=False)
        for other, a in group.aggregates.items()
        if (other is column or together)
        and a.op in _RANKING
        and (a.arg, a.distinct) == (own.arg, own.distinct)
    }
    refusals.refuse_too_many(len(members))
    names = tuple(member.name for member in members)
    grid = Grid.over(arg.type, domain.low, domain.high)
    return Ranked(tuple(members.values()), grid), ", ".join(names), list(members).index(column)
