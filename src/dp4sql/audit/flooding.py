"""Giving the entity far more rows than any other step does, where no frequency forbids it.

Clipping and key selection have to hold however much one entity owns, and a limit on its groups
shows only once it has more of them than that.
"""

from collections.abc import Callable, Sequence

from dp4sql.audit.database import Limit
from dp4sql.audit.pair import Cells, Pair

_SIZES = (7, 13, 40, 40, 70)
_WIDTH = 10_000


def flood(pair: Pair, reference: Limit, read: Sequence[tuple[str, int]]) -> None:
    """Adds children to one owned parent. They may all differ in some columns that are `read`."""
    if parents := sorted(pair.owned[reference.parent]):
        link = pair.pointing_at(reference, pair.random.choice(parents))
        add_many(pair, reference.table, lambda: link, pair.random.choice(_SIZES), read)


def add_many(
    pair: Pair, table: str, given: Callable[[], Cells], rows: int, read: Sequence[tuple[str, int]]
) -> None:
    random = pair.random
    spread = [at for name, at in read if name == table and random.random() < 0.6]
    for _ in range(rows):
        liked = {at: pair.pools[table][at].draw_widely(random, _WIDTH) for at in spread}
        if pair.add(table, given(), liked) is None:
            break
