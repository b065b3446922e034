"""What the draws that fill a column of a release have in common: they read totals by bin."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import Type, to_units
from dp4sql.mechanisms.centres import CENTRE_SHARE
from dp4sql.mechanisms.clipping import Clipping
from dp4sql.mechanisms.draw import FIXED_POINT_ONE, Draw, Drawn, Outcome, Setting, Words
from dp4sql.mechanisms.figures import as_float, as_number, precisely, roughly
from dp4sql.mechanisms.levels import Levels, limit_at
from dp4sql.mechanisms.parameters import Parameter
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.model.schema import Value


class Noise(NamedTuple):
    """The noise on one measured column."""

    step: Fraction
    steps_among: Callable[[int], int]
    """Its margin, as one of k noisy numbers."""
    is_void: bool = False
    """Clipping may have cut far more than this, so an interval would mislead."""


class Accuracy(NamedTuple):
    """At some scale, and in its terms."""

    mechanism: str
    error: Fraction
    margin: Fraction


@dataclass(frozen=True, eq=False)
class Measurement(Draw[Mapping[Row, Outcome]]):
    """The sensitivity counts steps or, with `clipping`, multiples of the clipped size."""

    total: Column
    """The column of a view that holds the true numbers, in units of its last digit."""
    step: Fraction
    """The worth of 1 in the aggregate's own units."""
    peak: int
    """The most that one row adds, in the sensitivity's terms."""
    clipping: Clipping | None = field(default=None, kw_only=True)

    @abstractmethod
    def values(self, drawn: Drawn, bins: list[Row], place: int, of: Type) -> list[list[Value]]:
        """One of its released columns, and then any that hold that one's interval."""

    @abstractmethod
    def noise(self, drawn: Drawn) -> Noise | None:
        """None if it releases its own interval."""

    @abstractmethod
    def accuracy(self, scale: Fraction, miss: float) -> Accuracy: ...

    @abstractmethod
    def noise_words(self, facts: Mapping[str, Any], times: str, miss: float) -> str: ...

    @property
    @abstractmethod
    def parameters(self) -> object:
        """Two measurements of one view are the same if these are."""

    @property
    def needs_many_rows(self) -> bool:
        return self.clipping is not None

    def squared_bound(self, policy: str) -> int:
        """The square of the sensitivity to which its noise is sized."""
        return self.sensitivity[policy] ** 2

    def largest_scale(self, steps: int, miss: float, drawn: Drawn) -> Fraction:
        """At which its margin is this many steps. Only one that has `noise` is asked."""
        raise NotImplementedError

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.total, *(self.clipping.columns if self.clipping else ())

    @property
    def looseness(self) -> int:
        """How many times the usual contribution its bound is expected to be, beyond what shows."""
        return self.clipping.threshold.looseness(self.clipping.levels) if self.clipping else 1

    @property
    def supports(self) -> dict[Parameter[Any], Fraction]:
        """The draws whose outcome it uses, with the ε that each should get beside its own."""
        if self.clipping is None:
            return {}
        threshold, levels = self.clipping.threshold, self.clipping.levels
        found: dict[Parameter[Any], Fraction] = {}
        if levels.around:
            found[levels.around.centre] = CENTRE_SHARE / levels.power
        return found | {threshold: threshold.share(levels)}

    @property
    def parts(self) -> int:
        """How many of the units that `totals` counts make a step."""
        return FIXED_POINT_ONE if self.clipping else 1

    def level(self, drawn: Drawn) -> int:
        return self.clipping.level(drawn) if self.clipping else 0

    def size(self, level: int) -> int:
        """What a sensitivity of 1 comes to, in the units of `totals`."""
        return self.clipping.size(level) if self.clipping else 1

    def fine_scale(self, drawn: Drawn) -> Fraction:
        """In the units of `totals`."""
        return drawn.settings[self].scale * self.size(self.level(drawn))

    def totals(self, true: TrueTotals, level: int = 0) -> dict[Row, int]:
        if self.clipping:
            return self.clipping.totals(true, self.total, self._in_steps, level)
        rows, width, place = true.columns[self.total]
        return {row[:width]: self._in_steps(row[place]) for row in rows}

    def _in_steps(self, total: Value) -> int:
        """A missing bin or a NULL counts as 0."""
        if type(total) is int and not self.total.type.scale:
            return total
        return to_units(total, self.total.type.scale) if isinstance(total, int | Decimal) else 0

    @property
    def shown_step(self) -> Fraction:
        """A clipped measurement's figures are multiples of its threshold."""
        if self.clipping is None:
            return self.step
        return self.clipping.factor * self.step / self.clipping.levels.step

    def words(self, setting: Setting, keys: str) -> Words:
        step, times = self.shown_step, " τ" * bool(self.clipping)
        mechanism, error, margin = self.accuracy(setting.scale * self.parts, setting.miss)
        bounds = {policy: as_number(n * step) for policy, n in self.sensitivity.items()}
        facts = {
            "aggregate": self.name,
            "mechanism": mechanism,
            "clipped_per": self.clipping and self.clipping.levels.unit,
            "sensitivity": bounds,
            "scale": as_float(setting.scale * step),
            "expected_error": as_float(error * step / self.parts),
            "margin": as_number(margin * step / self.parts),
        }
        return Words(
            f"Measure {self.name}" + f" by {keys}" * bool(keys),
            {policy: precisely(bound) + times for policy, bound in bounds.items()},
            self.noise_words(facts, times, setting.miss),
            facts,
        )

    def clipping_notes(self, drawn: Drawn, counted: str = "") -> Iterator[str]:
        """`counted` is what the threshold counts, where the aggregate does not say."""
        if self.clipping and not self.clipping.is_weighted:
            levels, size = self.clipping.levels, "a threshold chosen privately"
            if self in drawn:
                if levels.is_cautious and self.level(drawn) == levels.top(drawn):
                    return
                size = roughly(limit_at(self.level(drawn)) * levels.step) + counted
            is_shared = any(
                m.clipping and m.clipping.is_weighted for m in clipped_at(levels, drawn)
            )
            yield (
                f"What each {levels.unit} adds to {levels.name} is clipped at {size}"
                + ", and averages weight its rows to match" * is_shared
                + f". Rows with no {levels.unit} count as one" * levels.pools_ownerless_rows
                + ". Intervals cover the noise, not the clipping."
            )


AnyMeasurement = Measurement[Any]


def clipped_at(levels: Levels, drawn: Drawn) -> list[AnyMeasurement]:
    measurements = (draw for draw in drawn.settings if isinstance(draw, Measurement))
    return [m for m in measurements if m.clipping and m.clipping.levels is levels]
