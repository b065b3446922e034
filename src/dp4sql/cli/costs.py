"""Costs and budgets for people. What is spent is rounded up, and what is left down."""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

from dp4sql.cli.formats import show_rows
from dp4sql.display.explanation import costs
from dp4sql.display.table import as_table
from dp4sql.ledger.amounts import at_least, at_most
from dp4sql.model.policy import Unit
from dp4sql.release.result import Result

Budget: TypeAlias = Mapping[str, Any]
"""One policy's part of `Database.budget()`."""

_AMOUNTS = {"total": at_most, "spent": at_least, "remaining": at_most}


def left(budget: Budget) -> str:
    return _shown(at_most, budget["remaining"])


def delta_left(budget: Budget) -> str:
    return _shown(at_most, budget["delta_remaining"])


def symbol(budget: Budget) -> str:
    return Unit(budget.get("unit", Unit.EPSILON)).symbol


def receipt(result: Result, budgets: Mapping[str, Budget]) -> str:
    if result.reused:
        return "Nothing was charged."
    parts = []
    for policy, amount in result.cost.items():
        budget, delta = budgets[policy], result.delta.get(policy)
        if amount or delta:
            also = f" and {delta_left(budget)}" if delta else ""
            paid = costs({policy: amount}, result.units, result.delta)
            parts.append(f"{paid} ({left(budget)}{also} left)")
    return f"Cost: {', '.join(parts)}." if parts else "Exact and free: no policy can change it."


def budget_table(labels: Sequence[str], budgets: Mapping[tuple[str, ...], Budget]) -> str:
    """A row for each amount that is counted. Where all are ε, the unit goes without saying."""
    has_units = any("unit" in budget for budget in budgets.values())
    rows = [
        (
            *names,
            *[unit] * has_units,
            *(_cell(rounding, budget[prefix + key]) for key, rounding in _AMOUNTS.items()),
        )
        for names, budget in budgets.items()
        for prefix, unit in (("", symbol(budget)), ("delta_", "δ"))
        if f"{prefix}total" in budget
    ]
    return as_table([*labels, *["unit"] * has_units, *_AMOUNTS], rows)


def policy_table(budgets: Mapping[str, Budget]) -> str:
    return budget_table(["policy"], {(policy,): budget for policy, budget in budgets.items()})


def show_budget_csv(labels: Sequence[str], budgets: Mapping[tuple[str, ...], Budget]) -> None:
    keys = list(dict.fromkeys([*_AMOUNTS, *(key for b in budgets.values() for key in b)]))
    rows = [
        (*names, *map({"unit": str(Unit.EPSILON), **budget}.get, keys))
        for names, budget in budgets.items()
    ]
    show_rows("csv", [*labels, *keys], rows)


def conversions(budgets: Mapping[str, Budget]) -> list[str]:
    return [
        f"The ρ that {policy} has spent amounts to ε = {_shown(at_least, b['spent_epsilon'])} "
        f"at δ = {_shown(at_least, b['at_delta'])}."
        for policy, b in budgets.items()
        if b.get("spent_epsilon")
    ]


def _shown(rounding: Callable[[Fraction], str], amount: float) -> str:
    return rounding(Fraction(str(amount)))


class _Figure(Decimal):
    """A table aligns it as a number, and keeps an exponent that a plain decimal would spell out."""

    def __format__(self, *_: object) -> str:
        return at_least(Fraction(self))


def _cell(rounding: Callable[[Fraction], str], amount: float) -> Decimal:
    return _Figure(_shown(rounding, amount))
