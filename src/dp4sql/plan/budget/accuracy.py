"""Accuracy first: the largest scales at which every noisy column is within a given margin."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.errors import QueryError
from dp4sql.mechanisms.draw import AnyDraw, Drawn
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.plan.budget.prices import rounded_up
from dp4sql.plan.budget.slopes import ADDING, KEEPING, has_slopes
from dp4sql.plan.reports.formulas import Shown

Use: TypeAlias = tuple[AnyMeasurement, int]
"""A measurement, as one of so many noisy numbers in a cell."""
Widths: TypeAlias = dict[Use, Fraction]
"""The widest margin that each may have."""

_PRICE_DIGITS = 4


class _NotLinear(Exception):
    """The margin depends on the data."""


def scales_within(
    margin: Fraction,
    miss: float,
    names: Sequence[str],
    shown: Shown,
    draws: Sequence[AnyDraw],
) -> dict[AnyDraw, Fraction] | None:
    """None if they depend on the data, in a way that a trial can tell."""
    widths: Widths = {}
    needs_trial = False
    for name, is_noisy, formula in zip(names, shown.noisy, shown.formulas, strict=True):
        if not is_noisy:
            continue
        if formula and (linear := linear_widths(formula, margin, shown.sources)) is not None:
            narrow(widths, linear.items())
        elif formula and has_slopes(formula, shown.sources):
            needs_trial = True
        else:
            raise QueryError(
                f"the margin of {name} depends on the data, so within cannot price it",
                "Set epsilon, or ask for counts, sums, averages, variances and their ratios.",
            )
    if needs_trial or any(draw.clipping for draw, _ in widths):
        return None
    if not widths and any(draw.is_noisy for draw in draws):
        raise QueryError("no column of this answer has a margin", "Set epsilon in place of within.")
    return scales_for(widths, miss, draws, Drawn({}))


def scales_for(
    widths: Widths, miss: float, draws: Sequence[AnyDraw], drawn: Drawn
) -> dict[AnyDraw, Fraction]:
    """Draws that no column shows, such as a first stage, lose as much as the mean of the others.

    `drawn` has the thresholds of those that are clipped.
    """
    found: dict[AnyDraw, Fraction] = {}
    for (draw, sharing), width in widths.items():
        largest = draw.largest_scale(math.floor(width / draw.step), miss / sharing, drawn)
        scale = _at_round_price(draw, largest)
        found[draw] = min(scale, found.get(draw, scale))
    losses = [max(draw.sensitivity.values()) / scale for draw, scale in found.items()]
    mean = rounded_up(sum(losses, Fraction(0)) / len(losses), _PRICE_DIGITS) if losses else 1
    return {
        draw: found.get(draw, Fraction(max(draw.sensitivity.values())) / mean) for draw in draws
    }


def narrow(widths: Widths, others: Iterable[tuple[Use, Fraction]]) -> None:
    for use, width in others:
        widths[use] = min(width, widths.get(use, width))


def linear_widths(
    formula: Expr, margin: Fraction, sources: Mapping[Column, AnyMeasurement]
) -> Widths | None:
    """None unless it is made of sums and multiples, whose margins are the same in every row."""
    widths: Widths = {}
    try:
        for gains in _alternatives(formula, sources):
            total = sum(gains.values())
            narrow(widths, (((sources[column], len(gains)), margin / total) for column in gains))
    except _NotLinear:
        return None
    return widths


def _at_round_price(draw: AnyDraw, scale: Fraction) -> Fraction:
    bound = max(draw.sensitivity.values())
    return bound / rounded_up(bound / scale, _PRICE_DIGITS)


def _alternatives(
    formula: Expr, sources: Mapping[Column, AnyMeasurement]
) -> Iterator[dict[Column, Fraction]]:
    """A cell takes one branch of a CASE, and its interval rests on that branch alone."""
    if isinstance(formula, Call) and formula.op == "case":
        if any(not condition.columns.isdisjoint(sources) for condition in formula.args[:-1:2]):
            raise _NotLinear
        for result in (*formula.args[1::2], formula.args[-1]):
            yield from _alternatives(result, sources)
    else:
        yield {column: gain for column, gain in _gains(formula, sources).items() if gain}


def _gains(expr: Expr, sources: Mapping[Column, AnyMeasurement]) -> dict[Column, Fraction]:
    """The most that the expression moves when each noisy column moves by 1."""
    if isinstance(expr, Call) and expr.op in ("unknown", "between"):
        raise _NotLinear
    if expr.columns.isdisjoint(sources):
        return {}
    if isinstance(expr, Column):
        return {expr: Fraction(1)}
    assert isinstance(expr, Call)
    parts = [_gains(arg, sources) for arg in expr.args]
    if expr.type.is_number and expr.op in (*ADDING, *KEEPING):
        combine = sum if expr.op in ADDING else max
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
    raise _NotLinear
