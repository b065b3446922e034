"""Where a term's rows are, and how many rows can be there."""

from collections.abc import Collection, Iterable
from dataclasses import replace

from dp4sql.algebra.chains import NONE, ColumnSet
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.facts import Facts
from dp4sql.algebra.nodes import Columns, Scan
from dp4sql.algebra.owners import Traced, traced
from dp4sql.analysis.action import NO_ROWS, Pin, Pins, Place, Side, Term
from dp4sql.model.links import Count, Link, links, times
from dp4sql.model.ownership import Ownership, keys_between


class Places:
    """Reasons about pins under one policy."""

    def __init__(self, ownership: Ownership) -> None:
        self.ownership = ownership
        schema = ownership.schema
        self._links = {name: links(schema, schema[name]) for name in ownership.tables}
        self.traced: dict[Scan, Traced] = {}
        """The scans for which `single_owners` has made a view that names each row's owner."""

    def owned(self, table: str, columns: Columns) -> Pin:
        """The claim that `columns` identify a row of `table` that the entity owns."""
        return _pin(Place(table, self.ownership.most_rows(table)), columns)

    def identity(self, scan: Scan, row: Column) -> Columns:
        """What stays the same about a base row: its key, or its row number if that can change."""
        key = scan.table.primary_key
        return scan.named(key) if key and self.is_stable(scan, key) else (row,)

    def is_stable(self, scan: Scan, columns: Iterable[str]) -> bool:
        return self.ownership.effect(scan.table.name).replaced.isdisjoint(columns)

    def along(self, scan: Scan, route: Iterable[Link], after: bool) -> list[Pin]:
        """Ownership is decided before the change, so a replaced key says nothing of it after."""
        return [
            self.owned(link.table, scan.named(link.columns))
            for link in route
            if link.table in self._links and (not after or self.is_stable(scan, link.columns))
        ]

    def followed(self, term: Term, facts: Facts) -> Term:
        """The term with all that follows from its pins, for its rows in a view."""
        sides = []
        for side, after in ((term.before, False), (term.after, True)):
            pins = self._follow(side.pins, facts, after) if side.rows else None
            sides.append(NO_ROWS if pins is None else Side(side.rows, pins))
        return replace(term, before=sides[0], after=sides[1])

    def _follow(self, pins: Pins, facts: Facts, after: bool) -> Pins | None:
        """All the pins that follow for rows of a view, or None if no row can be there.

        Pins spread through equal columns. A base row that refers to an owned row is owned. An
        owned row follows its table's route, if there is only one, and any path that must agree
        with it. And after the change, nothing refers to a row that was certainly deleted.
        """
        found = {_spread(pin, facts) for pin in pins}
        waiting = {s: row for s, row in facts.scans.items() if s.table.name in self._links}
        while scan := self._next_owned(waiting, found, after):
            if after and scan.table.name in self.ownership.emptied:
                return None
            implied = self._of_owned(scan, waiting.pop(scan), facts, after)
            found.update(_spread(pin, facts) for pin in implied)
        if after and any(
            table in self.ownership.emptied and _holds(self.owned(table, columns), found)
            for columns, table in facts.references
        ):
            return None
        return frozenset(found)

    def _next_owned(self, scans: dict[Scan, Column], pins: set[Pin], after: bool) -> Scan | None:
        pinned = NONE.union(*(part for pin in pins for part in pin.columns))
        for scan, row in scans.items():
            is_touched = row in pinned or not pinned.isdisjoint(scan.column_set)
            if is_touched and self._is_owned(scan, row, pins, after):
                return scan
        return None

    def _is_owned(self, scan: Scan, row: Column, pins: set[Pin], after: bool) -> bool:
        table = scan.table.name
        signs = [self.owned(table, self.identity(scan, row))]
        return any(_holds(s, pins) for s in signs + self.along(scan, self._links[table], after))

    def _of_owned(self, scan: Scan, row: Column, facts: Facts, after: bool) -> list[Pin]:
        table = scan.table.name
        routes = self.ownership.routes[table]
        pins = self.along(scan, routes[0], after) if len(routes) == 1 else []
        pins += self._of_single_owner(scan, facts, after)
        for link in self._links[table]:
            if not _holds_at(scan.named(link.columns), pins):
                moved = after and not self.is_stable(scan, link.columns)
                place = Place(table, self.ownership.most_rows(table), link.columns, moved)
                pins.append(_pin(place, scan.named(link.columns)))
        return [self.owned(table, self.identity(scan, row)), *pins]

    def _of_single_owner(self, scan: Scan, facts: Facts, after: bool) -> list[Pin]:
        """A row that has no second owner leads to the entity by each path that leads anywhere.

        That is so before the change. A key with a replaced part may have been NULL there, and then
        even the parts that stay could name anyone.
        """
        ownership, table, pins = self.ownership, scan.table.name, []
        for key in ownership.agreeing_keys(table):
            is_as_before = not after or self.is_stable(scan, key.columns)
            if is_as_before and facts.present().issuperset(scan.named(key.columns)):
                pins += self.along(scan, ownership.route_through(key), after)
        if scan in self.traced and not (after and self._is_repointed(table)):
            pins.append(self.owned(ownership.policy.entity, self.traced[scan].owner))
        return pins

    def _is_repointed(self, table: str) -> bool:
        ownership = self.ownership
        keys = keys_between(ownership.schema, table, ownership.policy.entity)
        return any(ownership.effect(name).replaced.intersection(key.columns) for name, key in keys)


