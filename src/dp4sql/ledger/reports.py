"""Balances and entries as plain data, for `Database` and the command line."""

import json
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from dp4sql.ledger.balances import Balance, Statement
from dp4sql.ledger.entries import Entry
from dp4sql.model.periods import Periods, Stretch
from dp4sql.model.policy import Unit


def budget_report(statement: Statement) -> dict[str, Any]:
    """With `period`, the figures outside `periods` hold whichever periods a query reads."""
    balance, period = statement.balance, statement.balance.policy.period
    amounts = {"total": balance.total, "spent": balance.spent, "remaining": balance.remaining}
    if balance.unit is Unit.RHO:
        amounts["spent_epsilon"], amounts["at_delta"] = balance.spent_as_epsilon()
    if has_delta := bool(balance.delta_total or balance.delta_spent):
        amounts["delta_total"] = balance.delta_total
        amounts["delta_spent"] = balance.delta_spent
        amounts["delta_remaining"] = balance.delta_remaining
    is_pure = balance.unit is Unit.EPSILON and not has_delta
    report: dict[str, Any] = {} if is_pure else {"unit": str(balance.unit)}
    report |= {key: _float(amount) for key, amount in amounts.items()}
    report["queries_left"] = balance.queries_left
    if period:
        report["every"] = str(period.every)
        report["periods"] = [_period_report(*each, has_delta) for each in statement.periods]
    return report


def _period_report(stretch: Stretch, balance: Balance, has_delta: bool) -> dict[str, Any]:
    amounts = {"spent": balance.spent, "remaining": balance.remaining}
    if has_delta:
        amounts |= {"delta_spent": balance.delta_spent, "delta_remaining": balance.delta_remaining}
    first, last = stretch.ends
    return {
        "first": first,
        "last": last,
        **{key: _float(amount) for key, amount in amounts.items()},
        "queries_left": balance.queries_left,
    }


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
        "periods": periods_report(entry.periods),
    }


def periods_report(periods: Mapping[str, Periods]) -> dict[str, dict[str, Any]]:
    return {policy: own.to_dict() for policy, own in periods.items()}


def _float(amount: Fraction) -> float:
    """A policy file may state a budget that no float holds."""
    return float(amount) if amount < sys.float_info.max else sys.float_info.max
