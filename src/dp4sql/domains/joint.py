"""The combinations of values that several expressions of one value can take."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from dp4sql.algebra.expressions import Column, Expr, substitute
from dp4sql.algebra.nodes import Row
from dp4sql.checkpoints import checkpoint
from dp4sql.domains.domain import Domain
from dp4sql.domains.stretches import Stretches, Unsure, value_at
from dp4sql.model.schema import Kind, Value

_MOST_WORK = 400_000
"""Operators evaluated for one listing. Python takes a few microseconds for each."""
_TEXT_STEPS_PER_OPERATOR = 20_000


class Key(NamedTuple):
    expr: Expr
    domain: Domain
    """What is known of it alone."""


class Joint(NamedTuple):
    keys: tuple[Column, ...]
    rows: tuple[Row, ...]


def jointly(
    shared: Expr, domain: Domain, keys: Mapping[Column, Key], conditions: Sequence[Expr]
) -> Joint | None:
    """Of those keys that depend on `shared` alone, where those of the conditions that do hold.

    What would take too long to follow is passed over, which only ever lists more.
    """
    if not domain.is_bounded or (domain.values is None and shared.type.kind is Kind.TEXT):
        return None
    column = Column("shared", shared.type)
    with suppress(Unsure):
        stretches = Stretches(column, domain)
        budget, count = _Budget(stretches), stretches.count
        exprs = {key: substitute(expr, {shared: column}) for key, (expr, _) in keys.items()}
        tests = [substitute(condition, {shared: column}) for condition in conditions]
        mine = {key: expr for key, expr in exprs.items() if expr.columns == column.columns}
        followed = budget.take(list(mine.values()))
        taken = {key: expr for key, expr in mine.items() if expr in followed}
        if not taken:
            return None
        tests = budget.take([test for test in tests if test.columns == column.columns])
        alone = [keys[key].domain for key in taken]
        most = math.prod(keys[key].domain.count(key.type) for key in taken)
        if budget.steps == set(taken.values()) and most <= min(map(count, budget.steps)):
            # The key's own domain is as short a list, and quicker to write.
            return None
        rows: dict[Row, None] = {}
        for value in chain([None] * domain.nullable, stretches.starts(budget.steps)):
            checkpoint()
            cells: dict[Expr, Value] = {column: value}
            if all(value_at(test, cells) for test in tests):
                row = tuple(value_at(expr, cells) for expr in taken.values())
                if all(map(Domain.holds, alone, row)):
                    rows[row] = None
            if len(rows) == most:
                break
        return Joint(tuple(taken), tuple(rows))
    return None


class _Budget:
    def __init__(self, stretches: Stretches) -> None:
        self.stretches = stretches
        self.steps: frozenset[Expr] = frozenset()
        self._work = 0

    def take(self, exprs: list[Expr]) -> list[Expr]:
        """As many as there is time for, beginning with those that change least often."""
        taken = []
        steps = {expr: self.stretches.steps(expr) for expr in exprs}
        for expr in sorted(steps, key=lambda expr: self._count(steps[expr])):
            work = self._work + expr.weight + expr.work // _TEXT_STEPS_PER_OPERATOR
            if work * self._count(self.steps | steps[expr]) <= _MOST_WORK:
                self.steps, self._work = self.steps | steps[expr], work
                taken.append(expr)
        return taken

    def _count(self, steps: frozenset[Expr]) -> float:
        return sum(map(self.stretches.count, steps))