def single_owners(scan: Scan, by_policy: Collection[Places]) -> dict[str, Traced]:
    """By entity, where rows have a single owner but each path to it can be NULL: a view with it."""
    found, table = dict[str, Traced](), scan.table.name
    for places in by_policy:
        ownership, entity = places.ownership, places.ownership.policy.entity
        if table not in ownership.always_owned and ownership.has_single_owner(table):
            if scan not in places.traced:
                places.traced[scan] = found.get(entity) or traced(ownership.schema, scan, entity)
            found[entity] = places.traced[scan]
    return found


def capacity(pins: Pins, facts: Facts, wanted: ColumnSet, alike: ColumnSet = NONE) -> Count:
    """The most values of `wanted` among rows that have all these pins, and agree on `alike`."""
    most = facts.fan_out(alike, wanted)
    for place, columns in pins:
        if place.size < most:
            given = NONE.union(*columns)
            # An identity is never NULL. Other values of an owned row can be.
            per_value = facts.fan_out(given | alike, wanted, NONE if place.columns else given)
            most = min(most, times(place.size, per_value))
    return most


def shared(first: Pins, second: Pins) -> Pins:
    """The pins of rows that have the first pins or the second."""
    common = (
        Pin(a.place, tuple(x & y for x, y in zip(a.columns, b.columns, strict=True)))
        for a in first
        for b in second
        if a.place == b.place
    )
    return frozenset(pin for pin in common if all(pin.columns))


def only_on(columns: ColumnSet, pins: Pins) -> Pins:
    kept = (Pin(pin.place, tuple(part & columns for part in pin.columns)) for pin in pins)
    return frozenset(pin for pin in kept if all(pin.columns))


def _pin(place: Place, columns: Columns) -> Pin:
    return Pin(place, tuple(column.columns for column in columns))


def _spread(pin: Pin, facts: Facts) -> Pin:
    return Pin(pin.place, tuple(facts.same(part) for part in pin.columns))


def _holds(claim: Pin, pins: Iterable[Pin]) -> bool:
    return any(
        pin.place == claim.place and all(map(frozenset.issubset, claim.columns, pin.columns))
        for pin in pins
    )


def _holds_at(columns: Columns, pins: list[Pin]) -> bool:
    return any(pin == _pin(pin.place, columns) for pin in pins)
