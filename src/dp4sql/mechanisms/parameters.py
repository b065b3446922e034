"""Draws that are not answers, but set how a measurement is taken."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.types import Type
from dp4sql.mechanisms.draw import Draw, Drawn, Outcome
from dp4sql.model.schema import Value


@dataclass(frozen=True, eq=False)
class Parameter(Draw[Outcome]):
    @property
    @abstractmethod
    def columns(self) -> tuple[Column, ...]:
        """Those of a view that hold its true numbers."""

    @abstractmethod
    def value(self, outcome: Outcome, of: Type) -> Value:
        """As a later view reads it."""

    def notes(self, drawn: Drawn) -> Iterator[str]:
        """The measurement says what departs from plain SQL."""
        yield from ()
