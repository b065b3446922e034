"""Sets the rows of a table beside the keys of the entities that own them."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import conjoin
from dp4sql.algebra.frequency import without_nulls
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node, Scan
from dp4sql.curator import rows
from dp4sql.curator.init.draft import Draft
from dp4sql.model.ownership import owned_tables
from dp4sql.model.schema import Schema

_MOST_PATHS = 8


class Owned(NamedTuple):
    """A table's rows along one path to one entity."""

    scan: Scan
    view: Node
    owner: Columns
    """Empty where each row is an entity."""

    def by_owner(self, columns: tuple[str, ...]) -> Node:
        """One row for each value of the columns and each entity that has it."""
        if self.owner:
            return rows.distinct(self.view, (*self.scan.named(columns), *self.owner))
        return without_nulls(self.view, self.scan.named(columns))


def owned_views(draft: Draft, table: str) -> list[Owned]:
    """One for each path to each owner. None at all if there are too many to look at."""
    schema = draft.schema()
    views = (
        view
        for policy in draft.owners(table)
        for view in _views(draft, schema, table, policy.entity)
    )
    found = list(islice(views, _MOST_PATHS + 1))
    return found if len(found) <= _MOST_PATHS else []


def _views(draft: Draft, schema: Schema, table: str, entity: str) -> Iterator[Owned]:
    scan, owned = nodes.scan(schema[table]), owned_tables(schema, entity)
    if table == entity:
        yield Owned(scan, scan, ())
    for key in schema[table].foreign_keys:
        if key.references == entity:
            yield Owned(scan, scan, scan.named(key.columns))
        elif key.references in owned:
            for parent in _views(draft, schema, key.references, entity):
                yield _joined(scan, key.columns, parent, schema[key.references].primary_key)
    for other in (draft.tables[name] for name in owned if name in draft.tables):
        for owning in (key for key in other.keys if key.owns and key.parent == table):
            for holder in _views(draft, schema, other.name, entity):
                yield _joined(scan, schema[table].primary_key, holder, owning.columns)


def _joined(scan: Scan, own: tuple[str, ...], other: Owned, theirs: tuple[str, ...]) -> Owned:
    pairs = zip(scan.named(own), other.scan.named(theirs), strict=True)
    view = nodes.Join(scan, other.view, conjoin(call("eq", *pair) for pair in pairs))
    return Owned(scan, view, other.owner)
