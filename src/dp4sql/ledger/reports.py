"""Balances and entries as plain data, for `Database` and the command line."""

import json
import sys
from fractions import Fraction
from typing import Any

from dp4sql.ledger.balances import Balance
from dp4sql.ledger.entries import Entry
from dp4sql.model.policy import Unit


def budget_report(balance: Balance) -> dict[str, Any]:
    amounts = {"total": balance.total, "spent": balance.spent, "remaining": balance.remaining}
    if balance.unit is Unit.RHO:
        amounts["spent_epsilon"], amounts["at_delta"] = balance.spent_as_epsilon()
    if balance.delta_total or balance.delta_spent:
        amounts["delta_total"] = balance.delta_total
        amounts["delta_spent"] = balance.delta_spent
        amounts["delta_remaining"] = balance.delta_remaining
    report = {key: _float(amount) for key, amount in amounts.items()}
    is_pure = balance.unit is Unit.EPSILON and "delta_total" not in report
    return report if is_pure else {"unit": str(balance.unit), **report}


def entry_report(entry: Entry) -> dict[str, Any]:
    return {
        "id": entry.id,
        "time": entry.time.isoformat(timespec="seconds"),
        "analyst": entry.analyst,
        "sql": entry.sql,
        "params": entry.params and json.loads(entry.params),
        "cost": {policy: _float(cost.amount) for policy, cost in entry.cost.items()},
        "units": {policy: str(unit) for policy, unit in entry.units.items()},
        "delta": {policy: _float(cost.delta) for policy, cost in entry.cost.items()},
        "answered": entry.answered,
    }


def _float(amount: Fraction) -> float:
    """A policy file may state a budget that no float holds."""
    return float(amount) if amount < sys.float_info.max else sys.float_info.max
