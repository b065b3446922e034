"""How far apart a plan's true numbers are on two databases, beside the bounds that it claims."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Node, Released, Row, Scan, walk
from dp4sql.algebra.types import from_units
from dp4sql.audit.interpreter import Earlier
from dp4sql.model.schema import Value
from dp4sql.plan.steps import Exact, Measurement, Plan, Release, Step

PUBLIC_PARTS = "the public parts"
"""The subject that stands for all that is released without noise: rows, bins and exact totals."""

Run: TypeAlias = Callable[[Node, Earlier], list[Row]]
"""Runs a view on one database."""
Totals: TypeAlias = dict[Column, dict[Row, Value]]
"""Each aggregate's value in each group that has rows."""


class Reading(NamedTuple):
    """`distance` and `bound` count steps, each worth `step` in the aggregate's own units."""

    distance: int
    bound: int
    step: Fraction = Fraction(1)

    @property
    def tightness(self) -> float:
        """Above 1 where the bound is broken."""
        return self.distance / self.bound if self.bound else 2.0 * self.distance


class Ruler:
    def __init__(self, plan: Plan, measured: Sequence[Node] = ()) -> None:
        """`measured` are the views of public data that the planner ran."""
        self.plan = plan
        self.views = [view for step in plan.steps for view in _views(step)]
        public = [*measured, *(_views(step)[0] for step in plan.steps)]
        self._public = [view for view in public if _leaves([view], Scan)]
        self._read_later = _leaves(self.views, Released)
        self._subjects: dict[Measurement, str] = {}
        for number, measurement in enumerate(plan.scales, 1):
            name = measurement.name
            self._subjects[measurement] = (
                f"{name} #{number}" if name in self._subjects.values() else name
            )

    def read(self, policy: str, before: Run, after: Run) -> dict[str, Reading]:
        """By subject. Later stages of both databases see what `before` released, noise aside."""
        earlier: dict[Released, list[Row]] = {}
        first: Totals = {}
        second: Totals = {}
        for step in self.plan.steps:
            if isinstance(step, Release):
                first |= true_totals(step, before, earlier)
                second |= true_totals(step, after, earlier)
            if step.table in self._read_later:
                rows = before(_views(step)[0], earlier)
                earlier[step.table] = (
                    rows if isinstance(step, Exact) else released_rows(step, rows, first)
                )
        readings = {
            subject: Reading(_l1(m, first[m.total], second[m.total]), m.sensitivity[policy], m.step)
            for m, subject in self._subjects.items()
        }
        exact = (c for step in self.plan.steps if isinstance(step, Release) for c in step.exact)
        changes = sum(rows_apart(_known(first[c]), _known(second[c])) for c in exact)
        changes += sum(rows_apart(before(v, earlier), after(v, earlier)) for v in self._public)
        return readings | {PUBLIC_PARTS: Reading(changes, 0)}


def true_totals(step: Release, run: Run, earlier: Earlier) -> Totals:
    totals, width = {}, len(step.table.keys)
    for view in step.views:
        rows = run(view, earlier)
        for at, column in enumerate(view.aggregates, width):
            totals[column] = {row[:width]: row[at] for row in rows}
    return totals


def released_rows(step: Release, bins: Sequence[Row], totals: Totals) -> list[Row]:
    """The step's table as it would be without noise."""

    def measured(key: Row) -> Iterator[Value]:
        for column, measurement in step.measured.items():
            steps = measurement.whole(totals[measurement.total].get(key))
            of = column.type
            yield from_units(steps, of) if of.is_exact else float(steps * measurement.step)

    return [(*key, *measured(key), *(totals[c].get(key) for c in step.exact)) for key in bins]


def rows_apart(first: Sequence[Row], second: Sequence[Row]) -> int:
    if first == second:
        return 0
    difference = Counter(first)
    difference.subtract(second)
    return sum(map(abs, difference.values()))


def _views(step: Step) -> tuple[Node, ...]:
    """The step's public view comes first."""
    return (step.view,) if isinstance(step, Exact) else (step.bins, *step.views)


def _leaves(views: Sequence[Node], kind: type[Node]) -> set[Node]:
    return {node for view in views for node in walk(view) if isinstance(node, kind)}


def _known(by_bin: Mapping[Row, Value]) -> list[Row]:
    """A NULL is released just as a bin without rows is."""
    return [(*key, value) for key, value in by_bin.items() if value is not None]


def _l1(measurement: Measurement, first: Mapping[Row, Value], second: Mapping[Row, Value]) -> int:
    return sum(
        abs(measurement.whole(first.get(key)) - measurement.whole(second.get(key)))
        for key in first.keys() | second.keys()
        if first.get(key) != second.get(key)
    )
