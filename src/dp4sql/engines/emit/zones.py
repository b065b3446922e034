"""A zone's table as SQL, so that no engine's own idea of a zone matters."""

from collections.abc import Callable
from datetime import datetime

from dp4sql.algebra.zones import Shifts


def shift_sql(table: Shifts, name: str, spelt: Callable[[datetime], str]) -> str:
    """The seconds to add to the time called `name`, by binary search."""

    def search(low: int, high: int) -> str:
        if low == high:
            return str(table.seconds[low])
        middle = (low + high) // 2
        early, late = search(low, middle), search(middle + 1, high)
        return f"CASE WHEN {name} < {spelt(table.starts[middle])} THEN {early} ELSE {late} END"

    return search(0, len(table.starts))
