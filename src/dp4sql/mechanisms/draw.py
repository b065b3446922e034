"""What every mechanism has. A plan is a list of draws, whose losses add up."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

from dp4sql.algebra.nodes import Row
from dp4sql.analysis.derivation import Derivation
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.noise import exponential, gaussian, laplace, ranks

FIXED_POINT_ONE = 2**24
"""Clipping and key selection spread a unit over its groups in this many parts."""

Outcome = TypeVar("Outcome")
AddNoise: TypeAlias = Callable[[Sequence[int], Fraction], list[int]]


class Samplers(NamedTuple):
    laplace: AddNoise
    gaussian: AddNoise
    choose: ranks.Choose


SAMPLERS = Samplers(laplace.add_noise, gaussian.add_noise, exponential.choose)


class Price(NamedTuple):
    """What a draw loses under one policy at a scale of 1.

    ε falls as the scale, and ρ as its square. ε-DP implies ρ = ε² / 2 (Bun and Steinke 2016). The
    exponential mechanism has a bounded range, which gives ε² / 8 (Cesar and Rogers 2021).
    """

    epsilon: Fraction | None
    """None if it has no pure ε."""
    rho: Fraction
    takes_delta: bool


class Setting(NamedTuple):
    """What the budget gives one draw."""

    scale: Fraction
    """In the terms of its sensitivity. It is 0 where nothing can move the draw."""
    deltas: Mapping[str, Fraction]
    """From each policy whose price takes a δ."""
    miss: float
    """How often an interval may miss."""
    sharing: int = 1
    """The most noisy numbers in one cell of the answer that reads this one."""
    is_trial: bool = False
    """It is never shown. The totals will be measured again, with noise that is not yet known."""


class Words(NamedTuple):
    """Three lines of `explain`, and what else its JSON says."""

    title: str
    sensitivity: Mapping[str, str]
    noise: str
    facts: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Draw(ABC, Generic[Outcome]):
    name: str
    sensitivity: Mapping[str, int]
    """By policy."""
    rules: Mapping[str, str]
    """By policy: the S- rules that gave the sensitivity."""
    derivation: Derivation

    @property
    def is_noisy(self) -> bool:
        return any(self.sensitivity.values())

    @abstractmethod
    def price(self, policy: str) -> Price: ...

    @abstractmethod
    def draw(
        self, true: TrueTotals, bins: list[Row], drawn: "Drawn", samplers: Samplers
    ) -> Outcome:
        """The only method that sees true numbers. What it returns counts as released."""

    @abstractmethod
    def words(self, setting: Setting, keys: str) -> Words: ...

    @abstractmethod
    def notes(self, drawn: "Drawn") -> Iterator[str]:
        """How it makes the answer depart from plain SQL's. `explain` asks before any draw."""

    def warnings(self, drawn: "Drawn") -> Iterator[str]:
        """From what was released."""
        yield from ()

    def limits(self, drawn: "Drawn") -> Iterator[tuple[str, Fraction]]:
        """Where it clipped or withheld, for `Result.thresholds`."""
        yield from ()


class Drawn:
    """The settings of a plan's draws, and the outcomes of those made so far. All are public."""

    def __init__(self, settings: Mapping[Draw[Any], Setting]) -> None:
        self.settings = settings
        self._outcomes: dict[Draw[Any], Any] = {}

    def make(self, draw: Draw[Any], true: TrueTotals, bins: list[Row], samplers: Samplers) -> None:
        """Once, however many releases read it."""
        if draw not in self._outcomes:
            self._outcomes[draw] = draw.draw(true, bins, self, samplers)

    def again(self, fresh: Mapping[Draw[Any], Setting]) -> "Drawn":
        """These draws are to be made anew. The others keep their outcomes."""
        later = Drawn({**self.settings, **fresh})
        later._outcomes = {draw: was for draw, was in self._outcomes.items() if draw not in fresh}
        return later

    def __contains__(self, draw: Draw[Any]) -> bool:
        return draw in self._outcomes

    def __getitem__(self, draw: Draw[Outcome]) -> Outcome:
        outcome: Outcome = self._outcomes[draw]
        return outcome


AnyDraw: TypeAlias = Draw[Any]
