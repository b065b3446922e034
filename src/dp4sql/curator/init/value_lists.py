"""Finds the values of a column that are common enough to name in a public file."""

import re
from typing import Any

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.types import BIGINT
from dp4sql.curator.init.owners import Owned
from dp4sql.curator.init.people import are_names
from dp4sql.curator.rows import count
from dp4sql.curator.vocabulary import identifies_person, words
from dp4sql.engines.snapshot import Snapshot
from dp4sql.model.schema import Value

LEAST_ENTITIES = 5

_MOST_VALUES = 30
_LONGEST_VALUE = 40
_PERSONAL_COLUMN = re.compile(
    r"name|mail|phone|mobile|fax|addr|street|postal|postcode|zip|passw|passport|secret|token|hash"
    r"|login|comment|\b(first|last|given|family|ssn|iban|ip|tel|url|notes?|card)\b"
)
_PERSONAL_VALUE = re.compile(r"@|://|(\d[ ().-]*){7}")
_LARGEST_ROW_NUMBER = 999


def shared_texts(snapshot: Snapshot, views: list[Owned], column: str) -> tuple[Value, ...] | None:
    values = None if is_personal(column) else _shared(snapshot, views, column)
    if not values or are_names(values, is_likely=identifies_person(column)):
        return None
    return values if all(map(_is_category, values)) else None


def shared_row_numbers(
    snapshot: Snapshot, views: list[Owned], column: str
) -> tuple[Value, ...] | None:
    """Numbers so small tell nothing about the rows that they name."""
    values = _shared(snapshot, views, column)
    return values if values and all(0 <= n <= _LARGEST_ROW_NUMBER for n in values) else None


def _shared(snapshot: Snapshot, views: list[Owned], column: str) -> tuple[Any, ...] | None:
    """A value must be common along every path to every owner.

    One sender's messages to a hundred recipients have many owners, but are one person's words.
    """
    found: list[dict[Any, Any]] = [
        {row[0]: row[1] for row in snapshot.run(_common(view, column))} for view in views
    ]
    if not found or max(map(len, found)) > _MOST_VALUES:
        return None
    values = sorted(set.intersection(*map(set, found)))
    # A list that misses most of the data would make every grouping misleading. It is counted by
    # entities, so that one with very many rows does not decide.
    listed = sum(found[0][value] for value in values)
    is_enough = 2 * listed >= count(snapshot, views[0].by_owner((column,)))
    return tuple(values) if values and is_enough else None


def is_personal(column: str) -> bool:
    return bool(_PERSONAL_COLUMN.search(" ".join(words(column))))


def _is_category(value: str) -> bool:
    return (
        len(value) <= _LONGEST_VALUE and value.isprintable() and not _PERSONAL_VALUE.search(value)
    )


def _common(owned: Owned, column: str) -> Node:
    value, owners = owned.scan.by_name[column], Column("owners", BIGINT)
    counted = nodes.Group(owned.by_owner((column,)), (value,), {owners: Aggregate("count")})
    common = nodes.where(counted, [call("ge", owners, literal(LEAST_ENTITIES))])
    some = nodes.Sort(common, (nodes.Order(value),), _MOST_VALUES + 1)
    return prune(some, [value, owners])
