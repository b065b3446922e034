"""Random legal databases."""

from collections.abc import Mapping
from random import Random

from dp4sql.algebra.nodes import Row
from dp4sql.audit.legality import parents_first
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
    """Without the rows that have two owners against a declaration, and those below them."""
    lines: dict[str, dict[Row, set[tuple[str, Row]]]] = {}
    remaining: dict[str, list[Row]] = {}
    for name in parents_first(model.tables):
        table, lines[name], remaining[name] = model.tables[name], {}, []
        for row in tables[name]:
            cell = dict(zip(table.columns, row, strict=True)).get
            keys = [(key.references, tuple(map(cell, key.columns))) for key in table.foreign_keys]
            above = [lines[parent].get(key) for parent, key in keys if None not in key]
            if None in above:
                continue
            own = tuple(map(cell, table.primary_key))
            line = {(name, own)}.union(*above)
            if all(sum(of == entity for of, _ in line) <= 1 for entity in table.single_owner):
                lines[name][own] = line
                remaining[name].append(row)
    return remaining
