"""An amount that has been spent."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from dp4sql.ledger import amounts
from dp4sql.model.policy import Cost, Unit

_FINEST = 10**500
"""Any ε that a query can name is a multiple of 1 / this, and so is half its square."""


class Spent(NamedTuple):
    """Kept in both units, so that a policy can move from ε to ρ."""

    epsilon: Fraction = Fraction(0)
    rho: Fraction = Fraction(0)
    delta: Fraction = Fraction(0)
    is_pure: bool = True
    """False once ρ has been charged. `epsilon` then bounds nothing."""

    @classmethod
    def of(cls, cost: Cost, unit: Unit, earlier: Fraction) -> "Spent":
        """ε-DP implies (ε² / 2)-zCDP (Bun and Steinke, 2016).

        `earlier` is what the same query has paid. A query's ε is squared as a whole, since its
        charges need not be divided as its losses are.
        """
        if unit is Unit.RHO:
            return cls(Fraction(0), cost.amount, cost.delta, is_pure=not cost.amount)
        return cls(cost.amount, ((earlier + cost.amount) ** 2 - earlier**2) / 2, cost.delta)

    def amount(self, unit: Unit) -> Fraction:
        return self.epsilon if unit is Unit.EPSILON else self.rho

    def plus(self, other: "Spent") -> "Spent":
        return Spent(
            _sum(self.epsilon, other.epsilon),
            _sum(self.rho, other.rho),
            _sum(self.delta, other.delta),
            self.is_pure and other.is_pure,
        )


NOTHING = Spent()


def _sum(spent: Fraction, cost: Fraction) -> Fraction:
    """Unlike denominators would make a total ever longer, and each charge slower."""
    if not cost:
        return spent
    total = spent + cost
    return total if total.denominator <= _FINEST else Fraction(math.ceil(total * _FINEST), _FINEST)


def most(candidates: Iterable[Spent]) -> Spent:
    epsilons, rhos, deltas, purities = zip(NOTHING, *candidates, strict=True)
    return Spent(max(epsilons), max(rhos), max(deltas), all(purities))


def encode(spent: Spent) -> str:
    figures = map(amounts.encode, (spent.epsilon, spent.rho, spent.delta))
    return " ".join([*figures, "pure" if spent.is_pure else "zcdp"])


@lru_cache(maxsize=1024)
def decode(text: str) -> Spent:
    *figures, kind = text.split()
    epsilon, rho, delta = map(amounts.decode, figures)
    return Spent(epsilon, rho, delta, kind == "pure")
