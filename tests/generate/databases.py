"""Random legal databases."""

from collections.abc import Mapping
from itertools import compress
from random import Random

from dp4sql.algebra.nodes import Row
from dp4sql.audit.owners import cells, owners, parents_first
from dp4sql.audit.pair import Pair
from dp4sql.audit.values import pools
from dp4sql.model.policy import Model

_MOST_ROWS = 60


def random_database(random: Random, model: Model, strays: bool) -> dict[str, list[Row]]:
    """Some tables may be empty. With `strays`, values may lie outside their declared domains."""
    columns = [(name, column) for name, table in model.tables.items() for column in table.columns]
    verified = [] if strays else columns
    policy = next(iter(model.policies.values()))
    pair = Pair(model, policy, pools(model.tables, {}, verified), verified, random, _MOST_ROWS)
    pair.freshness = 0.15
    for table in model.tables:
        for _ in range(random.choice((0, 1, 3, 4, 5, 6, 7, 8))):
            larger = pair.copy()
            larger.add(table, {})
            pair = larger if larger.obeys_ownership() else pair
    return {name: list(rows.values()) for name, rows in pair.before.rows.items()}


def without_cut_rows(model: Model, tables: Mapping[str, list[Row]]) -> dict[str, list[Row]]:
    """Without the rows that have two owners against a declaration, and those below them.

    Of an owned table, only the rows that its owner names are left.
    """
    schema, remaining = model.tables, {}
    for name in parents_first(schema):
        table, rows = schema[name], tables[name]
        kept = [True] * len(rows)
        for entity in table.single_owner:
            kept = [
                k and len(o) <= 1
                for k, o in zip(kept, owners(schema, entity, tables)[name], strict=True)
            ]
        for key in table.foreign_keys:
            parent = schema[key.references]
            there = set(cells(parent, parent.primary_key, remaining[parent.name]))
            named = cells(table, key.columns, rows)
            kept = [k and (None in n or n in there) for k, n in zip(kept, named, strict=True)]
        remaining[name] = list(compress(rows, kept))
        for key in table.owns:
            named, part = set(cells(table, key.columns, remaining[name])), schema[key.references]
            keys = cells(part, part.primary_key, remaining[part.name])
            remaining[part.name] = list(compress(remaining[part.name], (k in named for k in keys)))
    return remaining
