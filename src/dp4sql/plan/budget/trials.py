"""The scales at which a margin is met, from the released numbers of a trial."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra.expressions import Column, Expr
from dp4sql.algebra.nodes import Row
from dp4sql.checkpoints import checkpoint
from dp4sql.mechanisms.draw import AnyDraw, Drawn
from dp4sql.mechanisms.figures import as_float
from dp4sql.mechanisms.measurement import Measurement
from dp4sql.model.schema import Value
from dp4sql.plan.budget.accuracy import Use, Widths, linear_widths, narrow, scales_for
from dp4sql.plan.budget.slopes import Slopes, TooSmall
from dp4sql.plan.steps import Plan

_FLOOR_RARITY = 5
"""With the trial's 95% intervals, some empty group passes the floor in one trial of 100."""


class Estimate(NamedTuple):
    scales: dict[AnyDraw, Fraction]
    """Of the measurements. The other draws are not made again."""
    leaves_out: bool
    """Some groups are too small to be priced."""
    is_blind: bool
    """Those do not look empty, or they are all that there is."""


def estimate(plan: Plan, rows: Sequence[Row], drawn: Drawn, *, is_hopeful: bool) -> Estimate:
    """`rows` are laid out as `plan.shown.view`. Hopeful scales are the largest that might do."""
    shown, aim = plan.shown, plan.spending.aim
    assert aim
    widths: Widths = {}
    trial = _Trial(plan, drawn, len(rows))
    leaves_out = is_blind = False
    for formula in dict.fromkeys(filter(None, shown.formulas)):
        if (linear := linear_widths(formula, aim.margin, shown.sources)) is not None:
            narrow(widths, linear.items())
            continue
        places = [(column, shown.view.columns.index(column)) for column in formula.columns]
        left_out = []
        for row in rows:
            checkpoint()
            try:
                cells = {column: row[place] for column, place in places}
                narrow(widths, trial.widths(formula, cells, is_hopeful))
            except TooSmall as small:
                left_out.append(small.size)
            except (ArithmeticError, ValueError):
                left_out.append(0)
        leaves_out = leaves_out or bool(left_out)
        is_blind = is_blind or 0 < len(left_out) == len(rows) or not _look_empty(left_out)
    tried = {d: s.scale for d, s in drawn.settings.items() if isinstance(d, Measurement)}
    scales = scales_for(widths, plan.miss, list(tried), drawn)
    priced = {draw for draw, _ in widths}
    for draw in tried.keys() - priced:
        scales[draw] = min(scales[draw], tried[draw]) if priced else tried[draw]
    return Estimate(scales, leaves_out, is_blind)


def _look_empty(sizes: Sequence[float]) -> bool:
    """The noisy count of an empty group, raised to 0, is a fifth of its margin on average."""
    return sum(sizes) <= len(sizes) / 5 + math.sqrt(len(sizes)) / 2


class _Trial:
    """How well it knows each noisy column, and what knowing that better costs."""

    def __init__(self, plan: Plan, drawn: Drawn, rows: int) -> None:
        self._sources, aim = plan.shown.sources, plan.spending.aim
        assert aim and aim.trial
        self._margin = as_float(aim.margin)
        noise = {column: n for column, m in self._sources.items() if (n := m.noise(drawn))}
        self._errors = {column: as_float(n.steps_among(1) * n.step) for column, n in noise.items()}
        # Past the policies' ε the floor stays, or each trial would find a smaller group to pay for.
        rarity, past = _FLOOR_RARITY * max(1, rows), max(Fraction(1), aim.trial)
        self._floors = {
            c: as_float(n.steps_among(rarity) * n.step * past) for c, n in noise.items()
        }
        self._steps = {column: as_float(m.step) for column, m in self._sources.items()}
        self._bounds = {
            c: as_float(max(m.sensitivity.values()) * m.size(m.level(drawn)) * m.step / m.parts)
            for c, m in self._sources.items()
        }

    def widths(
        self, formula: Expr, cells: Mapping[Column, Value], is_hopeful: bool
    ) -> list[tuple[Use, Fraction]]:
        known, sources = self._errors, self._sources
        errors = {c: known[c] for c, cell in cells.items() if c in known and cell is not None}
        steps = self._widest(Slopes(cells, errors, self._floors, self._margin, is_hopeful), formula)
        if not is_hopeful:
            # The intervals will lie around the answer's numbers, which have noise of their own.
            wider = {c: e + steps.get(c, 0) * self._steps[c] for c, e in errors.items()}
            steps = self._widest(Slopes(cells, wider, self._floors, self._margin, False), formula)
        return [((sources[c], len(errors)), n * sources[c].step) for c, n in steps.items()]

    def _widest(self, slopes: Slopes, formula: Expr) -> dict[Column, int]:
        """In steps. A margin w costs bound / w, so the sum is least if w goes as √(bound / gain).

        The coarsest column goes first, and the others take up what its rounding leaves.
        """
        found: dict[Column, int] = {}
        for gains in slopes.limits(formula):
            per_step = {c: gain * self._steps[c] for c, gain in gains.items() if gain}
            shares = {c: math.sqrt(self._bounds[c]) * math.sqrt(gains[c]) for c in per_step}
            left = 1.0
            for column in sorted(shares, key=lambda c: shares[c] / per_step[c]):
                whole = sum(shares.values())
                most = math.floor(max(0, left) * shares.pop(column) / whole / per_step[column])
                found[column] = min(most, found.get(column, most))
                left -= found[column] * per_step[column]
        return found
