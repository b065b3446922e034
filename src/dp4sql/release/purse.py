"""Pays for what follows a trial, on the ledger's entry for that query."""

from collections.abc import Mapping

from dp4sql.engines.cancellation import stop_if_cancelled
from dp4sql.errors import BudgetError
from dp4sql.ledger.amounts import at_least, at_most
from dp4sql.ledger.ledger import Analyst, Ledger
from dp4sql.model.policy import Cost
from dp4sql.plan.budget.spending import is_above_limit
from dp4sql.plan.steps import Plan
from dp4sql.release.reading import Reading


class LedgerPurse:
    def __init__(
        self, ledger: Ledger, entry: int, analyst: Analyst | None, plan: Plan, reading: Reading
    ) -> None:
        self._ledger, self._entry, self._analyst, self._reading = ledger, entry, analyst, reading
        self._policies, self._paid = plan.model.policies, plan.spending.cost
        self._days = plan.days

    def can_pay(self, total: Mapping[str, Cost]) -> bool:
        try:
            self._check_limits(total)
            self._ledger.require(self._rest(total), self._analyst, days=self._days)
        except BudgetError:
            return False
        return True

    def pay(self, total: Mapping[str, Cost]) -> None:
        # A price is an output, so it too must rest on data that was verified.
        self._reading.require_current()
        stop_if_cancelled()
        try:
            self._check_limits(total)
            self._ledger.raise_charge(self._entry, total, self._analyst, days=self._days)
        except BudgetError as error:
            reason = str(error).partition("\n")[0].replace("the query costs", "the rest costs")
            raise BudgetError(
                f"{reason}. The trial for within cost {self._shown(self._paid)}, which stays "
                f"charged, and the answer would cost {self._shown(self._rest(total))} more\n"
                "  Ask for a wider margin, or set epsilon."
            ) from None
        self._paid = total

    def _check_limits(self, total: Mapping[str, Cost]) -> None:
        for name, policy in self._policies.items():
            if policy.max_epsilon and is_above_limit(policy, total[name].amount):
                most = at_most(policy.max_epsilon)
                raise BudgetError(
                    f"this query would cost policy {name} more than its max_epsilon of {most}"
                )

    def _rest(self, total: Mapping[str, Cost]) -> dict[str, Cost]:
        return {name: cost.less(self._paid[name]) for name, cost in total.items()}

    def _shown(self, cost: Mapping[str, Cost]) -> str:
        return " and ".join(
            f"policy {name} {self._policies[name].unit.symbol} = {at_least(amount)}"
            for name, (amount, _) in cost.items()
            if amount
        )
