"""Giving the entity far more rows than any other step does, where no frequency forbids it.

Clipping and key selection have to hold however much one entity owns, and a limit on its groups
shows only once it has more of them than that.
"""

from collections.abc import Sequence

from dp4sql.audit.database import Limit
from dp4sql.audit.pair import Pair

_SIZES = (7, 13, 40, 40, 70)
_WIDTH = 10_000


def flood(pair: Pair, reference: Limit, read: Sequence[tuple[str, int]]) -> None:
    """Adds children to one owned parent. They may all differ in some columns that are `read`."""
    random, table = pair.random, reference.table
    if not (parents := sorted(pair.owned[reference.parent])):
        return
    link = pair.pointing_at(reference, random.choice(parents))
    spread = [at for name, at in read if name == table and random.random() < 0.6]
    for _ in range(random.choice(_SIZES)):
        liked = {at: pair.pools[table][at].draw_widely(random, _WIDTH) for at in spread}
        if pair.add(table, link, liked) is None:
            break
