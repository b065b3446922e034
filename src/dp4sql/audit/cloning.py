"""Copying a row together with its surroundings.

A worst case is mostly one small pattern, repeated as often as the bounds allow. So the search only
has to find the pattern once.
"""

from collections.abc import Collection, Mapping

from dp4sql.audit.database import Database
from dp4sql.audit.pair import Address, Pair
from dp4sql.model.schema import Value

_LARGEST_PATTERN = 80


def pattern_around(pair: Pair, start: Address, anchor: Address, upwards: bool) -> list[Address]:
    """The rows below `start`, or all that are linked to it, short of `anchor` and its family."""
    shared = [anchor]
    for address in shared:
        shared += [parent for parent in pair.parents(address) if parent not in shared]
    siblings = [child for child in pair.children(anchor) if child.table == start.table]
    seen, pattern = {start, pair.entity, *shared, *siblings}, [start]
    for address in pattern:
        for other in pair.children(address) + (
            pair.parents(address, only_read=True) if upwards else []
        ):
            if other not in seen and len(pattern) < _LARGEST_PATTERN:
                seen.add(other)
                pattern.append(other)
    depth = list(pair.layouts).index
    return sorted(pattern, key=lambda address: depth(address.table))


def clone(pair: Pair, pattern: Collection[Address]) -> Mapping[Address, int]:
    """Copies what fits of the pattern, parents first. Gives the slot of each row's copy."""
    copies: dict[Address, int] = {}
    for address in pattern:
        links, others = _relinked(pair, pair.before, address, copies)
        slot = pair.add(address.table, links, others)
        if slot is None and (needed := _read_links(pair, address.table, links)) != links:
            slot = pair.add(address.table, needed, others)
        if slot is None:
            continue
        copies[address] = slot
        survives = address.slot in pair.after.rows[address.table]
        pair.set_survival(Address(address.table, slot), survives)
        if survives and pair.replaced[address.table]:
            links, others = _relinked(pair, pair.after, address, copies)
            unlimited = {
                a: v for a, v in others.items() if a not in pair.layouts[address.table].limited
            }
            for wanted in (links | others, links | unlimited, unlimited):
                if pair.edit_after(Address(address.table, slot), wanted):
                    break
    return copies


def _read_links(pair: Pair, table: str, links: Mapping[int, Value]) -> dict[int, Value]:
    """Without the keys that may point anywhere: those that are not read and lead to no owner."""
    kept = {
        at
        for reference in pair.layouts[table].references
        if reference not in pair.unread or pair.owned[reference.parent]
        for at in reference.positions
    }
    return {at: value for at, value in links.items() if at in kept}


def _relinked(
    pair: Pair, side: Database, address: Address, copies: Mapping[Address, int]
) -> tuple[dict[int, Value], dict[int, Value]]:
    """A row's foreign keys, turned to the copies of its parents, and its other columns."""
    layout, row = pair.layouts[address.table], side.rows[address.table][address.slot]
    links = {at: row[at] for at in layout.linked}
    for reference in reversed(layout.references):
        parent = side.parent(reference, row)
        if parent is not None and Address(reference.parent, parent) in copies:
            links |= pair.pointing_at(reference, copies[Address(reference.parent, parent)])
    return links, {at: value for at, value in enumerate(row) if at not in links}
