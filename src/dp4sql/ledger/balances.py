"""What is left of a budget, and whether that covers a cost."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from dp4sql.errors import BudgetError
from dp4sql.ledger.accounts import Spent
from dp4sql.ledger.amounts import at_least, at_most
from dp4sql.model.policy import Cost, Policy, Unit

_SPEND_LESS = "Ask with a smaller epsilon, or have the curator raise {}."
_RAISE = "Have the curator raise {}. Earlier answers are free in `history`."
_NEEDS_NO_DELTA = "Group by columns with declared values, or have the curator raise `delta_budget`."


@dataclass(frozen=True)
class Balance:
    """A policy's budget, or one analyst's part of it."""

    policy: Policy
    total: Fraction
    spent: Fraction
    delta_spent: Fraction
    shared: "Balance | None" = None
    """In an analyst's balance, the policy's, which caps all analysts together."""

    @classmethod
    def of(cls, policy: Policy, spent: Spent) -> "Balance":
        return cls(policy, policy.budget, spent.amount(policy.unit), spent.delta)

    def part(self, budget: Fraction, spent: Spent) -> "Balance":
        return replace(self.of(self.policy, spent), total=self.policy.in_unit(budget), shared=self)

    @property
    def unit(self) -> Unit:
        return self.policy.unit

    @property
    def unspent(self) -> Fraction:
        """A lowered budget or a renamed policy can leave more spent than the total."""
        return max(self.total - self.spent, Fraction(0))

    @property
    def remaining(self) -> Fraction:
        """What can still be spent."""
        return min(self.unspent, self.shared.unspent) if self.shared else self.unspent

    @property
    def delta_total(self) -> Fraction:
        return self.policy.delta_budget

    @property
    def delta_remaining(self) -> Fraction:
        return max(self.delta_total - (self.shared or self).delta_spent, Fraction(0))

    def spent_as_epsilon(self) -> tuple[Fraction, Fraction]:
        """The ε and δ that the ρ spent amounts to."""
        epsilon, delta = self.policy.as_epsilon(self.spent)
        # `delta_budget` may have been lowered since.
        return epsilon, delta + max(self.delta_spent - self.delta_total, Fraction(0))


def check_affordable(
    cost: Mapping[str, Cost], balances: Mapping[str, Balance], analyst: str | None
) -> None:
    if any(name not in balances or min(price) < 0 for name, price in cost.items()):
        raise ValueError("a cost is negative, or names an unknown policy")
    short = [
        shortfall
        for name, price in cost.items()
        if (shortfall := _shortfall(name, price, balances[name], analyst))
    ]
    if short:
        reasons, remedies = zip(*short, strict=True)
        remedy = next((r for r in remedies if "--epsilon" not in r), remedies[0])
        raise BudgetError(f"not enough budget: {'; '.join(reasons)}\n  {remedy}")


def _shortfall(
    name: str, cost: Cost, balance: Balance, analyst: str | None
) -> tuple[str, str] | None:
    """A reason and its remedy."""
    sharing = " for all analysts together" if analyst else ""
    if cost.delta > balance.delta_remaining:
        return (
            f"the query costs policy {name} δ = {at_least(cost.delta)}, and "
            f"{at_most(balance.delta_remaining)} of its {at_most(balance.delta_total)} is left"
            f"{sharing}"
        ), _NEEDS_NO_DELTA
    if cost.amount <= balance.remaining:
        return None
    left, whole = at_most(balance.remaining), balance.shared or balance
    if balance.shared and balance.unspent <= whole.unspent:
        state = f"analyst {analyst} has {left} left of their own {at_most(balance.total)}"
        setting = "that budget (`dp4sql analyst set`)"
    else:
        state = f"{left} of its {at_most(whole.total)} is left{sharing}"
        setting = "the policy's `budget`"
    price = f"{balance.unit.symbol} = {at_least(cost.amount)}"
    remedy = (_SPEND_LESS if balance.remaining else _RAISE).format(setting)
    return f"the query costs policy {name} {price}, and {state}", remedy
