"""What is left of a budget, and whether that covers a cost."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from dp4sql.errors import BudgetError
from dp4sql.ledger.amounts import at_least, at_most
from dp4sql.ledger.spent import Spent
from dp4sql.ledger.timeline import Timeline, side_by_side
from dp4sql.model.periods import ALL_DAYS, Days, Periods, Stretch
from dp4sql.model.policy import Cost, Policy, Unit

_SPEND_LESS = "Ask with a smaller epsilon, or have the curator raise {}."
_RAISE = "Have the curator raise {}. Earlier answers are free in `history`."
_NEEDS_NO_DELTA = "Group by columns with declared values, or have the curator raise `delta_budget`."
_MOST_COUNTED = 10**15
"""A count that every reader of JSON holds exactly."""


@dataclass(frozen=True)
class Balance:
    """A policy's budget, or one analyst's part of it. Of several periods, the worst."""

    policy: Policy
    total: Fraction
    spent: Fraction
    delta_spent: Fraction
    shared: "Balance | None" = None
    """In an analyst's balance, the policy's, which caps all analysts together."""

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
    def queries_left(self) -> int:
        """At the policy's own ε, and without δ."""
        return min(self.remaining // self.policy.price(self.policy.epsilon), _MOST_COUNTED)

    @property
    def delta_total(self) -> Fraction:
        return self.policy.delta_budget

    @property
    def delta_remaining(self) -> Fraction:
        return max(self.delta_total - (self.shared or self).delta_spent, Fraction(0))

    def covers(self, cost: Cost) -> bool:
        return cost.amount <= self.remaining and cost.delta <= self.delta_remaining

    def spent_as_epsilon(self) -> tuple[Fraction, Fraction]:
        """The ε and δ that the ρ spent amounts to."""
        epsilon, delta = self.policy.as_epsilon(self.spent)
        # `delta_budget` may have been lowered since.
        return epsilon, delta + max(self.delta_spent - self.delta_total, Fraction(0))


class Statement(NamedTuple):
    balance: Balance
    periods: list[tuple[Stretch, Balance]]
    """With `period`: all days in order, in stretches whose periods have the same balance."""


class Budget(NamedTuple):
    """A policy's budget over time. It can be read only in the transaction that made it."""

    policy: Policy
    limits: list[tuple[Fraction, Timeline]]
    """The policy's total and spending, and then those of the analyst, if there is one."""

    def on(self, days: Days) -> Balance:
        return self._balance([timeline.most(days) for _, timeline in self.limits])

    def by_period(self, days: Days) -> list[tuple[Stretch, Balance]]:
        found = side_by_side([timeline for _, timeline in self.limits], days)
        balances = ((stretch, self._balance(spent)) for stretch, spent in found)
        return [
            (stretch, balance)
            for balance, same in groupby(balances, itemgetter(1))
            for stretch in Days.of(map(itemgetter(0), same)).stretches
        ]

    def statement(self) -> Statement:
        return Statement(self.on(ALL_DAYS), self.by_period(ALL_DAYS) if self.policy.period else [])

    def _balance(self, amounts: list[Spent]) -> Balance:
        balance = None
        for (total, _), spent in zip(self.limits, amounts, strict=True):
            amount = spent.amount(self.policy.unit)
            balance = Balance(self.policy, total, amount, spent.delta, balance)
        assert balance
        return balance


def check_affordable(
    cost: Mapping[str, Cost],
    days: Mapping[str, Days],
    budgets: Mapping[str, Budget],
    analyst: str | None,
) -> None:
    if any(name not in budgets or min(price) < 0 for name, price in cost.items()):
        raise ValueError("a cost is negative, or names an unknown policy")
    short = [
        _shortfall(name, price, days[name], budgets[name], analyst)
        for name, price in cost.items()
        if any(price) and not budgets[name].on(days[name]).covers(price)
    ]
    if short:
        reasons, remedies = zip(*short, strict=True)
        remedy = next((r for r in remedies if "--epsilon" not in r), remedies[0])
        raise BudgetError(f"not enough budget: {'; '.join(reasons)}\n  {remedy}")


def _shortfall(
    name: str, cost: Cost, days: Days, budget: Budget, analyst: str | None
) -> tuple[str, str]:
    """A reason and its remedy."""
    balance, sharing = budget.on(days), " for all analysts together" if analyst else ""
    if cost.delta > balance.delta_remaining:
        return (
            f"the query costs policy {name} δ = {at_least(cost.delta)}, and "
            f"{at_most(balance.delta_remaining)} of its {at_most(balance.delta_total)} is left"
            f"{sharing}{_when(days, budget, lambda each: each.delta_remaining)}"
        ), _NEEDS_NO_DELTA
    left, whole = at_most(balance.remaining), balance.shared or balance
    if balance.shared and balance.unspent <= whole.unspent:
        state = f"analyst {analyst} has {left} left of their own {at_most(balance.total)}"
        state += _when(days, budget, lambda each: each.unspent)
        setting = "that budget (`dp4sql analyst set`)"
    else:
        state = f"{left} of its {at_most(whole.total)} is left{sharing}"
        state += _when(days, budget, lambda each: (each.shared or each).unspent)
        setting = "the policy's `budget`"
    price = f"{balance.unit.symbol} = {at_least(cost.amount)}"
    remedy = (_SPEND_LESS if balance.remaining else _RAISE).format(setting)
    return f"the query costs policy {name} {price}, and {state}", remedy


def _when(days: Days, budget: Budget, left: Callable[[Balance], Fraction]) -> str:
    """Names the periods that have the least left."""
    if not (period := budget.policy.period) or not (found := budget.by_period(days)):
        return ""
    least = min(left(balance) for _, balance in found)
    tightest = Days.of(stretch for stretch, balance in found if left(balance) == least)
    text = f" in {Periods(period.every, tightest)}"
    if days == ALL_DAYS:
        columns = " and ".join(f"{table}.{column}" for table, column in period.columns.items())
        text += f" (it is charged to all {period.every}s, which a filter on {columns} avoids)"
    return text
