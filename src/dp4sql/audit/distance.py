"""How far apart a plan's true numbers are on two databases, beside the bounds that it claims."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TypeAlias

from dp4sql.algebra.nodes import Node, Released, Row, Scan, walk
from dp4sql.audit import readings
from dp4sql.audit.interpreter import Earlier
from dp4sql.audit.noiseless import released_rows
from dp4sql.audit.readings import Aspect, Reading, Sides
from dp4sql.mechanisms.draw import AnyDraw
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.model.policy import Unit
from dp4sql.model.schema import Value
from dp4sql.plan.steps import Exact, Plan, Release

PUBLIC_PARTS = "the public parts"
"""The subject that stands for all that is released without noise: rows, bins and exact totals."""

Run: TypeAlias = Callable[[Node, Earlier], list[Row]]
"""Runs a view on one database."""


class Ruler:
    def __init__(self, plan: Plan, measured: Sequence[Node] = ()) -> None:
        """`measured` are the views of public data that the planner ran."""
        self.plan = plan
        self.views = plan.views
        public = [*measured, *(step.view for step in plan.steps if isinstance(step, Exact))]
        public += [step.bins for step in plan.releases if not step.selection]
        self._public = [view for view in public if _leaves([view], Scan)]
        self._read_later = _leaves(self.views, Released)

    def read(self, policy: str, before: Run, after: Run) -> dict[str, Reading]:
        """By subject. Later stages of both databases see what `before` released, noise aside."""
        earlier: dict[Released, list[Row]] = {}
        first = cache(lambda view: before(view, earlier))
        second = cache(lambda view: after(view, earlier))
        taken: dict[AnyDraw, Sides] = {}
        changes = 0
        for step in self.plan.steps:
            if isinstance(step, Exact):
                if step.table in self._read_later:
                    earlier[step.table] = first(step.view)
                continue
            sides = TrueTotals(step.views, first), TrueTotals(step.views, second)
            for draw in step.draws:
                taken.setdefault(draw, sides)
            for column in step.exact:
                changes += rows_apart(*(_known(side.by_key(column)) for side in sides))
            if step.table in self._read_later:
                sources = {draw: side for draw, (side, _) in taken.items()}
                earlier[step.table] = released_rows(
                    step, _bins(step, first), sides[0], sources, clips=True
                )
        changes += sum(rows_apart(first(view), second(view)) for view in self._public)
        found: dict[str, Reading] = {}
        with_l2 = self.plan.spending.units[policy] is Unit.RHO
        for number, (draw, sides) in enumerate(taken.items(), 1):
            for reading in readings.of(draw, policy, sides, with_l2):
                suffix = "" if reading.aspect is Aspect.TOTALS else f": {reading.aspect}"
                name = f"{draw.name} #{number}" if draw.name + suffix in found else draw.name
                found[name + suffix] = reading
        return found | {PUBLIC_PARTS: Reading(Aspect.EXACT, changes, 0)}


def rows_apart(first: Sequence[Row], second: Sequence[Row]) -> int:
    if first == second:
        return 0
    difference = Counter(first)
    difference.subtract(second)
    return sum(map(abs, difference.values()))


def _bins(step: Release, run: Callable[[Node], list[Row]]) -> list[Row]:
    """With enough noise, any group that occurs is selected."""
    return [row[: len(step.table.keys)] for row in run(step.bins)]


def _leaves(views: Sequence[Node], kind: type[Node]) -> set[Node]:
    return {node for view in views for node in walk(view) if isinstance(node, kind)}


def _known(by_bin: Mapping[Row, Value]) -> list[Row]:
    """A NULL is released just as a bin without rows is."""
    return [(*key, value) for key, value in by_bin.items() if value is not None]
