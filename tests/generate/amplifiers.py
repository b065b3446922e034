"""Queries that turn the last bit of each entity's value into a bin, and crowds to run them on.

If one entity moves the others' values at all, as by shifting them within a vector or by changing
the statistics that an optimiser reads, the bins move by far more than the bound.
"""

import json
from collections.abc import Sequence
from decimal import Decimal
from random import Random

from dp4sql.algebra.nodes import Row
from dp4sql.config.loader import parse_model
from tests.generate.aggregates import SPREADS
from tests.generate.queries import Query

_MOST_ITEMS, _KINDS, _BINS = 40, 4, 1021
_VALUES = {
    "kind": {"type": "integer", "range": [0, _KINDS - 1]},
    "f": {"type": "float", "range": [-100, 100], "nullable": True},
    "g": {"type": "float", "nullable": True},
    "n": {"type": "integer", "nullable": True},
    "d": {"type": "decimal", "scale": 4, "nullable": True},
}
_TABLES = {
    "person": {"primary_key": "id", "columns": {"id": "integer"}},
    "item": {
        "foreign_keys": [{"columns": "id", "references": "person", "max_frequency": _MOST_ITEMS}],
        "columns": {"id": "integer", **_VALUES},
    },
    "rate": {"primary_key": "kind", "columns": {"kind": "integer", "rate": "float"}},
}
_LABELS = {
    "removed": {"person": "delete", "item": "delete"},
    "altered": {"person": "public", "item": {"replace": [*_VALUES]}},
}
MODELS = [
    parse_model(json.dumps({"tables": _TABLES, "policies": {name: policy}}))
    for name, labels in _LABELS.items()
    for policy in [
        {"entity": "person", "epsilon": 1, "budget": 1, "labels": {**labels, "rate": "public"}}
    ]
]

_OUTLIERS = (
    (-0.0, 1e300, -100.0, 5e-324, None),
    (-0.0, 1.7e308, -1e25, 5e-324, None),
    (2**63 - 1, -(2**63), 2**31, None),
    (Decimal(10**20 - 1), Decimal(-(10**15)), Decimal("0.0001"), None),
)
_TERMS = (
    *("f", "f", "g", "g", "n", "d", "f * g", "d * n", "d / 3", "n * 1000003", "d + f", "-n"),
    *("f * 1e25", "g * 1e-25", "g * 1e300", "POWER(10, f)", "f * 0", "ROUND(f) + 0.1e0"),
    *("CASE WHEN kind = 0 THEN f * 1e19 ELSE g END", "COALESCE(d, n)", "d * d"),
    "CASE WHEN kind < 2 THEN 1 ELSE d * 0 + 1 END",
)
_FRAMES = (
    "",
    "ORDER BY {}",
    "ORDER BY {}",
    "ORDER BY {} ROWS 20 PRECEDING",
    "ORDER BY {} ROWS BETWEEN 1 PRECEDING AND 17 FOLLOWING",
    "ORDER BY {} RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
    "ORDER BY {} ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
)


