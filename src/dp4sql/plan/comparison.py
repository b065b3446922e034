"""Tells whether a plan under tighter bounds should replace another. It reads public facts alone.

A finite bound is not always a gain. The top three of some groups have one, but are far better
picked from the released groups. A declared range can be far above a clipping threshold. And when
one policy's bound falls, the noise does too, so another policy loses more.
"""

from fractions import Fraction
from typing import NamedTuple

from dp4sql.errors import Span
from dp4sql.plan.steps import Plan


class _Noise(NamedTuple):
    scale: Fraction
    """In the aggregate's own units. If clipped, at the least threshold there can be."""
    is_clipped: bool


def is_no_worse(plan: Plan, other: Plan, may_regroup: bool) -> bool:
    """With `may_regroup`, it may measure totals in place of the subtotals that the other does."""
    ours, theirs = _noises(plan), _noises(other)
    if plan.model.defaults.adapts:
        # These mechanisms weigh a bound against clipping themselves, and no price was promised.
        groupings = {span for span, _ in ours}
        return may_regroup or not ours or all(span in groupings for span, _ in theirs if span)
    if len(ours) > len(theirs) or _costs_more(plan, other):
        return False
    return all(
        new.scale <= old.scale and new.is_clipped <= old.is_clipped
        if (old := theirs.get(key))
        else may_regroup
        for key, new in ours.items()
    )


def is_the_same(plan: Plan, other: Plan) -> bool:
    """Whether it makes the same draws, for no more noise and no higher a price."""
    ours, theirs = plan.spending.settings.items(), other.spending.settings.items()
    return (
        len(ours) == len(theirs)
        and all(
            (type(new), new.name) == (type(old), old.name) and a.scale <= b.scale
            for (new, a), (old, b) in zip(ours, theirs, strict=True)
        )
        and not _costs_more(plan, other)
        and plan.days == other.days
    )


def _costs_more(plan: Plan, other: Plan) -> bool:
    prices = (
        zip(cost, other.spending.cost[p], strict=True) for p, cost in plan.spending.cost.items()
    )
    return any(new > old for pairs in prices for new, old in pairs)


def _noises(plan: Plan) -> dict[tuple[Span | None, str], _Noise]:
    """By the place of the grouping in the query, and the name of the measurement."""
    settings = plan.spending.settings
    return {
        (step.table.span, m.name): _Noise(settings[m].scale * m.step, m.clipping is not None)
        for step in plan.releases
        for m in step.measured.values()
        if m.is_noisy
    }
