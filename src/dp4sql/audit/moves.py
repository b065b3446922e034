"""Where a climb starts, and the steps that it can take."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from dp4sql.audit.cloning import clone, pattern_around
from dp4sql.audit.database import Limit
from dp4sql.audit.flooding import add_many, flood
from dp4sql.audit.owners import owned_tables
from dp4sql.audit.pair import Address, Pair
from dp4sql.audit.renaming import swap_keys
from dp4sql.audit.scattering import new_family, scatter
from dp4sql.audit.usage import Usage
from dp4sql.model.schema import Value

_CHILDREN_WITHOUT_BOUND = 5
_LARGEST_CROWD = 60
"""The most rows put under one parent that the entity does not own."""
_FRESHNESS = (0.0, 0.3, 0.7, 1.0)


class Moves:
    """Random edits, aimed at the tables and columns that a query reads."""

    def __init__(self, empty: Pair, usage: Usage) -> None:
        self._empty, self._random = empty.copy(), empty.random
        self._holders = list(empty.policy.key)
        self._roots = self._holders or [empty.policy.entity]
        self._scanned = usage.tables or self._roots
        needed = {*self._scanned, *self._roots}
        for name in reversed(empty.layouts):
            if name in needed:
                needed.update(reference.parent for reference in empty.layouts[name].references)
        self._tables = [name for name in empty.layouts if name in needed]
        self._references = [r for name in self._tables for r in empty.layouts[name].references]
        read = [
            (name, at)
            for name in self._scanned
            for at, column in enumerate(empty.layouts[name].columns)
            if (name, column.name) in usage.constants
        ]
        self._columns = [(name, at) for name, at in read if at not in empty.layouts[name].linked]
        self._keys = [(name, at) for name, at in read if at in empty.layouts[name].limited]
        self._empty.unread = {
            reference
            for reference in self._references
            if not any((reference.table, at) in read for at in reference.positions)
        }
        self._movable = [
            r
            for r in self._references
            if r not in self._empty.unread and r.table in empty.policy.labels
        ]
        self._unbounded = [
            r
            for r in self._references
            if math.isinf(r.most) and r.parent in owned_tables(empty.model, empty.policy)
        ]
        self._steps: list[Callable[[Pair], None]] = [
            self._add_row,
            self._sweep,
            *[self._remove] * 2,
            *[self._set_values] * (9 if self._columns else 0),
            *[self._spread_values] * (1 if self._columns else 0),
            *[self._rename_key] * (1 if self._keys else 0),
            *[self._add_children, self._repoint, self._repeat] * (3 if self._references else 0),
            *[self._scatter] * (2 if self._movable else 0),
            *[self._flood] * (1 if self._unbounded else 0),
            *[self._add_holders] * (3 if self._holders else 0),
            *([self._toggle_survival] if self._has_optional_deletes() else []),
        ]

    def start(self, full: bool) -> Pair:
        """A pair filled to its bounds around the entity, or one with a row in each table."""
        pair = self._empty.copy()
        pair.spans_periods = bool(pair.policy.period) and self._random.random() < 0.7
        for stage in self._stages(full):
            candidate = pair.copy()
            candidate.freshness = self._random.choice(_FRESHNESS if full else _FRESHNESS[:2])
            stage(candidate)
            if candidate.obeys_ownership():
                pair = candidate
        return pair

    def step(self, pair: Pair) -> Pair | None:
        """A pair near this one, unless the edits came to nothing or broke a bound."""
        candidate = pair.copy()
        candidate.freshness = self._random.choice(_FRESHNESS)
        for _ in range(self._random.choice((1, 1, 1, 2, 2, 3))):
            self._random.choice(self._steps)(candidate)
        if (candidate.before.rows, candidate.after.rows) == (pair.before.rows, pair.after.rows):
            return None
        return candidate if candidate.obeys_ownership() else None

    def _stages(self, full: bool) -> Iterator[Callable[[Pair], None]]:
        for _ in range(3):
            root = self._random.choice(self._holders) if self._holders else self._roots[0]
            yield partial(self._make_entity, table=root)
        for table in self._holders:
            yield partial(self._hold, table=table, rows=_CHILDREN_WITHOUT_BOUND if full else 1)
        for reference in self._references:
            # What the entity owns in one table can cancel what it owns in another.
            if self._random.random() < 0.85:
                yield partial(self._own, reference=reference, full=full)
        for table in self._scanned:
            yield partial(self._populate, table=table)
        for _ in range(2 if full and self._references else 0):
            yield self._add_children

    def _has_optional_deletes(self) -> bool:
        pair = self._empty
        return bool(pair.policy.period or pair.policy.key) or any(
            pair.deletes(r.table) and (r.may_dangle or not pair.deletes(r.parent))
            for r in self._references
        )

    def _make_entity(self, pair: Pair, table: str) -> None:
        if pair.entity is None:
            pair.add(table, {})

    def _hold(self, pair: Pair, table: str, rows: int) -> None:
        add_many(
            pair,
            table,
            partial(pair.holding, table),
            rows,
            self._columns if rows > _CHILDREN_WITHOUT_BOUND else (),
        )

    def _add_holders(self, pair: Pair) -> None:
        self._hold(pair, self._random.choice(self._holders), self._random.choice((1, 1, 3, 13, 40)))

    def _populate(self, pair: Pair, table: str) -> None:
        if not pair.before.rows[table]:
            pair.add(table, {})

    def _own(self, pair: Pair, reference: Limit, full: bool) -> None:
        for slot in sorted(pair.owned[reference.parent]):
            self._fill(pair, reference, slot, full)

    def _fill(self, pair: Pair, reference: Limit, slot: int, full: bool) -> None:
        """Gives a parent one more child, or as many as it can take."""
        room = _room(pair, reference, slot)
        if full and room > 1 and self._random.random() < 0.2:
            room -= 1
        for _ in range(room if full else min(room, 1)):
            if pair.add(reference.table, pair.pointing_at(reference, slot)) is None:
                break

    def _some_rows(self, pair: Pair, table: str) -> list[Address]:
        """One row, or all of a kind: owned, not owned, or a parent of an owned row."""
        slots, owned = list(pair.before.rows[table]), pair.owned[table]
        kind = self._random.randrange(5)
        if kind < 2 and owned:
            slots = sorted(owned)
        elif kind < 3:
            slots = self._parents_of_owned(pair, table) or slots
        elif kind == 3:
            slots = [slot for slot in slots if slot not in owned]
        if slots and self._random.random() < 0.55:
            slots = [self._random.choice(slots)]
        return [Address(table, slot) for slot in slots]

    def _parents_of_owned(self, pair: Pair, table: str) -> list[int]:
        side = self._random.choice((pair.before, pair.after))
        parents = {
            side.parent(referrer, side.rows[referrer.table][slot])
            for referrer in pair.layouts[table].referrers
            for slot in pair.owned[referrer.table]
            if slot in side.rows[referrer.table]
        }
        return sorted(slot for slot in parents if slot is not None)

    def _add_row(self, pair: Pair) -> None:
        pair.add(self._random.choice(self._scanned), {})

    def _add_children(self, pair: Pair) -> None:
        reference, full = self._random.choice(self._references), self._random.random() < 0.5
        for parent in self._some_rows(pair, reference.parent):
            if parent.slot in pair.owned[parent.table] or not pair.is_crowded():
                self._fill(pair, reference, parent.slot, full)

    def _remove(self, pair: Pair) -> None:
        rows = self._some_rows(pair, self._random.choice(self._tables))
        only_childless = len(rows) > 1 and self._random.random() < 0.8
        for address in rows[:_LARGEST_CROWD]:
            if not (only_childless and pair.has_children(address)):
                pair.remove(address)

    def _sweep(self, pair: Pair) -> None:
        """Removes the bystanders that nothing refers to, from most tables."""
        for table in reversed(self._tables):
            if self._random.random() < 0.8:
                for slot in sorted(pair.before.rows[table].keys() - pair.owned[table]):
                    if not pair.has_children(Address(table, slot)):
                        pair.remove(Address(table, slot))

    def _set_values(self, pair: Pair) -> None:
        table, at = self._random.choice(self._columns)
        sides = self._random.choice(("before", "after", "both", "apart"))
        alike = self._random.random() < 0.75
        value, other = self._value(pair, table, at), self._value(pair, table, at)
        for address in self._some_rows(pair, table):
            if not alike:
                value, other = self._value(pair, table, at), self._value(pair, table, at)
            can_differ = at in pair.replaced[table] and address.slot in pair.owned[table]
            if sides != "after" or not can_differ:
                pair.edit_before(address, {at: value})
            if sides != "before" and can_differ:
                pair.edit_after(address, {at: other if sides == "apart" else value})

    def _spread_values(self, pair: Pair) -> None:
        """Makes rows differ in a column, so that they fall into many groups."""
        table, at = self._random.choice(self._columns)
        rows = self._some_rows(pair, table)
        edit = self._random.choice((pair.edit_before, pair.edit_before, pair.edit_after))
        for address in rows:
            edit(address, {at: pair.pools[table][at].draw_widely(self._random, len(rows) ** 2)})

    def _rename_key(self, pair: Pair) -> None:
        table, at = self._random.choice(self._keys)
        if rows := self._some_rows(pair, table):
            side, slot = (
                self._random.choice((pair.before, pair.after)),
                self._random.choice(rows).slot,
            )
            row = side.rows[table].get(slot) or pair.before.rows[table][slot]
            swap_keys(pair, table, at, row[at], self._value(pair, table, at))

    def _value(self, pair: Pair, table: str, at: int) -> Value:
        pool, chance = pair.pools[table][at], self._random.random()
        if chance < 0.2:
            # Joins and comparisons between columns turn on values that are equal.
            rows = list(pair.before.rows[self._random.choice(self._scanned)].values())
            if rows and (adopted := pool.adopt(self._random.choice(rows))):
                return self._random.choice(adopted)
        if chance > 0.9:
            return pool.draw_widely(self._random, 12)
        return pool.draw_large(self._random) if chance > 0.75 else pool.draw(self._random)

    def _repoint(self, pair: Pair) -> None:
        reference = self._random.choice(self._references)
        parents = self._some_rows(pair, reference.parent)
        target = {}
        if parents and self._random.random() < 0.4:
            target = pair.pointing_at(reference, self._random.choice(parents).slot)
        in_after = self._random.random() < 0.7
        is_replaced = any(at in pair.replaced[reference.table] for at in reference.positions)
        for address in self._some_rows(pair, reference.table):
            if in_after and is_replaced and address.slot in pair.owned[address.table]:
                pair.edit_after(address, target, reference.positions)
            else:
                pair.edit_before(address, target, reference.positions)

    def _scatter(self, pair: Pair) -> None:
        """Repeats, for each owned row, a parent that one of them has, or else a new one."""
        reference = self._random.choice(self._movable)
        table = reference.parent
        if not pair.owned[reference.table]:
            return
        parents = [s for s in self._parents_of_owned(pair, table) if s not in pair.owned[table]]
        if parents and self._random.random() < 0.3:
            scatter(pair, reference, Address(table, self._random.choice(parents)))
            return
        if self._random.random() < 0.5:
            self._own(pair, reference, full=True)
        if model := new_family(pair, table):
            scatter(pair, reference, model)

    def _flood(self, pair: Pair) -> None:
        flood(pair, self._random.choice(self._unbounded), self._columns)

    def _toggle_survival(self, pair: Pair) -> None:
        survives = self._random.random() < 0.6
        deleted = [table for table in self._tables if pair.deletes(table)]
        for address in self._some_rows(pair, self._random.choice(deleted or self._tables)):
            pair.set_survival(address, survives)

    def _repeat(self, pair: Pair) -> None:
        """Fills a parent with copies of one child, perhaps in place of its other children."""
        reference = self._random.choice(self._references)
        rows = self._some_rows(pair, reference.table)
        if not rows:
            return
        child = self._random.choice(rows)
        slot = pair.before.parent(reference, pair.before.rows[child.table][child.slot])
        if slot is None:
            return
        anchor = Address(reference.parent, slot)
        if self._random.random() < 0.5 or not _room(pair, reference, slot):
            for sibling in pair.children(anchor):
                if sibling.table == child.table and sibling != child:
                    pair.remove(sibling)
        pattern = pattern_around(pair, child, anchor, upwards=self._random.random() < 0.65)
        for _ in range(_room(pair, reference, slot)):
            if child not in clone(pair, pattern) or self._random.random() < 0.5 / reference.most:
                break


def _room(pair: Pair, reference: Limit, slot: int) -> int:
    """How many more children are worth giving to a parent."""
    if slot not in pair.owned[reference.parent]:
        most = reference.most if reference.most <= _LARGEST_CROWD else _CHILDREN_WITHOUT_BOUND
    elif math.isinf(reference.most):
        most = max([_CHILDREN_WITHOUT_BOUND, *pair.policy.max_rows.values()])
    else:
        most = reference.most
    taken = pair.before.count(reference, pair.key(Address(reference.parent, slot)))
    return max(0, int(min(most, pair.most_rows)) - taken)
