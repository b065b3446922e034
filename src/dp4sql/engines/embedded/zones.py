"""A zone's table as SQL, so that DuckDB's own idea of the zone does not matter."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

from dp4sql.algebra.expressions import Call
from dp4sql.algebra.zones import EPOCH, shifts_of

_SLOT = timedelta(days=180) // timedelta.resolution
_NEVER = 2**62


def in_zone(call: Call, args: list[str]) -> str:
    """Looks up the changes before the time's slot, and tests the few within it.

    That is much faster here than a search. The lambda names the time, which it reads often.
    """
    table = shifts_of(call)
    starts = [(start - EPOCH) // timedelta.resolution for start in table.starts]
    first, last = starts[0], starts[-1]
    most = max(Counter((start - first) // _SLOT for start in starts).values())
    before = _list(bisect_left(starts, edge) for edge in range(first, last + 1, _SLOT))
    earlier = f"{before}[(LEAST(GREATEST(us, {first}), {last}) - ({first})) // {_SLOT} + 1]"
    padded = _list([*starts, *[_NEVER] * most])
    within = (f"CAST(us >= {padded}[{earlier} + {n + 1}] AS BIGINT)" for n in range(most))
    shift = f"{_list(table.seconds)}[{earlier} + {' + '.join(within)} + 1]"
    moved = f"lambda us: us + {shift} * 1000000"
    return f"MAKE_TIMESTAMP(LIST_TRANSFORM([EPOCH_US({args[0]})], {moved})[1])"


def _list(numbers: Iterable[int]) -> str:
    return f"CAST('[{','.join(map(str, numbers))}]' AS BIGINT[])"
