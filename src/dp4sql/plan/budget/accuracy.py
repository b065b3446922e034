"""Accuracy first: the largest scales at which every noisy column is within a given margin."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.errors import QueryError
from dp4sql.mechanisms.draw import AnyDraw
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.plan.budget.prices import rounded_up
from dp4sql.plan.reports.formulas import Shown

_PRICE_DIGITS = 4
_ADDING = ("add", "sub")
_KEEPING = ("neg", "abs", "cast", "round", "least", "greatest", "coalesce")
"""Operators whose result moves no further than their arguments do, but for rounding."""


class _Unpriced(Exception):
    """The margin depends on the data."""


def scales_within(
    margin: Fraction,
    miss: float,
    names: Sequence[str],
    shown: Shown,
    draws: Sequence[AnyDraw],
) -> dict[AnyDraw, Fraction]:
    """Draws that no column shows, such as a first stage, lose as much as the mean of the others."""
    found: dict[AnyDraw, Fraction] = {}
    for name, is_noisy, formula in zip(names, shown.noisy, shown.formulas, strict=True):
        try:
            for gains in _alternatives(formula, shown.sources) if is_noisy else ():
                for column in gains:
                    draw = shown.sources[column]
                    steps = math.floor(margin / sum(gains.values()) / draw.step)
                    if (largest := draw.largest_scale(steps, miss / len(gains))) is None:
                        raise _Unpriced
                    scale = _at_round_price(draw, largest)
                    found[draw] = min(scale, found.get(draw, scale))
        except _Unpriced:
            raise QueryError(
                f"the margin of {name} depends on the data, so within cannot price it",
                "Set epsilon, or ask for counts and sums that need no clipping.",
            ) from None
    losses = [max(draw.sensitivity.values()) / scale for draw, scale in found.items()]
    if not losses and any(draw.is_noisy for draw in draws):
        raise QueryError("no column of this answer has a margin", "Set epsilon in place of within.")
    mean = rounded_up(sum(losses, Fraction(0)) / len(losses), _PRICE_DIGITS) if losses else 1
    return {
        draw: found.get(draw, Fraction(max(draw.sensitivity.values())) / mean) for draw in draws
    }


def _at_round_price(draw: AnyDraw, scale: Fraction) -> Fraction:
    bound = max(draw.sensitivity.values())
    return bound / rounded_up(bound / scale, _PRICE_DIGITS)


def _alternatives(
    formula: Expr | None, sources: Mapping[Column, AnyMeasurement]
) -> Iterator[dict[Column, Fraction]]:
    """A cell takes one branch of a CASE, and its interval rests on that branch alone."""
    if formula is None:
        raise _Unpriced
    if isinstance(formula, Call) and formula.op == "case":
        if any(not condition.columns.isdisjoint(sources) for condition in formula.args[:-1:2]):
            raise _Unpriced
        for result in (*formula.args[1::2], formula.args[-1]):
            yield from _alternatives(result, sources)
    else:
        yield {column: gain for column, gain in _gains(formula, sources).items() if gain}


def _gains(expr: Expr, sources: Mapping[Column, AnyMeasurement]) -> dict[Column, Fraction]:
    """The most that the expression moves when each noisy column moves by 1."""
    if isinstance(expr, Call) and expr.op in ("unknown", "between"):
        raise _Unpriced
    if expr.columns.isdisjoint(sources):
        return {}
    if isinstance(expr, Column):
        return {expr: Fraction(1)}
    assert isinstance(expr, Call)
    parts = [_gains(arg, sources) for arg in expr.args]
    if expr.type.is_number and expr.op in (*_ADDING, *_KEEPING):
        combine = sum if expr.op in _ADDING else max
        return {
            c: Fraction(combine(part.get(c, 0) for part in parts)) for part in parts for c in part
        }
    factors = [
        abs(Fraction(str(a.value)))
        for a in expr.args
        if isinstance(a, Literal) and a.type.is_number and a.value
    ]
    if factors and (expr.op == "mul" or (expr.op == "div" and not parts[1])):
        factor = factors[0] if expr.op == "mul" else 1 / factors[0]
        return {column: gain * factor for part in parts for column, gain in part.items()}
    raise _Unpriced
