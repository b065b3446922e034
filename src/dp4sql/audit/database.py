"""A synthetic database that refuses any edit that would break a key or a frequency."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from dp4sql.algebra.nodes import Row
from dp4sql.audit.dirt import LooseKey
from dp4sql.audit.interpreter import Tables
from dp4sql.audit.legality import Verified, in_domain
from dp4sql.audit.owners import parents_first
from dp4sql.audit.scalars import picker
from dp4sql.model.schema import Schema, Table


@dataclass(frozen=True, eq=False)
class Limit:
    """At most `most` rows of `table` share a value of the columns at `positions`."""

    table: str
    positions: tuple[int, ...]
    pick: Callable[[Row], Row]
    most: float
    parent: str = ""
    """The table that the columns refer to, if they are a foreign key."""
    may_dangle: bool = False
    owns: bool = False


class Layout:
    """A table's declarations, by column position."""

    def __init__(self, table: Table, verified: Verified) -> None:
        names = list(table.columns)

        def limit(columns: tuple[str, ...], most: int | None, parent: str = "") -> Limit:
            positions = tuple(names.index(column) for column in columns)
            bound = math.inf if most is None else most
            return Limit(table.name, positions, picker(positions), bound, parent)

        self.columns = list(table.columns.values())
        self.key = limit(table.primary_key, 1)
        # Wider keys come first: their parents settle the columns that narrower keys share.
        self.references = [
            replace(
                limit(key.columns, key.max_frequency, key.references),
                may_dangle=isinstance(key, LooseKey),
            )
            for key in sorted(table.foreign_keys, key=lambda key: -len(key.columns))
        ]
        self.references += (
            replace(limit(k.columns, 1, k.references), owns=True) for k in table.owns
        )
        self.referrers: list[Limit] = []
        self.line = {table.name}
        """The table and its ancestors."""
        self.limits = [
            *([self.key] if table.primary_key else []),
            *self.references,
            *(limit((c.name,), c.max_frequency) for c in self.columns if c.max_frequency),
        ]
        self.linked = {at for reference in self.references for at in reference.positions}
        self.limited = {at for found in self.limits for at in found.positions}
        self.nullable = {
            at for at, c in enumerate(self.columns) if c.nullable and at not in self.key.positions
        }
        self._required = picker([at for at in range(len(names)) if at not in self.nullable])
        self._verified = [at for at, name in enumerate(names) if (table.name, name) in verified]

    def admits(self, row: Row) -> bool:
        return None not in self._required(row) and (
            not self._verified or all(in_domain(self.columns[at], row[at]) for at in self._verified)
        )


class Database:
    """Rows live in numbered slots, so that a row can be followed into a neighbour."""

    def __init__(self, schema: Schema, verified: Verified = ()) -> None:
        self.layouts = {name: Layout(schema[name], verified) for name in parents_first(schema)}
        for layout in self.layouts.values():
            for reference in layout.references:
                self.layouts[reference.parent].referrers.append(reference)
                layout.line |= self.layouts[reference.parent].line
        self.rows: dict[str, dict[int, Row]] = {name: {} for name in schema}
        self.slots_by_key: dict[str, dict[Row, int]] = {name: {} for name in schema}
        self._counts: dict[Limit, dict[Row, int]] = {
            limit: {} for layout in self.layouts.values() for limit in layout.limits
        }

    def copy(self) -> Self:
        other = copy.copy(self)
        other.rows = {name: rows.copy() for name, rows in self.rows.items()}
        other.slots_by_key = {name: slots.copy() for name, slots in self.slots_by_key.items()}
        other._counts = {limit: counts.copy() for limit, counts in self._counts.items()}
        return other

    def emptied(self) -> Self:
        other = copy.copy(self)
        other.rows = {name: {} for name in self.rows}
        other.slots_by_key = {name: {} for name in self.rows}
        other._counts = {limit: {} for limit in self._counts}
        return other

    @property
    def tables(self) -> Tables:
        return {name: rows.values() for name, rows in self.rows.items()}

    def count(self, limit: Limit, value: Row) -> int:
        return self._counts[limit].get(value, 0)

    def parent(self, reference: Limit, row: Row) -> int | None:
        return self.slots_by_key[reference.parent].get(reference.pick(row))

    def row_at(self, table: str, key: Row) -> Row | None:
        slot = self.slots_by_key[table].get(key)
        return None if slot is None else self.rows[table][slot]

    def owners(self, table: str, slot: int, entity: str) -> set[int]:
        """The slots of the rows of `entity` that a row's foreign keys lead to."""
        if table == entity:
            return {slot}
        row = self.rows[table][slot]
        return {
            owner
            for reference in self.leading_to(table, entity)
            if (parent := self.parent(reference, row)) is not None
            for owner in self.owners(reference.parent, parent, entity)
        }

    def leading_to(self, table: str, entity: str) -> list[Limit]:
        return [r for r in self.layouts[table].references if entity in self.layouts[r.parent].line]

    def put(self, table: str, slot: int, row: Row | None) -> bool:
        """Sets a slot, or empties it, if the database stays legal. Says whether it did."""
        layout, old = self.layouts[table], self.rows[table].get(slot)
        if row is not None and not self._fits(layout, row, old):
            return False
        if old is not None:
            key = layout.key.pick(old)
            loses_key = row is None or layout.key.pick(row) != key
            if loses_key and any(self.count(r, key) for r in layout.referrers if not r.may_dangle):
                return False
            self._tally(layout, old, -1)
            self.slots_by_key[table].pop(key, None)
        if row is None:
            self.rows[table].pop(slot, None)
        else:
            self._tally(layout, row, 1)
            self.slots_by_key[table][layout.key.pick(row)] = slot
            self.rows[table][slot] = row
        return True

    def _fits(self, layout: Layout, row: Row, old: Row | None) -> bool:
        for limit in layout.limits:
            value = limit.pick(row)
            if None in value or (old is not None and limit.pick(old) == value):
                continue
            if self._counts[limit].get(value, 0) >= limit.most:
                return False
            if (
                limit.parent
                and not limit.may_dangle
                and value not in self.slots_by_key[limit.parent]
            ):
                return False
        return layout.admits(row)

    def _tally(self, layout: Layout, row: Row, change: int) -> None:
        for limit in layout.limits:
            counts, value = self._counts[limit], limit.pick(row)
            counts[value] = counts.get(value, 0) + change
            if not counts[value]:
                del counts[value]
