"""Random legal databases."""

from random import Random

from dp4sql.algebra.nodes import Row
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
            pair = larger if larger.obeys_max_rows() else pair
    return {name: list(rows.values()) for name, rows in pair.before.rows.items()}
