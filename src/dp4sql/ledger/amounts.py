"""Exact fractions as text.

Digits pass through `Decimal`, since `str` and `int` refuse more than 4,300 of them, and a cost can
be that long.
"""

import json
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

from dp4sql.model.policy import Cost, Unit

_DIGITS_SHOWN = 6


def encode(amount: Fraction) -> str:
    return f"{Decimal(amount.numerator)}/{Decimal(amount.denominator)}"


def decode(text: str) -> Fraction:
    numerator, denominator = text.split("/")
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator)))


def encode_cost(cost: Mapping[str, Cost], units: Mapping[str, Unit]) -> str:
    return json.dumps(
        {name: [units[name], encode(c.amount), encode(c.delta)] for name, c in cost.items()}
    )


def decode_cost(text: str) -> tuple[dict[str, Cost], dict[str, Unit]]:
    stored = json.loads(text).items()
    return (
        {name: Cost(decode(amount), decode(delta)) for name, (_, amount, delta) in stored},
        {name: Unit(unit) for name, (unit, _, _) in stored},
    )


def at_least(amount: Fraction) -> str:
    """For a cost in a message."""
    return _rounded(amount, ROUND_CEILING)


def at_most(amount: Fraction) -> str:
    """For what is left, so that the figure shown can be spent."""
    return _rounded(amount, ROUND_FLOOR)


def _rounded(amount: Fraction, rounding: str) -> str:
    context = Context(prec=_DIGITS_SHOWN, rounding=rounding)
    shown = context.divide(amount.numerator, amount.denominator).normalize(context)
    return f"{shown:f}" if -5 < shown.adjusted() < 16 else f"{shown:e}"
