"""Actions: how a view can differ between a database and its neighbour.

"Before" is the database that holds the entity's data, "after" its neighbour. A *slot* is a row of
the view before, a row of it after, or one of each paired up. An action claims that for every pair
of neighbours the rows can be paired so that its terms cover every difference:

- a slot with no row after is in a term that `vanishes`;
- a slot with no row before is in a term that `appears`;
- a column that differs within a slot is `altered` in some term that holds the slot.

A slot may be in several terms. Each needs to count and locate only the slots that it answers for.
The paper's Add(a) × Del(d) is two terms with one side each, and Rep(k, A) is one with both.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.chains import NONE, ColumnSet
from dp4sql.algebra.facts import Reference
from dp4sql.algebra.nodes import Node
from dp4sql.model.links import UNBOUNDED, Count, times


class Place(NamedTuple):
    """A set of at most `size` values, fixed once the pair of neighbours is.

    Without `columns` it holds the identities of the rows of `table` that the entity owns. With
    them it holds the values that those rows have in these columns, before or `after`.
    """

    table: str
    size: Count
    columns: tuple[str, ...] = ()
    after: bool = False


class Pin(NamedTuple):
    """Rows hold a value from `place`. Each of `columns[i]` holds its i-th part."""

    place: Place
    columns: tuple[ColumnSet, ...]


Pins: TypeAlias = frozenset[Pin]


class Side(NamedTuple):
    """A term's rows in one of the two databases: how many, and where they all are."""

    rows: Count
    pins: Pins = frozenset()


NO_ROWS = Side(0)


@dataclass(frozen=True)
class Term:
    """At most `size` slots, and what may happen to them."""

    size: Count
    before: Side
    after: Side
    vanishes: bool = False
    appears: bool = False
    altered: ColumnSet = NONE
    cause: Node | None = None
    """Where an unbounded term lost its bound."""

    @property
    def resizes(self) -> bool:
        return self.vanishes or self.appears

    @property
    def paired(self) -> Count:
        """The most slots with a row on both sides."""
        return min(self.before.rows, self.after.rows)

    @cached_property
    def pinned(self) -> ColumnSet:
        return NONE.union(
            *(part for pin in self.before.pins | self.after.pins for part in pin.columns)
        )

    def scaled(self, factor: Count) -> "Term":
        """Each slot becomes up to `factor` slots with the same fate."""
        before, after = (s._replace(rows=times(s.rows, factor)) for s in (self.before, self.after))
        return replace(self, size=times(self.size, factor), before=before, after=after)

    def unpaired(self) -> list["Term"]:
        """The same rows, seen as leaving and as new ones arriving."""
        return [
            Term(self.before.rows, self.before, NO_ROWS, vanishes=True, cause=self.cause),
            Term(self.after.rows, NO_ROWS, self.after, appears=True, cause=self.cause),
        ]

    def also_altering(self, columns: ColumnSet) -> "Term":
        return replace(self, altered=self.altered | columns)

    def also_resizing(self) -> "Term":
        return replace(self, vanishes=True, appears=True)


def anywhere(altered: ColumnSet, resizes: bool = False) -> Term:
    """The term that claims nothing about how many slots change."""
    return Term(UNBOUNDED, Side(UNBOUNDED), Side(UNBOUNDED), resizes, resizes, altered)


@dataclass(frozen=True)
class Action:
    terms: tuple[Term, ...] = ()
    name: ColumnSet | None = None
    """If known: columns that identify a row, such that rows are paired exactly when they agree."""
    covers: Reference | None = None
    """If known: the view has just one row for each row of this table, under this key."""

    def changes(self, columns: ColumnSet) -> bool:
        """Whether the multiset of rows, cut down to these columns, can differ."""
        return any(term.resizes or term.altered & columns for term in self.terms)


ONE_ROW = Reference((), "")
"""What an ungrouped aggregate covers: it always has its one row."""


class Inference(NamedTuple):
    rule: str
    action: Action
