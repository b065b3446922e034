"""Two neighbouring databases, and the edits under which they remain neighbours."""

import copy
from collections.abc import Callable, Collection, Mapping
from datetime import date
from random import Random
from typing import NamedTuple, Self, TypeAlias

from dp4sql.algebra.nodes import Row
from dp4sql.audit.database import Database, Limit
from dp4sql.audit.legality import Verified, may_disagree, obeys_ownership
from dp4sql.audit.neighbours import changed_periods
from dp4sql.audit.owners import key_of, period_of
from dp4sql.audit.values import Pool
from dp4sql.model.policy import LabelKind, Model, Policy
from dp4sql.model.schema import Value

Cells: TypeAlias = Mapping[int, Value]
"""Part of a row, by column position."""

_ATTEMPTS = 4
_PARENTS_TRIED = 4
_NULL_KEY_SHARE = 0.08
_DISAGREEING_SHARE = 0.25
_ORPHAN_SHARE = 0.1
_SAME_TIME_SHARE = 0.7


class Address(NamedTuple):
    table: str
    slot: int


class Pair:
    """`after` differs from `before` only in rows that `entity` owns in `before`.

    An edit that cannot be made is skipped. `obeys_ownership` is left for the caller to check.
    An entity without a table is the key that the row `entity` holds. A period is that of the
    entity's first row with a time.
    """

    def __init__(
        self,
        model: Model,
        policy: Policy,
        pools: Mapping[str, list[Pool]],
        verified: Verified,
        random: Random,
        most_rows: int,
    ) -> None:
        self.model, self.policy, self.pools, self.random = model, policy, pools, random
        self.before = Database(model.tables, verified)
        self.after = self.before.copy()
        self.layouts = self.before.layouts
        self.owned: dict[str, set[int]] = {name: set() for name in model.tables}
        self.entity: Address | None = None
        self.size = 0
        self.most_rows = most_rows
        self.freshness = 0.5
        """How often a row gets a new parent rather than one that is there."""
        self.unread: Collection[Limit] = ()
        """Foreign keys that the query does not look at. A new parent there is only ballast."""
        self.spans_periods = False
        """Whether the entity's rows without a period stay, so that it can have other periods."""
        self.replaced: dict[str, list[int]] = {name: [] for name in model.tables}
        for name, label in policy.labels.items():
            columns = enumerate(model.tables[name].columns)
            self.replaced[name] = [at for at, column in columns if column in label.replaced]
        self._next_slot = 0
        self._times = {
            name: list(model.tables[name].columns).index(column)
            for name, column in (policy.period.columns.items() if policy.period else ())
        }
        self._timed = {n for n, layout in self.layouts.items() if layout.line & self._times.keys()}
        references = (r for layout in self.layouts.values() for r in layout.references)
        self._is_plain = not (
            policy.key or policy.period or any(r.may_dangle or r.owns for r in references)
        )
        """Otherwise an edit to one row can change who owns another."""
        self._single_owners = {
            name: {entity: may_disagree(model, name, entity) for entity in table.single_owner}
            for name, table in model.tables.items()
        }

    def copy(self) -> Self:
        other = copy.copy(self)
        other.before, other.after = self.before.copy(), self.after.copy()
        other.owned = {name: slots.copy() for name, slots in self.owned.items()}
        return other

    def obeys_ownership(self) -> bool:
        if not all(obeys_ownership(self.model, side.tables) for side in (self.before, self.after)):
            return False
        return self._is_plain or self.entity is None or bool(self.periods())

    def periods(self) -> list[date | None]:
        return list(changed_periods(self.model, self.policy, self.before.tables, self.after.tables))

    def holding(self, table: str) -> Cells:
        """What gives a row of this table the entity's key, as far as that is easily found."""
        if self.entity is None or not (key := self._entity_key()):
            return {}
        found, names = dict[int, Value](), list(self.model.tables[table].columns)
        anchor = self.before.rows[self.entity.table][self.entity.slot]
        for part, value in zip(self.policy.key[table], key, strict=True):
            origin = part.reads[0]
            if part.stored_column:
                found[names.index(origin.column)] = value
            elif not part.is_formula and len(origin.path) == 1 and self.random.random() < 0.5:
                at = list(self.model.tables[origin.table].columns).index(origin.column)
                if (slot := self.add(origin.table, {at: value})) is not None:
                    positions = map(names.index, origin.path[0].columns)
                    found.update(zip(positions, self.key(Address(origin.table, slot)), strict=True))
            elif table == self.entity.table:
                inputs = (
                    c for o in part.reads for c in (o.path[0].columns if o.path else [o.column])
                )
                found.update((at, anchor[at]) for at in map(names.index, inputs))
        return found

    def is_crowded(self) -> bool:
        """Whether there are so many bystanders that more would only slow the search."""
        owned = sum(map(len, self.owned.values()))
        return self.size > min(30 + 12 * owned, 150 + 3 * owned)

    def deletes(self, table: str) -> bool:
        label = self.policy.labels.get(table)
        return label is not None and label.kind is LabelKind.DELETE

    def add(self, table: str, given: Cells, liked: Cells | None = None) -> int | None:
        """Adds a row, and any parents that it needs. `liked` values give way if they must.

        The first row of the entity's table, or the first that holds a key, becomes the entity.
        """
        layout, liked = self.layouts[table], {**self._same_time(table), **(liked or {})}
        for attempt in range(_ATTEMPTS):
            if self.size >= self.most_rows:
                break
            kept = {at: v for at, v in liked.items() if not attempt or at not in layout.limited}
            row = self._complete(self.before, table, {**kept, **given}, attempt)
            if row is not None and (slot := self._insert(table, row)) is not None:
                return slot
        return None

    def remove(self, address: Address) -> None:
        """Removes a row and all that refer to it on either side, unless the entity is one."""
        doomed = [address]
        for found in doomed:
            doomed += [child for child in self.children(found) if child not in doomed]
        if self.entity in doomed:
            return
        depth = list(self.layouts).index
        for table, slot in sorted(doomed, key=lambda found: -depth(found.table)):
            self.before.put(table, slot, None)
            self.after.put(table, slot, None)
            self.owned[table].discard(slot)
            self.size -= 1

    def edit_before(self, address: Address, given: Cells, redrawn: Collection[int] = ()) -> None:
        """Edits a row of `before`, and of `after` in the columns where they may not differ."""
        table, slot = address
        old, twin = self.before.rows[table][slot], self.after.rows[table].get(slot)
        kept = {at: value for at, value in enumerate(old) if at not in redrawn}
        row = self._complete(self.before, table, {**kept, **given})
        is_owned = slot in self.owned[table]
        if row is None or (address != self.entity and self._has_owner(table, row) != is_owned):
            return
        if self.before.put(table, slot, row) and twin is not None:
            own = self.replaced[table] if is_owned else ()
            twin = tuple(twin[at] if at in own else value for at, value in enumerate(row))
            if not self.after.put(table, slot, twin):
                self.before.put(table, slot, old)

    def edit_after(self, address: Address, given: Cells, redrawn: Collection[int] = ()) -> bool:
        """Edits the replaced columns of an owned row in `after`."""
        table, slot = address
        if slot not in self.owned[table] or self.deletes(table):
            return False
        free = self.replaced[table]
        old = self.after.rows[table].get(slot) or self.before.rows[table][slot]
        cells = {at: value for at, value in enumerate(old) if at not in redrawn or at not in free}
        cells.update((at, value) for at, value in given.items() if at in free)
        row = self._complete(self.after, table, cells)
        return row is not None and self.after.put(table, slot, row)

    def set_survival(self, address: Address, survives: bool) -> None:
        """An owned row labelled `delete` may stay, as long as its parents do."""
        table, slot = address
        if slot in self.owned[table] and self.deletes(table) and address != self.entity:
            self.after.put(table, slot, self.before.rows[table][slot] if survives else None)

    def parents(self, address: Address, only_read: bool = False) -> list[Address]:
        """On either side."""
        found = [
            Address(reference.parent, parent)
            for side in (self.before, self.after)
            if (row := side.rows[address.table].get(address.slot)) is not None
            for reference in self.layouts[address.table].references
            if not (only_read and reference in self.unread)
            and (parent := side.parent(reference, row)) is not None
        ]
        return list(dict.fromkeys(found))

    def children(self, address: Address) -> list[Address]:
        """On either side."""
        key = self.key(address)
        found = [
            Address(referrer.table, slot)
            for referrer in self.layouts[address.table].referrers
            for side in (self.before, self.after)
            if side.count(referrer, key)
            for slot, row in side.rows[referrer.table].items()
            if referrer.pick(row) == key
        ]
        return list(dict.fromkeys(found))

    def has_children(self, address: Address) -> bool:
        key, referrers = self.key(address), self.layouts[address.table].referrers
        return any(self.before.count(r, key) or self.after.count(r, key) for r in referrers)

    def key(self, address: Address) -> Row:
        return self.layouts[address.table].key.pick(self.before.rows[address.table][address.slot])

    def pointing_at(self, reference: Limit, slot: int) -> dict[int, Value]:
        key = self.key(Address(reference.parent, slot))
        return dict(zip(reference.positions, key, strict=True))

    def _has_owner(self, table: str, row: Row) -> bool:
        layout = self.layouts[table]
        above = {
            reference.parent
            for reference in layout.references
            if not reference.owns
            and self.before.parent(reference, row) in self.owned[reference.parent]
        }
        holds_key = (key := self._key(table, row)) is not None and key == self._entity_key()
        if table in self._times and (first := self._first_timed()):
            period, schema = self.policy.period, self.model.tables
            assert period
            if period_of(period, schema[table], row) != period_of(
                period, schema[first[0]], first[1]
            ):
                return False
        elif table in self._timed - self._times.keys():
            return not above.isdisjoint(self._timed)
        return bool(above) or holds_key

    def _key(self, table: str, row: Row) -> Row | None:
        parts = self.policy.key.get(table)
        return key_of(self.model.tables, parts, row, self.before.row_at) if parts else None

    def _entity_key(self) -> Row | None:
        if self.entity is None:
            return None
        return self._key(self.entity.table, self.before.rows[self.entity.table][self.entity.slot])

    def _first_timed(self) -> tuple[str, Row] | None:
        rows = ((slot, name) for name in self._times for slot in self.owned[name])
        slot, table = min(rows, default=(0, ""))
        return (table, self.before.rows[table][slot]) if table else None

    def _same_time(self, table: str) -> Cells:
        if table in self._times and (first := self._first_timed()):
            at = self._times[table]
            times = self.pools[table][at].adopt([first[1][self._times[first[0]]]])
            if times and self.random.random() < _SAME_TIME_SHARE:
                return {at: times[0]}
        return {}

    def _insert(self, table: str, row: Row) -> int | None:
        is_entity = self.entity is None and (
            table == self.policy.entity or bool(self._key(table, row))
        )
        is_owned = is_entity or self._has_owner(table, row)
        if is_owned and len(self.owned[table]) == self.policy.max_rows.get(table):
            return None
        slot = self._next_slot = self._next_slot + 1
        if not self.before.put(table, slot, row):
            return None
        if is_owned:
            self.owned[table].add(slot)
        address = Address(table, slot)
        if not (self._settle(address) if is_owned else self.after.put(table, slot, row)):
            self.before.put(table, slot, None)
            self.owned[table].discard(slot)
            return None
        self.size += 1
        if is_entity:
            self.entity = address
        for reference in self.layouts[table].references if is_owned else ():
            if reference.owns and (part := self.before.parent(reference, row)) is not None:
                self._adopt(Address(reference.parent, part))
        return slot

    def _adopt(self, address: Address) -> None:
        """A row that was there before the row that owns it."""
        self.owned[address.table].add(address.slot)
        if self.deletes(address.table):
            self.set_survival(address, False)
        else:
            self._settle(address)

    def _settle(self, address: Address) -> bool:
        """Decides what becomes of a new owned row."""
        table, slot = address
        if self.deletes(table):
            stays = self.spans_periods and table not in self._timed
            return not stays or self.after.put(table, slot, self.before.rows[table][slot])
        free = self.replaced[address.table]
        some = [at for at in free if self.random.random() < 0.8]
        return any(self.edit_after(address, {}, redrawn) for redrawn in (some, free, free, ()))

    def _complete(self, side: Database, table: str, given: Cells, attempt: int = 0) -> Row | None:
        layout, cells = self.layouts[table], dict(given)
        for reference in layout.references:
            if not self._link(side, reference, cells):
                return None
        if table in self.policy.key and self.random.random() > _DISAGREEING_SHARE:
            cells = {**self._parents_key(side, table, cells), **cells}
        for at, pool in enumerate(self.pools[table]):
            if at in cells:
                continue
            if at in layout.limited and (attempt or self.random.random() < 0.3):
                width = (1 + len(side.rows[table])) * (1 + attempt * attempt)
                cells[at] = pool.draw_widely(self.random, width)
            else:
                cells[at] = pool.draw(self.random)
        return tuple([cells[at] for at in range(len(layout.columns))])

    def _parents_key(self, side: Database, table: str, cells: Cells) -> Cells:
        """The entity's key as a parent holds it. By chance the two would seldom agree."""
        names = list(self.model.tables[table].columns)
        row = tuple(map(cells.get, range(len(names))))
        for reference in self.layouts[table].references:
            parent = side.row_at(reference.parent, reference.pick(row))
            if parent and (key := self._key(reference.parent, parent)):
                parts = zip(self.policy.key[table], key, strict=True)
                return {names.index(p.stored_column): v for p, v in parts if p.stored_column}
        return {}

    def _link(self, side: Database, reference: Limit, cells: dict[int, Value]) -> bool:
        """Fills in a foreign key's open columns, and sees to it that its parent exists."""
        known = {i: cells[at] for i, at in enumerate(reference.positions) if at in cells}
        if None in known.values():
            return True
        if len(known) == len(reference.positions):
            if tuple(known.values()) in side.slots_by_key[reference.parent]:
                return True
            return (
                self._is_left_an_orphan(reference) or self._new_parent(reference, known) is not None
            )
        if self._is_left_an_orphan(reference):
            return True
        nullable = self.layouts[reference.table].nullable
        optional = [at for at in reference.positions if at in nullable and at not in cells]
        if optional and self.random.random() < _NULL_KEY_SHARE:
            cells[self.random.choice(optional)] = None
            return True
        if (slot := self._agreeing_parent(side, reference, cells)) is not None:
            link = self.pointing_at(reference, slot)
            if all(cells.get(at, value) == value for at, value in link.items()):
                cells.update(link)
                return True
        ways: list[Callable[[], int | None]] = [
            lambda: self._parent_with_room(side, reference, known),
            lambda: self._new_parent(reference, known),
        ]
        is_fresh = reference not in self.unread and self.random.random() < self.freshness
        for way in reversed(ways) if is_fresh else ways:
            if (slot := way()) is not None:
                cells.update(self.pointing_at(reference, slot))
                return True
        return False

    def _is_left_an_orphan(self, reference: Limit) -> bool:
        return reference.may_dangle and self.random.random() < _ORPHAN_SHARE

    def _agreeing_parent(self, side: Database, reference: Limit, cells: Cells) -> int | None:
        """One with the owner that the row has by its other keys. By chance that would be rare."""
        row = tuple(cells.get(at) for at in range(len(self.layouts[reference.table].columns)))
        for entity, may_differ in self._single_owners[reference.table].items():
            keys = side.leading_to(reference.table, entity)
            if reference not in keys or (may_differ and self.random.random() < _DISAGREEING_SHARE):
                continue
            for key in keys:
                parent = side.parent(key, row)
                if parent is not None and (owners := side.owners(key.parent, parent, entity)):
                    return self._parent_under(side, reference, Address(entity, min(owners)))
        return None

    def _parent_under(self, side: Database, reference: Limit, owner: Address) -> int | None:
        table = reference.parent
        if table == owner.table:
            return owner.slot
        fitting = [
            slot
            for key, slot in side.slots_by_key[table].items()
            if side.count(reference, key) < reference.most
            and side.owners(table, slot, owner.table) == {owner.slot}
        ]
        if not fitting or self.random.random() < self.freshness:
            onward = self.random.choice(side.leading_to(table, owner.table))
            above = self._parent_under(side, onward, owner)
            new = None if above is None else self.add(table, self.pointing_at(onward, above))
            if new in side.rows[table]:
                return new
        return self.random.choice(fitting) if fitting else None

    def _new_parent(self, reference: Limit, known: Cells) -> int | None:
        positions = self.layouts[reference.parent].key.positions
        return self.add(reference.parent, {positions[i]: value for i, value in known.items()})

    def _parent_with_room(self, side: Database, reference: Limit, known: Cells) -> int | None:
        slots = side.slots_by_key[reference.parent]
        keys = list(slots)
        for i, value in known.items():
            keys = [key for key in keys if key[i] == value]
        # The newest parent is the one most likely to have room when the others are full.
        for key in self.random.choices(keys, k=_PARENTS_TRIED) + keys[-1:] if keys else ():
            if side.count(reference, key) < reference.most:
                return slots[key]
        return None
