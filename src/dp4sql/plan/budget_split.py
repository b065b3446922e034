"""Shares a query's ε among its measurements, and works out what each policy loses."""

import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import TypeAlias

from dp4sql.errors import QueryError
from dp4sql.model.policy import Policy
from dp4sql.plan.steps import Measurement

Epsilon: TypeAlias = int | float | str | Decimal | Fraction | None
_MOST_DIGITS = 100


def read_epsilon(given: object) -> Fraction:
    """A float is read as its decimal text, so that ten times 0.1 is 1."""
    try:
        if isinstance(given, Fraction):
            found = given
        elif isinstance(given, numbers.Real | str | Decimal):
            digits = Decimal(str(given))
            fits = abs(digits.adjusted()) <= _MOST_DIGITS >= len(digits.as_tuple().digits)
            found = Fraction(digits) if fits else Fraction(0)
        else:
            found = Fraction(0)
    except (InvalidOperation, ValueError, OverflowError):
        found = Fraction(0)
    if isinstance(given, list | tuple | dict):
        raise QueryError("epsilon must be a positive number", "Pass parameters as params=.")
    if not Fraction(1, 10**_MOST_DIGITS) <= found <= 10**_MOST_DIGITS:
        raise QueryError(
            "epsilon must be a positive number",
            f"Use one such as 0.5, from 1e-{_MOST_DIGITS} to 1e{_MOST_DIGITS}.",
        )
    return found


def allowances(policies: Mapping[str, Policy], epsilon: Epsilon) -> dict[str, Fraction]:
    """The ε of each policy for this query: all scaled alike, so that the largest is `epsilon`."""
    largest = max(policy.epsilon for policy in policies.values())
    factor = 1 if epsilon is None else read_epsilon(epsilon) / largest
    return {name: policy.epsilon * factor for name, policy in policies.items()}


def scales(
    measurements: Sequence[Measurement], allowed: Mapping[str, Fraction]
) -> dict[Measurement, Fraction]:
    """Each policy splits its ε evenly over the measurements that it can move."""
    shares = {name: sum(m.sensitivity[name] > 0 for m in measurements) for name in allowed}
    return {
        m: max(m.sensitivity[name] * shares[name] / epsilon for name, epsilon in allowed.items())
        for m in measurements
    }


def cost(policy: str, scales: Mapping[Measurement, Fraction]) -> Fraction:
    """By sequential composition, each measurement loses its sensitivity over its scale."""
    return sum((m.sensitivity[policy] / scale for m, scale in scales.items() if scale), Fraction(0))
