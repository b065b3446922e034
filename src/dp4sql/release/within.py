"""What follows a trial: a larger trial, or the answer. From released numbers alone."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Protocol

from dp4sql.algebra.nodes import Row
from dp4sql.mechanisms.draw import AnyDraw, Drawn
from dp4sql.mechanisms.figures import as_float, roughly
from dp4sql.model.policy import Cost
from dp4sql.plan.budget.slopes import can_be_exact
from dp4sql.plan.budget.spending import drawing_again
from dp4sql.plan.budget.trials import estimate
from dp4sql.plan.steps import Plan, Spending
from dp4sql.release.post_process import Cells

_GROWTH = 4
"""A trial is at least this many times the one before."""
_WORTH_KNOWING = 12
"""In trials. With more than this between the highest price and the lowest, another pays off."""
_MOST_PER_THRESHOLD = 24
"""An answer that costs more trials than this deserves better thresholds than they could choose."""
_PER_TRIAL = 8
"""The answer's price, in trials of the size that is then chosen."""
_TOLERANCE = 1.05
_ROWS_NAMED = 5


class Purse(Protocol):
    """Amounts are those of the whole query, with what it has paid already."""

    def can_pay(self, total: Mapping[str, Cost]) -> bool: ...

    def pay(self, total: Mapping[str, Cost]) -> None: ...


def after_trial(
    plan: Plan, rows: Sequence[Row], drawn: Drawn, purse: Purse
) -> tuple[Spending, Collection[AnyDraw]]:
    """The query's spending with the draws that are to be made next, and those draws."""
    size = plan.spending.aim and plan.spending.aim.trial
    assert size
    safe, leaves_out, is_blind = estimate(plan, rows, drawn, is_hopeful=False)
    hopeful = estimate(plan, rows, drawn, is_hopeful=True).scales
    selections = {release.selection for release in plan.releases}
    tried = {d: setting.scale for d, setting in drawn.settings.items() if d not in selections}
    most, least = (_loss(scales) / _loss(tried) for scales in (safe, hopeful))
    is_doubted = any(any(draw.warnings(drawn)) for draw in tried)
    # Groups that look empty get a second look too, if that costs less than the answer.
    is_coarse = is_blind or is_doubted or (leaves_out and most > _GROWTH)
    if any(m.clipping for m in plan.measurements) and least > _MOST_PER_THRESHOLD:
        growth = max(_GROWTH, math.floor(least / _PER_TRIAL))
    elif most - least > _WORTH_KNOWING or (size < 1 and is_coarse):
        growth = _GROWTH
    else:
        return drawing_again(plan, safe, trial=None), safe
    larger = drawing_again(plan, {d: scale / growth for d, scale in tried.items()}, size * growth)
    if purse.can_pay(drawing_again(replace(plan, spending=larger), hopeful, trial=None).cost):
        return larger, tried
    return drawing_again(plan, safe, trial=None), safe


def _loss(scales: Mapping[AnyDraw, Fraction]) -> Fraction:
    """Roughly, and only to compare one with another."""
    losses = (max(draw.sensitivity.values()) / scale for draw, scale in scales.items() if scale)
    return sum(losses, Fraction(0))


def missed(plan: Plan, cells: Cells) -> Iterator[str]:
    """Where an interval is wider than was asked for, beyond rounding."""
    if not (aim := plan.spending.aim):
        return
    for place, (name, column) in enumerate(zip(plan.names, plan.outputs, strict=True)):
        if not (formula := plan.shown.formulas[place]):
            continue
        needs_interval = not can_be_exact(formula, plan.shown.sources)
        digit = 10.0**-column.type.scale if column.type.is_exact else 0
        widest = 2 * (as_float(aim.margin) * _TOLERANCE + digit)
        numbers = [
            number
            for number, (row, intervals) in enumerate(zip(*cells, strict=True), start=1)
            if row[place] is not None
            and (
                float(ends[1] - ends[0]) > widest if (ends := intervals[place]) else needs_interval
            )
        ]
        if numbers:
            named, others = ", ".join(map(str, numbers[:_ROWS_NAMED])), numbers[_ROWS_NAMED:]
            yield (
                f"Warning: {name} is not within ±{roughly(aim.margin)} in "
                f"row{'s' * (len(numbers) > 1)} {named}"
                + f" and {len(others):,} more" * bool(others)
                + ". The price leaves out groups that are too small to be told from empty ones."
            )
