"""Follows every path of foreign keys from a table's rows to an entity."""

from itertools import combinations
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import FALSE, Column, Expr, Literal, conjoin
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node, Scan
from dp4sql.algebra.types import BOOLEAN
from dp4sql.model.ownership import owned_tables
from dp4sql.model.schema import Schema, Table


class OwnerScan(Scan):
    """Read only for the keys that lead from a row below it to that row's owner."""


def owner_scan(table: Table) -> OwnerScan:
    return OwnerScan(nodes.scan(table).outputs, table, table.name)


class Traced(NamedTuple):
    view: Node
    """One row for each row of the scan, with its columns, if primary keys are unique."""
    owner: Columns
    """The key of an entity that owns the row, or NULL if none does."""
    is_shared: Column
    """Whether another entity owns it too. Never NULL."""


def traced(schema: Schema, scan: Scan, entity: str, rows: Node | None = None) -> Traced:
    """A row has several owners if a parent has, or if two parents have different ones.

    `rows` is a view of the scan to build on, if not the scan itself.
    """
    view = rows or scan
    owned, owners, signs = owned_tables(schema, entity), [], list[Expr]()
    for key in scan.table.foreign_keys:
        if key.references == entity:
            owners.append(scan.named(key.columns))
        elif key.references in owned:
            parent = owner_scan(schema[key.references])
            above = traced(schema, parent, entity)
            view = nodes.Join(view, above.view, naming(scan.named(key.columns), parent), "left")
            owners.append(above.owner)
            signs.append(above.is_shared)
    signs += [_differ(a, b) for a, b in combinations(owners, 2)]
    first = {Column(c.name, c.type): _first(owners, part) for part, c in enumerate(owners[0])}
    is_shared = Column("is shared", BOOLEAN)
    sign = call("coalesce", any_of(signs), FALSE)
    return Traced(nodes.extend(view, {**first, is_shared: sign}), tuple(first), is_shared)


def naming(columns: Columns, parent: Scan) -> Expr:
    """The condition that the columns hold the parent's primary key."""
    pairs = zip(columns, parent.named(parent.table.primary_key), strict=True)
    return conjoin(call("eq", *pair) for pair in pairs)


def any_of(conditions: list[Expr]) -> Expr:
    return call("or", *conditions) if conditions else FALSE


def is_whole(key: Columns) -> Expr:
    return conjoin(call("not", call("is_null", column)) for column in key)


def _differ(a: Columns, b: Columns) -> Expr:
    """A key with a NULL in it names nobody, and so disagrees with nothing."""
    parts = [call("ne", *pair) for pair in zip(a, b, strict=True)]
    return conjoin([is_whole(a + b), any_of(parts)])


def _first(keys: list[Columns], part: int) -> Expr:
    """That part of the first key that has no NULL."""
    branches = (expr for key in keys for expr in (is_whole(key), key[part]))
    return call("case", *branches, Literal(None, keys[0][part].type))
