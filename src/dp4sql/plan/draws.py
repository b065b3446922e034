"""The uses of randomness in a plan. Each gets a scale, and loses its sensitivity over that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.nodes import Group
from dp4sql.algebra.types import to_units
from dp4sql.analysis.derivation import Derivation
from dp4sql.model.schema import Value
from dp4sql.plan.measure.grid import Grid

WHOLE = 2**24
"""Clipping and key selection spread a unit over its groups in this many parts."""
LEVELS_PER_OCTAVE = 8
LEVELS = 128 * LEVELS_PER_OCTAVE
LEVEL_SLACK = 1e-6
"""Far more than the error of any engine's logarithm."""


def limit_at(level: int) -> int:
    """The clipping threshold of a level. No contribution on this level or a lower one is larger."""
    return math.floor(2 ** ((level + 2 * LEVEL_SLACK) / LEVELS_PER_OCTAVE))


@dataclass(frozen=True, eq=False)
class Draw:
    name: str
    sensitivity: Mapping[str, int]
    """By policy."""
    rules: Mapping[str, str]
    """By policy: the S- rules that gave the sensitivity."""
    derivation: Derivation

    @property
    def is_noisy(self) -> bool:
        return any(self.sensitivity.values())


@dataclass(frozen=True, eq=False)
class Threshold(Draw):
    """Chooses where to clip. The sensitivity is the number of units that can change.

    The last key of its view is `number * LEVELS + level`, by the size of a unit's contribution.
    """

    unit: str
    has_lump: bool
    """Rows that belong to no unit are clipped together, as one."""
    number: int
    mass: Column
    """The number of units, in parts of `WHOLE`."""
    step: Fraction
    peak: int
    """The most steps that one row adds."""
    levels: int
    """How many levels there are to choose from."""


class Clipping(NamedTuple):
    threshold: Threshold
    share: Column
    """The total if every unit's contribution were scaled to an L1 norm of at most `WHOLE`."""
    factor: int
    """A unit is clipped at this many times the threshold."""


class Quantile(NamedTuple):
    """The measurement counts rows by bin and by cell of `grid`, which is its view's next key."""

    aggregate: Aggregate
    grid: Grid


@dataclass(frozen=True, eq=False)
class Measurement(Draw):
    """One whole number per bin, to which noise is added, or else a quantile per bin.

    The sensitivity is the largest L1 distance between neighbours' totals, or for a quantile the
    largest change of ranks. It counts steps or, with `clipping`, multiples of the clipped size.
    """

    total: Column
    """The column of a view that holds the true numbers, in units of its last digit."""
    step: Fraction
    """The worth of 1 in the aggregate's own units."""
    peak: int
    """The most that one row adds, in the sensitivity's terms."""
    squared: Mapping[str, int]
    """By policy: the largest squared L2 distance."""
    clipping: Clipping | None = None
    quantile: Quantile | None = None

    @property
    def columns(self) -> tuple[Column, ...]:
        if self.clipping is None:
            return (self.total,)
        return self.total, self.clipping.share, self.clipping.threshold.mass

    def whole(self, total: Value) -> int:
        """A value of `total` as a number of steps. A missing bin or a NULL counts as 0."""
        if type(total) is int and not self.total.type.scale:
            return total
        return to_units(total, self.total.type.scale) if isinstance(total, int | Decimal) else 0


@dataclass(frozen=True, eq=False)
class Selection(Draw):
    """Chooses the groups to release. The sensitivity is the L1 distance of their weights."""

    view: Group
    """Each key that occurs, with its weight in parts of `WHOLE`."""
    unit: str
    most_groups: int
    """That one unit adds weight to."""
    changed: Mapping[str, int]
    """By policy: how many units can change."""
