"""What a plan consists of. The release path runs the steps in order, then `Plan.answer`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Group, Node, Released, Row
from dp4sql.analysis.derivation import Derivation
from dp4sql.mechanisms.draw import AnyDraw, Setting
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.mechanisms.parameters import Parameter
from dp4sql.mechanisms.selection import Selection
from dp4sql.model.periods import Days, Periods
from dp4sql.model.policy import Cost, Model, Unit
from dp4sql.model.schema import Origin
from dp4sql.plan.reports.formulas import Shown
from dp4sql.plan.requirements import Requirement
from dp4sql.sql.lists import Heading

Run: TypeAlias = Callable[[Node], list[Row]]


@dataclass(frozen=True, eq=False)
class Exact:
    """Fills `table` with the rows of a view of public data. They share columns."""

    table: Released
    view: Node

    @property
    def all_views(self) -> tuple[Node, ...]:
        return (self.view,)


@dataclass(frozen=True, eq=False)
class Release:
    """Fills `table` with one row per bin."""

    table: Released
    bins: Node
    """A public view of `table.keys`, one of groups selected earlier, or the view of `selection`."""
    selection: Selection | None
    """The draw that chooses the bins, if they cannot be listed."""
    views: tuple[Group, ...]
    """Their keys begin with `table.keys`. They may read tables of earlier steps."""
    chosen: Mapping[Column, Parameter[Any]]
    """Columns that hold the same drawn number in every row."""
    measured: Mapping[Column, AnyMeasurement] = field(default_factory=dict)
    """A measurement whose total is in none of `views` was taken by an earlier step."""
    places: Mapping[Column, int] = field(default_factory=dict)
    """Which of its measurement's numbers for a bin each measured column holds."""
    ends: Mapping[Column, tuple[Column, Column]] = field(default_factory=dict)
    """For a measured quantile, the columns that hold its interval."""
    exact: tuple[Column, ...] = ()
    """Aggregates of public `views`, released as they are."""
    uses: Mapping[Column, Fraction] = field(default_factory=dict)
    """How much the answer leans on each measured column, where 1 is as on a plain SUM."""
    presumed: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By aggregate: the columns whose `values`, or whose range as a key, gave it its range."""
    unverified: tuple[str, ...] = field(default=(), kw_only=True)
    """The columns whose `values`, or whose range as a key, may leave a row without a bin."""
    remainder: Node | None = field(default=None, kw_only=True)
    """From `table`: one row, with the aggregates of the rows that are in no other bin."""

    @property
    def all_views(self) -> tuple[Node, ...]:
        return self.bins, *self.views

    @property
    def draws(self) -> list[AnyDraw]:
        """Each comes after those whose outcome it uses."""
        found: list[AnyDraw] = [self.selection] if self.selection else []
        found += self.chosen.values()
        for measurement in self.measured.values():
            found += [*measurement.supports, measurement]
        return list(dict.fromkeys(found))


Step: TypeAlias = Exact | Release


class Aim(NamedTuple):
    """A margin whose price depends on the data."""

    margin: Fraction
    trial: Fraction | None
    """If the draws are only a trial: its ε, as a multiple of the policies' own."""
    is_public: bool = False
    """Public data can tell the price, so that the trial need not be paid for."""


class Spending(NamedTuple):
    settings: Mapping[AnyDraw, Setting]
    shares: Mapping[AnyDraw, Mapping[str, Fraction]]
    """What each draw costs each policy."""
    cost: Mapping[str, Cost]
    units: Mapping[str, Unit]
    floored: tuple[str, ...]
    """The policies that are charged their `min_epsilon`, which is more than they lose."""
    aim: Aim | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    sql: str
    steps: tuple[Step, ...]
    answer: Node
    """The post-processing. It reads nothing but the steps' tables."""
    names: tuple[str, ...]
    outputs: tuple[Column, ...]
    """The columns of `answer` that the analyst sees, under `names`."""
    headings: tuple[Heading, ...]
    """The same as the answer has them, where a list stands for several."""
    shown: Shown
    confidence: Fraction
    spending: Spending
    requirements: frozenset[Requirement]
    """What is verified. The views cut whatever else they rely on."""
    days: Mapping[str, Days]
    """By policy with a period: those that the query is charged for."""
    derivation: Derivation
    """Of the whole query, for `explain`."""
    distrusted: frozenset[str]
    """Tables that no rewriting kept out of a total that would have been exact."""
    reads_clock: bool
    """Whether it holds the present as a constant, and so is good for one request only."""
    listed: Origin | None
    """The column whose `values` stand in for its table."""

    @property
    def periods(self) -> dict[str, Periods]:
        """Of the policies that it costs anything."""
        return {
            name: Periods(period.every, days)
            for name, days in self.days.items()
            if (period := self.model.policies[name].period) and any(self.spending.cost[name])
        }

    @property
    def miss(self) -> float:
        return float(1 - self.confidence)

    @property
    def is_trial(self) -> bool:
        """Its draws are never shown, and its cost is only the first part of the query's."""
        return bool(self.spending.aim and self.spending.aim.trial)

    @property
    def releases(self) -> list[Release]:
        return [step for step in self.steps if isinstance(step, Release)]

    @cached_property
    def noisy_views(self) -> frozenset[Node]:
        """Those of which every number gets noise. No other may read anything private."""
        noisy = {draw for draw, setting in self.spending.settings.items() if setting.scale}
        totals = {column for m in self.measurements if m in noisy for column in m.columns}
        chosen = (draw for step in self.releases for draw in step.chosen.values() if draw in noisy)
        totals.update(column for draw in chosen for column in draw.columns)
        views = (view for step in self.releases for view in step.views)
        return frozenset(
            [step.bins for step in self.releases if step.selection in noisy]
            + [view for view in views if view.aggregates and totals.issuperset(view.aggregates)]
        )

    @property
    def views(self) -> list[Node]:
        """All that the steps read."""
        return [view for step in self.steps for view in step.all_views]

    @property
    def measurements(self) -> list[AnyMeasurement]:
        return list(dict.fromkeys(m for step in self.releases for m in step.measured.values()))

    @property
    def is_exact(self) -> bool:
        return not any(setting.scale for setting in self.spending.settings.values())
