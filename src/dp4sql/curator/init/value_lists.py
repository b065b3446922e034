"""Finds the values of a column that are common enough to name in a public file."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, conjoin, literal
from dp4sql.algebra.frequency import summary, without_nulls
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.types import BIGINT
from dp4sql.curator.init.key_names import words
from dp4sql.engines.snapshot import Snapshot
from dp4sql.model.ownership import owned_tables
from dp4sql.model.schema import ForeignKey, Schema

LEAST_ENTITIES = 5

_MOST_VALUES = 30
_MOST_PATHS = 8
_LONGEST_VALUE = 40
_PERSONAL_COLUMN = re.compile(
    r"name|mail|phone|mobile|fax|addr|street|postal|postcode|zip|passw|passport|secret|token|hash"
    r"|login|comment|\b(first|last|given|family|ssn|iban|ip|tel|url|notes?|card)\b"
)
_PERSONAL_VALUE = re.compile(r"@|://|(\d[ ().-]*){7}")

Path = tuple[ForeignKey, ...]


def shared_values(
    snapshot: Snapshot, schema: Schema, table: str, column: str, entities: Sequence[str]
) -> tuple[str, ...] | None:
    """A value must be common along every path to every owner.

    One sender's messages to a hundred recipients have many owners, but are one person's words.
    """
    paths = list(islice((p for e in entities for p in _paths(schema, table, e)), _MOST_PATHS + 1))
    if len(paths) > _MOST_PATHS or is_personal(column):
        return None
    scan = nodes.scan(schema[table])
    value = scan.by_name[column]
    found = [
        {str(row[0]) for row in snapshot.run(_common(schema, scan, value, path))} for path in paths
    ]
    values = sorted(set.intersection(*found))
    if not values or max(map(len, found)) > _MOST_VALUES or not all(map(_is_category, values)):
        return None
    # A list that misses most rows would make every grouping misleading.
    is_listed = call("in", value, *map(literal, values))
    ((listed,),) = snapshot.run(summary(nodes.where(scan, [is_listed]), Aggregate("count")))
    ((present,),) = snapshot.run(summary(scan, Aggregate("count", value)))
    return tuple(values) if 2 * int(str(listed)) >= int(str(present)) else None


def is_personal(column: str) -> bool:
    return bool(_PERSONAL_COLUMN.search(" ".join(words(column))))


def _is_category(value: str) -> bool:
    return (
        len(value) <= _LONGEST_VALUE and value.isprintable() and not _PERSONAL_VALUE.search(value)
    )


def _paths(schema: Schema, table: str, entity: str) -> Iterator[Path]:
    if table == entity:
        yield ()
    owned = owned_tables(schema, entity)
    for key in schema[table].foreign_keys:
        if key.references in owned:
            yield from ((key, *rest) for rest in _paths(schema, key.references, entity))


def _common(schema: Schema, scan: nodes.Scan, value: Column, path: Path) -> Node:
    view: Node = without_nulls(scan, (value,))
    if path:
        view, owner = _with_owner(schema, view, scan, path)
        view = nodes.Group(without_nulls(view, owner), (value, *owner), {})
    owners = Column("owners", BIGINT)
    counted = nodes.Group(view, (value,), {owners: Aggregate("count")})
    common = nodes.where(counted, [call("ge", owners, literal(LEAST_ENTITIES))])
    some = nodes.Sort(common, (nodes.Order(value),), _MOST_VALUES + 1)
    return nodes.keep(prune(some, [value]), [value])


def _with_owner(schema: Schema, view: Node, child: nodes.Scan, path: Path) -> tuple[Node, Columns]:
    for key in path[:-1]:
        parent = nodes.scan(schema[key.references])
        pairs = zip(child.named(key.columns), parent.named(parent.table.primary_key), strict=True)
        view, child = nodes.Join(view, parent, conjoin(call("eq", *p) for p in pairs)), parent
    return view, child.named(path[-1].columns)
