"""Giving each owned row a parent of its own, all with the same family.

One re-pointed row can tip its new parent over a threshold. That gain may at first only cancel a
loss elsewhere, so a climb that took the rows one at a time would never get to the second.
"""

from dp4sql.audit.cloning import clone
from dp4sql.audit.database import Limit
from dp4sql.audit.pair import Address, Pair

_LARGEST_FAMILY = 24
_MOST_CHILDREN = 8


def new_family(pair: Pair, table: str) -> Address | None:
    """A new row with some children of each kind: any number may be the one that matters."""
    slot = pair.add(table, {})
    if slot is None:
        return None
    for referrer in pair.layouts[table].referrers:
        if referrer in pair.unread:
            continue
        most = int(min(referrer.most, _MOST_CHILDREN))
        for _ in range(max(pair.random.randint(0, most) for _ in range(2))):
            pair.add(referrer.table, pair.pointing_at(referrer, slot))
    return Address(table, slot)


def scatter(pair: Pair, reference: Limit, model: Address) -> None:
    """Points each owned row at its own copy of `model` and of the bystanders below it."""
    family = [model]
    for address in family:
        below = (c for c in pair.children(address) if c.slot not in pair.owned[c.table])
        family += [child for child in below if child not in family][: _LARGEST_FAMILY - len(family)]
    depth = list(pair.layouts).index
    family.sort(key=lambda address: depth(address.table))
    is_replaced = any(at in pair.replaced[reference.table] for at in reference.positions)
    edit = pair.edit_after if is_replaced else pair.edit_before
    for slot in sorted(pair.owned[reference.table]):
        if pair.is_crowded() or (copy := clone(pair, family).get(model)) is None:
            break
        edit(Address(reference.table, slot), pair.pointing_at(reference, copy))
    if not any(child.slot in pair.owned[child.table] for child in pair.children(model)):
        pair.remove(model)
