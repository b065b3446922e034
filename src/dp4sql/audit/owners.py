"""Who owns each row of a synthetic database, and in which period, worked out row by row."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from datetime import date, datetime
from functools import cache
from graphlib import TopologicalSorter
from typing import Any, TypeAlias

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import Type, stored_type
from dp4sql.audit.interpreter import Tables
from dp4sql.audit.scalars import Scalar, Scope, picker
from dp4sql.model.periods import Period
from dp4sql.model.policy import Model, Policy
from dp4sql.model.schema import KeyPart, Origin, Schema, Table, Value
from dp4sql.sql.keys import computed

Marks: TypeAlias = dict[str, list[set[Any]]]
"""By table, a set for each row."""
Lookup: TypeAlias = Callable[[str, Row], Row | None]
"""A table's row with this primary key."""


def parents_first(schema: Schema) -> list[str]:
    parents = {n: [k.references for k in (*t.foreign_keys, *t.owns)] for n, t in schema.items()}
    return list(TopologicalSorter(parents).static_order())


def owned_tables(model: Model, policy: Policy) -> set[str]:
    owned = set(policy.key or [policy.entity])
    for name in parents_first(model.tables):
        if any(key.references in owned for key in model.tables[name].foreign_keys):
            owned.add(name)
    return owned.union(key.references for name in owned for key in model.tables[name].owns)


def cells(table: Table, columns: Sequence[str], rows: Iterable[Row]) -> list[Row]:
    names = list(table.columns)
    return list(map(picker([names.index(column) for column in columns]), rows))


def owners(
    schema: Schema, entity: str, tables: Tables, through: Collection[str] | None = None
) -> Marks:
    """A row of the entity's table is known by its position, and any other entity by its key.

    With `through`, only paths that keep to those tables count.
    """
    keyed = cache(lambda name: _by_key(schema[name], tables[name]))

    def own(table: Table, at: int, row: Row) -> Hashable | None:
        if parts := table.entity_keys.get(entity):
            return key_of(schema, parts, row, lambda name, key: keyed(name).get(key))
        return at if table.name == entity else None

    return _inherited(schema, tables, own, schema if through is None else through)


def periods(schema: Schema, period: Period, tables: Tables) -> Marks:
    """Each is known by its first day."""
    return _inherited(schema, tables, lambda table, _, row: period_of(period, table, row), schema)


def period_of(period: Period, table: Table, row: Row) -> date | None:
    if table.name not in period.columns:
        return None
    ((time,),) = cells(table, [period.columns[table.name]], [row])
    assert isinstance(time, date)
    return period.every.first_day(time.date() if isinstance(time, datetime) else time)


def _inherited(
    schema: Schema,
    tables: Tables,
    own: Callable[[Table, int, Row], Hashable | None],
    through: Collection[str],
) -> Marks:
    """Each row's own mark, with those of the rows that it refers to, or that own it."""
    marks: Marks = {}
    by_key: dict[str, dict[Row, set[Any]]] = {}
    for name in parents_first(schema):
        table, rows = schema[name], tables[name]
        marks[name], by_key[name] = [set() for _ in rows], {}
        if name not in through:
            continue
        marks[name] = [{own(table, at, row)} - {None} for at, row in enumerate(rows)]
        by_key[name] = dict(zip(cells(table, table.primary_key, rows), marks[name], strict=True))
        for key in table.foreign_keys:
            for found, named in zip(marks[name], cells(table, key.columns, rows), strict=True):
                found.update(by_key[key.references].get(named, ()))
        for key in table.owns:
            for found, named in zip(marks[name], cells(table, key.columns, rows), strict=True):
                by_key[key.references].get(named, set()).update(found)
    return marks


def key_of(schema: Schema, parts: Sequence[KeyPart], row: Row, lookup: Lookup) -> Row | None:
    """None if it has a NULL, and so names nobody."""

    def read(origin: Origin) -> Value:
        found = row
        for step in origin.path:
            (named,) = cells(schema[step.source], step.columns, [found])
            if (parent := lookup(step.table, named)) is None:
                return None
            found = parent
        return cells(schema[origin.table], [origin.column], [found])[0][0]

    def value(part: KeyPart) -> Value:
        types = tuple(stored_type(schema[origin.table], origin.column) for origin in part.reads)
        found: Value = _formula(part, types)(tuple(map(read, part.reads)))
        return found

    key = tuple(map(value, parts))
    return None if None in key else key


@cache
def _formula(part: KeyPart, types: tuple[Type, ...]) -> Scalar:
    columns = [Column(origin.column, of) for origin, of in zip(part.reads, types, strict=True)]
    return Scope(columns, {}).scalar(computed(part, dict(zip(part.reads, columns, strict=True))))


def _by_key(table: Table, rows: Collection[Row]) -> Mapping[Row, Row]:
    return dict(zip(cells(table, table.primary_key, rows), rows, strict=True))
