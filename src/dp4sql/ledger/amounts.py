"""Exact fractions as text.

Digits pass through `Decimal`, since `str` and `int` refuse more than 4,300 of them, and a sum of
fractions can grow that long.
"""

import json
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction

_DIGITS_SHOWN = 6


def encode(amount: Fraction) -> str:
    return f"{Decimal(amount.numerator)}/{Decimal(amount.denominator)}"


def decode(text: str) -> Fraction:
    numerator, denominator = text.split("/")
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator)))


def encode_cost(cost: Mapping[str, Fraction]) -> str:
    return json.dumps({policy: encode(amount) for policy, amount in cost.items()})


def decode_cost(text: str) -> dict[str, Fraction]:
    return {policy: decode(amount) for policy, amount in json.loads(text).items()}


def at_least(amount: Fraction) -> str:
    """For a cost in a message."""
    return _rounded(amount, ROUND_CEILING)


def at_most(amount: Fraction) -> str:
    """For what is left, so that the figure shown can be spent."""
    return _rounded(amount, ROUND_FLOOR)


def _rounded(amount: Fraction, rounding: str) -> str:
    context = Context(prec=_DIGITS_SHOWN, rounding=rounding)
    shown = context.divide(amount.numerator, amount.denominator).normalize(context)
    return f"{shown:f}" if -7 < shown.adjusted() < 16 else f"{shown:e}"
