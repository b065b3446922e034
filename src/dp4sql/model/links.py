"""Foreign keys, declared and implied, and the frequencies that follow from them."""

import math
from collections.abc import Callable, Iterator
from functools import wraps
from typing import NamedTuple, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

from dp4sql.model.schema import ForeignKey, Schema, Table

Count: TypeAlias = int | float
"""A number of rows: a whole number, or `UNBOUNDED`."""
UNBOUNDED = math.inf
_T = TypeVar("_T")


def times(a: Count, b: Count) -> Count:
    if not a or not b:
        return 0
    return UNBOUNDED if UNBOUNDED in (a, b) else a * b


def plus(*counts: Count) -> Count:
    """A sum that does not turn a huge whole number into a float on the way to `UNBOUNDED`."""
    return UNBOUNDED if UNBOUNDED in counts else sum(counts)


class Link(NamedTuple):
    """`columns` hold the primary key of a row of `table`, unless one of them is NULL."""

    columns: tuple[str, ...]
    table: str


def carried(schema: Schema, key: ForeignKey, columns: tuple[str, ...]) -> tuple[str, ...] | None:
    """The child's copies of the parent's `columns`, if all are part of the parent's key."""
    copies = dict(zip(schema[key.references].primary_key, key.columns, strict=True))
    return tuple(copies[c] for c in columns) if copies.keys() >= set(columns) else None


def _once_per_table(derive: Callable[[Schema, Table], _T]) -> Callable[[Schema, Table], _T]:
    """Diamonds in a schema would otherwise double the work at every level."""
    known: WeakKeyDictionary[Table, _T] = WeakKeyDictionary()

    @wraps(derive)
    def remembered(schema: Schema, table: Table) -> _T:
        if table not in known:
            known[table] = derive(schema, table)
        return known[table]

    return remembered


@_once_per_table
def links(schema: Schema, table: Table) -> list[Link]:
    """Declared foreign keys first, then implied ones (`l_suppkey` through `partsupp`)."""
    found = [Link(key.columns, key.references) for key in table.foreign_keys]
    for key in table.foreign_keys:
        for link in links(schema, schema[key.references]):
            if columns := _enforced_copy(schema, table, key, link.columns):
                found.append(Link(columns, link.table))
    return list(dict.fromkeys(found))


@_once_per_table
def frequencies(schema: Schema, table: Table) -> dict[frozenset[str], int]:
    """The most rows that share one non-NULL value, for each set of columns where that is known."""
    found: dict[frozenset[str], int] = {}
    for columns, most in _frequencies(schema, table):
        found[frozenset(columns)] = min(most, found.get(frozenset(columns), most))
    return found


def _frequencies(schema: Schema, table: Table) -> Iterator[tuple[tuple[str, ...], int]]:
    if table.primary_key:
        yield table.primary_key, 1
    for column in table.columns.values():
        if column.max_frequency is not None:
            yield (column.name,), column.max_frequency
    for key in table.foreign_keys:
        if key.max_frequency is None:
            continue
        yield key.columns, key.max_frequency
        if len(key.columns) == 1:
            continue
        for of_parent, most in frequencies(schema, schema[key.references]).items():
            if columns := _enforced_copy(schema, table, key, tuple(of_parent)):
                yield columns, most * key.max_frequency


def _enforced_copy(
    schema: Schema, table: Table, key: ForeignKey, columns: tuple[str, ...]
) -> tuple[str, ...] | None:
    """Like `carried`, unless a NULL in the rest of the key could free a row from its parent."""
    copy = carried(schema, key, columns)
    if copy is None or any(table.columns[c].nullable for c in key.columns if c not in copy):
        return None
    return copy