def crowd(random: Random, is_removed: bool, size: int) -> list[dict[str, list[Row]]]:
    """Two neighbours. The entity is often the only one with NULLs or extreme values."""
    nulls, largest = random.choice((0, 0.1)), 10 ** random.choice((2, 9, 13, 17))
    least = random.choice((0, -largest))

    def ordinary(person: int) -> Row:
        values = (
            random.randrange(-9_999, 10_000) / 100,
            random.uniform(-1, 1) * 10.0 ** random.randint(-3, 9),
            random.randint(least, largest),
            Decimal(random.randint(least, largest)).scaleb(-4),
        )
        present = (None if random.random() < nulls else value for value in values)
        return (person, random.randrange(_KINDS), *present)

    def items(person: int) -> list[Row]:
        count = random.choice((0, 1, 1, 2, 2, 3, 3, 4, 7) * 2 + (_MOST_ITEMS,))
        # An engine has short cuts for runs of one value.
        is_constant = random.random() < 0.2
        return [ordinary(person)] * count if is_constant else [*map(ordinary, [person] * count)]

    entity = random.choice((0, 0, size // 2))
    own = [(entity, 0, *map(random.choice, _OUTLIERS)) for _ in range(random.choice((3, 5, 13)))]
    others = [row for person in range(size) if person != entity for row in items(person)]
    rates = [(kind, random.uniform(0, 2)) for kind in range(_KINDS)]
    people = [(person,) for person in (entity, *range(entity), *range(entity + 1, size))]
    became = [] if is_removed else [ordinary(entity) for _ in own]
    return [
        {"person": people, "item": own + others, "rate": rates},
        {"person": people[is_removed:], "item": became + others, "rate": rates},
    ]


def amplified_query(random: Random) -> Query:
    rows = _Values(random).of_items()
    if random.random() < 0.3:
        rows = _Values(random).of(f"({rows})", ["v", "v / 3"], ["v"])
    # The mantissa as a whole number, whatever the exponent.
    mantissa = "ABS(v) / POWER(2, FLOOR(LN(ABS(v)) / LN(2))) * 9007199254740992"
    # Equal values can be spelt apart, as -0.0 and 0.0 or as 1.0 and 1.00.
    bits = f"COALESCE(CAST({mantissa} AS BIGINT), 0) + COALESCE(LENGTH(CAST(v AS TEXT)), 0)"
    rows = f"SELECT id, ({bits}) % {_BINS} AS bits FROM ({rows}) t"
    if random.random() < 0.7:
        # With one row for an entity, the bound leaves no room for a single other one.
        rows = f"SELECT SUM(bits) % {_BINS} AS bits FROM ({rows}) t GROUP BY id"
    sql = f"SELECT bits, COUNT(*) FROM ({rows}) t GROUP BY bits"
    return Query(sql, sql, None, frozenset(), False)


class _Values:
    """Selects `id` and a number `v`, which reads only the rows with that `id`."""

    def __init__(self, random: Random) -> None:
        self._random, self._pick = random, random.choice

    def of_items(self) -> str:
        keys = ["kind", "f", "g", "n % 2"]
        plain = self.of("item", _TERMS, keys)
        rated = self.of("(SELECT * FROM item JOIN rate USING (kind))", ["f * rate", "rate"], keys)
        both = f"{plain} UNION ALL {self.of('item', _TERMS, keys)}"
        return self._pick((*[plain] * 6, rated, both))

    def of(self, source: str, terms: Sequence[str], keys: Sequence[str]) -> str:
        term, rows = self._pick(terms), f"FROM {source} s"
        # Most keys leave ties, and an engine may treat an order by the term itself apart.
        order = self._pick((*keys, term)) + self._pick(("", " DESC"))
        total, matches = self._total(term), f"{rows} WHERE s.id = p.id"
        forms = [
            *[f"{self._window(term, order)} AS v {rows}"] * 5,
            *[f"{total} AS v {rows} GROUP BY id"] * 3,
            f"{total} AS v {rows} GROUP BY id, {self._pick(keys)}",
            f"(SELECT {total} {matches}) AS v FROM person p",
            f"{term} AS v {rows}",
        ]
        return f"SELECT id, {self._pick(forms)}"

    def _total(self, term: str) -> str:
        name = self._pick(("SUM", "SUM", "AVG", "AVG", "MIN", "MEDIAN", self._pick(SPREADS)))
        return f"{name}({'DISTINCT ' * (self._random.random() < 0.2)}{term})"

    def _window(self, term: str, order: str) -> str:
        over = f"OVER (PARTITION BY id {self._pick(_FRAMES).format(order)})"
        ordered = f"OVER (PARTITION BY id ORDER BY {order} ROWS 2 PRECEDING)"
        return self._pick(
            [
                *[f"SUM({term}) {over}", f"AVG({term}) {over}"] * 4,
                f"MAX({term}) {over}",
                f"LAG({term}, 1, 0.5) {ordered}",
                f"FIRST_VALUE({term}) {ordered}",
                f"({term}) * {self._pick(('ROW_NUMBER()', 'NTILE(3)', 'CUME_DIST()'))} {ordered}",
            ]
        )
