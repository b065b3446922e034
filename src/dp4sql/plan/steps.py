"""What a plan consists of. The release path runs the steps in order, then `Plan.answer`."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Group, Node, Released
from dp4sql.algebra.types import to_units
from dp4sql.analysis.derivation import Derivation
from dp4sql.model.schema import Value
from dp4sql.plan.requirements import Requirement


@dataclass(frozen=True, eq=False)
class Measurement:
    """One whole number per bin, to which noise is added."""

    name: str
    total: Column
    """The column of a view that holds the true numbers, in units of its last digit."""
    step: Fraction
    """The worth of 1 in the aggregate's own units."""
    sensitivity: Mapping[str, int]
    """By policy: the largest L1 distance between neighbours' totals."""
    rules: Mapping[str, str]
    """By policy: the S- rules that gave the sensitivity."""
    derivation: Derivation

    def whole(self, total: Value) -> int:
        """A value of `total` as a number of steps. A missing bin or a NULL counts as 0."""
        return to_units(total, self.total.type.scale) if isinstance(total, int | Decimal) else 0


@dataclass(frozen=True, eq=False)
class Exact:
    """Fills `table` with the rows of a view that no policy can change. They share columns."""

    table: Released
    view: Node


@dataclass(frozen=True, eq=False)
class Release:
    """Fills `table` with one row per bin: its keys, then `measured` and `exact` columns."""

    table: Released
    bins: Node
    """A public view of `table.keys`."""
    views: tuple[Group, ...]
    """Private views, each grouped by `table.keys`. They may read tables of earlier steps."""
    measured: Mapping[Column, Measurement]
    """A measurement whose total is in none of `views` was taken by an earlier step."""
    exact: tuple[Column, ...]
    """Aggregates of `views` that no policy can change, released as they are."""


Step: TypeAlias = Exact | Release


@dataclass(frozen=True, eq=False)
class Plan:
    sql: str
    steps: tuple[Step, ...]
    answer: Node
    """The post-processing. It reads nothing but the steps' tables."""
    names: tuple[str, ...]
    outputs: tuple[Column, ...]
    """The columns of `answer` that the analyst sees, under `names`."""
    scales: Mapping[Measurement, Fraction]
    """The Laplace scale of each measurement, in steps. It is 0 where nothing can move it."""
    cost: Mapping[str, Fraction]
    requirements: frozenset[Requirement]
    derivation: Derivation
    """Of the whole query, for `explain`."""
