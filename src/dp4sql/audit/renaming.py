"""Changing a key's value everywhere at once, which is the only way to change a referenced one."""

from dp4sql.algebra.nodes import Row
from dp4sql.audit.database import Database
from dp4sql.audit.pair import Pair
from dp4sql.model.schema import Value


def swap_keys(pair: Pair, table: str, position: int, first: Value, second: Value) -> None:
    """Swaps two values in a column, and in all that foreign keys tie to it, on both sides."""
    tied, swapped = _tied_columns(pair, table, position), {first: second, second: first}

    def renamed(name: str, row: Row) -> Row:
        return tuple([swapped.get(v, v) if (name, at) in tied else v for at, v in enumerate(row)])

    def rebuilt(side: Database) -> Database | None:
        fresh = side.emptied()
        rows = ((name, slot, row) for name in side.layouts for slot, row in side.rows[name].items())
        return fresh if all(fresh.put(n, slot, renamed(n, row)) for n, slot, row in rows) else None

    if None not in swapped and (before := rebuilt(pair.before)) and (after := rebuilt(pair.after)):
        pair.before, pair.after = before, after


def _tied_columns(pair: Pair, table: str, position: int) -> set[tuple[str, int]]:
    ties = [
        {(name, own), (reference.parent, referenced)}
        for name, layout in pair.layouts.items()
        for reference in layout.references
        for own, referenced in zip(
            reference.positions, pair.layouts[reference.parent].key.positions, strict=True
        )
    ]
    tied = {(table, position)}
    while reached := [tie for tie in ties if len(tie & tied) == 1]:
        tied.update(*reached)
    return tied
