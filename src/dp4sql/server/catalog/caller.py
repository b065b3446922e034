"""Who asks the catalogue, and what belongs to that analyst alone."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from dp4sql.server.state.views import View


class BudgetRow(NamedTuple):
    """A row of `dp4sql.budget`. Only the `policy_` amounts speak of all analysts together."""

    policy: str
    unit: str
    total: Fraction
    spent: Fraction
    remaining: Fraction
    policy_remaining: Fraction
    delta_spent: Fraction = Fraction(0)
    delta_remaining: Fraction = Fraction(0)
    queries_left: int = 0
    every: str | None = None
    first_day: str | None = None
    last_day: str | None = None
    """As ISO text, in a row of `dp4sql.budget_periods`. None stands for no end."""


class HistoryRow(NamedTuple):
    """A row of `dp4sql.history`: one query under one policy, or under None if it cost nothing."""

    id: int
    time: datetime
    sql: str
    params: str | None
    answered: bool
    policy: str | None
    cost: Fraction
    delta: Fraction = Fraction(0)
    periods: str | None = None


@dataclass(frozen=True)
class Caller:
    user: str
    settings: Mapping[str, str]
    """What SHOW would answer, by name."""
    budget: Callable[[], Iterable[BudgetRow]]
    history: Callable[[], Iterable[HistoryRow]]
    """Oldest first. Ids are random, and tell nothing of the order."""
    periods: Callable[[], Iterable[BudgetRow]] = tuple
    pid: int = 0
    views: Sequence[View] = ()
