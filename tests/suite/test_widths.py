"""Exact numbers at the very ends of their types, wherever an engine changes its carrier.

Random queries seldom bring two such values together, so here every pair meets.
"""

import itertools
from contextlib import closing

import pytest

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.types import INT64, WIDEST, Type, from_units
from dp4sql.engines.sources import open_source
from dp4sql.model.schema import Kind
from tests.engines import extremes
from tests.properties.engines import parts_of
from tests.properties.totality import check_values, values_of

_LIMITS = {
    (Kind.INTEGER, 0): (2**31, INT64 - 1, INT64, INT64 + 1, WIDEST),
    (Kind.DECIMAL, 0): (10**18 - 1, INT64, WIDEST),
    (Kind.DECIMAL, 2): (10**18 - 1, 10**18, WIDEST),
    (Kind.DECIMAL, 12): (10**12 - 1, INT64 - 1, WIDEST),
}
TYPES = [Type(*like, limit) for like, limits in _LIMITS.items() for limit in limits]
LEFT, RIGHT = ([Column(f"{side}{at}", of) for at, of in enumerate(TYPES)] for side in "ab")
BATCH = 60


def ends(of: Type) -> list:
    most = of.limit - (of == Type(Kind.INTEGER, limit=INT64))
    one = min(10**of.scale, most)
    return [from_units(units, of) for units in (most, -of.limit, most // 2 + 1, -one, 1, 0)]


_HALVES = list(zip(*map(ends, TYPES), strict=True))
ROWS = nodes.Values((*LEFT, *RIGHT), tuple(a + b for a, b in itertools.product(_HALVES, repeat=2)))


@pytest.fixture(scope="module")
def snapshot(backend):
    stored = backend.store({}, {})
    source = open_source(stored["database"], {}, **stored.get("connect", {}))
    with closing(source), source.snapshot() as opened:
        yield opened


@pytest.mark.parametrize(
    "op",
    [
        "add",
        "sub",
        "mul",
        "intdiv",
        "mod",
        "lt",
        "greatest",
        "neg",
        "abs",
        "floor",
        "ceil",
        "round",
        "cast",
    ],
)
def test_operator_at_the_ends_of_each_width(snapshot, op):
    uses = list(extremes.every_use(op, [LEFT, RIGHT]))
    assert uses
    for start in range(0, len(uses), BATCH):
        assert check_values(values_of(snapshot.run, ROWS, parts_of(uses[start : start + BATCH])))
