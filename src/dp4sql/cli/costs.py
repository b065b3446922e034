"""Costs and budgets for people. What is spent is rounded up, and what is left down."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from operator import itemgetter
from typing import Any, TypeAlias

from dp4sql.cli.formats import show_rows
from dp4sql.display.explanation import costs
from dp4sql.display.table import as_table
from dp4sql.ledger.amounts import at_least, at_most
from dp4sql.model.periods import Periods
from dp4sql.model.policy import Unit
from dp4sql.release.result import Result

Budget: TypeAlias = Mapping[str, Any]
"""One policy's part of `Database.budget()`."""

_AMOUNTS = {"total": at_most, "spent": at_least, "remaining": at_most}
_LATER_COLUMNS = {"queries_left", "every", "first", "last"}
_LATEST_SHOWN = 8


def left(budget: Budget) -> str:
    return _shown(at_most, budget["remaining"])


def range_left(budget: Budget) -> str:
    """From the period that has least to the one that has most."""
    most = left(max(budget.get("periods", [budget]), key=itemgetter("remaining")))
    return most if most == left(budget) else f"{left(budget)} to {most}"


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
            if charged := result.periods.get(policy):
                budget = _left_in(budget, Periods.from_dict(charged))
            also = f" and {delta_left(budget)}" if delta else ""
            paid = costs({policy: amount}, result.units, result.delta, result.periods)
            parts.append(f"{paid} ({left(budget)}{also} left)")
    return f"Cost: {', '.join(parts)}." if parts else "Exact and free: no policy can change it."


def _left_in(budget: Budget, charged: Periods) -> Budget:
    touched = [
        row for row in budget["periods"] if (_periods(budget, row).days & charged.days).stretches
    ]
    return _worst(touched) if touched else budget


def _periods(budget: Budget, row: Budget) -> Periods:
    return Periods.from_dict({"every": budget["every"], "days": [(row["first"], row["last"])]})


def _worst(rows: Sequence[Budget]) -> Budget:
    """Several of a budget's `periods` as one."""
    figures = (key for key in rows[0] if key not in ("first", "last"))
    worst = {key: (max if "spent" in key else min)(row[key] for row in rows) for key in figures}
    return {"first": rows[0]["first"], "last": rows[-1]["last"], **worst}


def _by_period(budget: Budget, *, lists_all: bool) -> Iterator[tuple[str, Budget]]:
    rows = budget.get("periods", [])
    if not rows:
        yield "", budget
    if len(rows) > _LATEST_SHOWN + 1 and not lists_all:
        earlier, rows = _worst(rows[:-_LATEST_SHOWN]), rows[-_LATEST_SHOWN:]
        yield f"{_periods(budget, earlier)}, at worst", {**budget, **earlier}
    for row in rows:
        yield str(_periods(budget, row)), {**budget, **row}


def budget_table(
    labels: Sequence[str], budgets: Mapping[tuple[str, ...], Budget], *, all_periods: bool = False
) -> str:
    """A row for each amount that is counted. Where all are ε, the unit goes without saying."""
    has_units = any("unit" in budget for budget in budgets.values())
    has_periods = any("periods" in budget for budget in budgets.values())
    rows = [
        (
            *names,
            *[period] * has_periods,
            *[unit] * has_units,
            *(_cell(rounding, budget[prefix + key]) for key, rounding in _AMOUNTS.items()),
            "" if prefix else budget["queries_left"],
        )
        for names, whole in budgets.items()
        for period, budget in _by_period(whole, lists_all=all_periods)
        for prefix, unit in (("", symbol(budget)), ("delta_", "δ"))
        if f"{prefix}total" in budget
    ]
    optional = ["period"] * has_periods + ["unit"] * has_units
    return as_table([*labels, *optional, *_AMOUNTS, "queries left"], rows)


def policy_table(budgets: Mapping[str, Budget], *, all_periods: bool = False) -> str:
    by_name: dict[tuple[str, ...], Budget] = {(policy,): b for policy, b in budgets.items()}
    return budget_table(["policy"], by_name, all_periods=all_periods)


def show_budget_csv(
    labels: Sequence[str], budgets: Mapping[tuple[str, ...], Budget], *, all_periods: bool
) -> None:
    listed = [
        (names, {**budget, **row})
        for names, budget in budgets.items()
        for row in (all_periods and budget.get("periods")) or [{}]
    ]
    keys = dict.fromkeys([*_AMOUNTS, *(key for _, b in listed for key in b if key != "periods")])
    # Columns that a release lacked come last, so that the others keep their places.
    columns = sorted(keys, key=_LATER_COLUMNS.__contains__)
    rows = [(*names, *map({"unit": str(Unit.EPSILON), **b}.get, columns)) for names, b in listed]
    show_rows("csv", [*labels, *columns], rows)


def conversions(budgets: Mapping[str, Budget]) -> Iterator[str]:
    for policy, budget in budgets.items():
        if epsilon := budget.get("spent_epsilon"):
            when = f" in any one {budget['every']}" if "every" in budget else ""
            yield (
                f"The ρ that {policy} has spent{when} amounts to ε = {_shown(at_least, epsilon)} "
                f"at δ = {_shown(at_least, budget['at_delta'])}."
            )


def _shown(rounding: Callable[[Fraction], str], amount: float) -> str:
    return rounding(Fraction(str(amount)))


class _Figure(Decimal):
    """A table aligns it as a number, and keeps an exponent that a plain decimal would spell out."""

    def __format__(self, *_: object) -> str:
        return at_least(Fraction(self))


def _cell(rounding: Callable[[Fraction], str], amount: float) -> Decimal:
    return _Figure(_shown(rounding, amount))
