"""What is to be measured, and what the planner may do about it."""

from typing import NamedTuple

from dp4sql.algebra.expressions import Aggregate, Column, Expr
from dp4sql.algebra.nodes import Node
from dp4sql.mechanisms.centres import Centre
from dp4sql.mechanisms.grid import Grid
from dp4sql.plan.measure.methods import Method
from dp4sql.plan.measure.parameters import Chosen
from dp4sql.plan.measure.summands import Contribution


class Fallbacks(NamedTuple):
    """How far a plan may depart from the exact answer, beyond its noise."""

    allowed: bool
    """The query would otherwise be refused."""
    clip: bool | None
    may_choose: bool = True
    """Whether the planner may clip of its own accord, where a policy leaves that to it."""


class Ranked(NamedTuple):
    """Quantiles of one value are found from the counts by cell of a grid."""

    aggregates: tuple[Aggregate, ...]
    grid: Grid

    @property
    def value(self) -> Expr:
        assert self.aggregates[0].arg
        return self.aggregates[0].arg


class Cells(NamedTuple):
    """One more key, which takes the values from 0 up to `number`."""

    key: Column
    number: int


class Centring(NamedTuple):
    """The contribution is a distance from this centre, to some power."""

    centre: Chosen[Centre]
    power: int
    method: Method


class MeasurementSpec(NamedTuple):
    view: Node
    contribution: Contribution
    clip_with: Contribution | None = None
    """A count of the values. If it is clipped, they are weighted alike."""
    quantile: Ranked | None = None
    cells: Cells | None = None
    centring: Centring | None = None
