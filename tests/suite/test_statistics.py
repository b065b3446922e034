"""Exact variances and quantiles: their values, and that no row or row order can disturb them."""

import math
import random
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

import pytest

from dp4sql.algebra import nodes, statistics
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.inference import FactBook
from dp4sql.audit.interpreter import Interpreter
from dp4sql.domains.views import ViewDomains
from dp4sql.engines.memory import MemoryEngine
from dp4sql.engines.sources import open_source
from tests.engines import extremes
from tests.engines.support import HUGE
from tests.suite.support import connect

POLICY = """
tables:
  sample:
    primary_key: id
    columns:
      {id: integer, n: {type: integer, nullable: true}, price: {type: decimal, scale: 2}, f: float,
       word: text, yes: boolean, d: date}
  person:
    primary_key: id
    columns: {id: integer}
  visit:
    foreign_keys: [{columns: person, references: person, max_frequency: 3}]
    columns: {person: integer, cost: {type: integer, range: [0, 10]}}
policies:
  p:
    {entity: person, epsilon: 1, budget: 1e60,
     labels: {person: delete, visit: delete, sample: public}}
"""
ROWS = {
    "sample": [
        (1, 1, Decimal("1.10"), -1.5e308, "a", True, date(2024, 1, 1)),
        (2, 1, Decimal("1.20"), -1e308, "B", True, date(2024, 1, 2)),
        (3, 7, Decimal("1.25"), 1e308, "b", False, date(2024, 1, 3)),
        (4, None, Decimal("9.00"), 1.5e308, "é", True, date(2025, 1, 1)),
    ],
    "person": [(1,), (2,), (3,), (4,)],
    "visit": [(1, 0), (1, 10), (2, 1), (2, 2), (2, 6), (3, 4)],
}
VALUES = {
    "VARIANCE(n)": 12.0,
    "VAR_POP(n)": 8.0,
    "STDDEV(n)": math.sqrt(12),
    "STDDEV_POP(DISTINCT n)": 3.0,
    "VAR_SAMP(n + 9000000000000000000)": 12.0,
    "VAR_SAMP(n + 1e15)": 12.0,
    "VAR_SAMP(n) FILTER (WHERE id = 3)": None,
    "VAR_POP(n) FILTER (WHERE id = 3)": 0.0,
    "STDDEV_SAMP(f)": None,
    "MEDIAN(id)": 2.5,
    "MEDIAN(DISTINCT n)": 4.0,
    "MEDIAN(price)": 1.225,
    "MEDIAN(f)": 0.0,
    "MEDIAN(word)": "a",
    "MEDIAN(yes)": True,
    "MEDIAN(d)": datetime(2024, 1, 2, 12),
    "MEDIAN(n) FILTER (WHERE id > 3)": None,
    "QUANTILE_CONT(n, 0.75)": 4.0,
    "QUANTILE_CONT(id, 1 / 3)": 2.0,
    "QUANTILE_DISC(price, 0)": Decimal("1.10"),
    "QUANTILE_DISC(d, 1)": date(2025, 1, 1),
    "PERCENTILE_CONT(0.25) WITHIN GROUP (ORDER BY id DESC)": 3.25,
    "PERCENTILE_DISC(0.5) WITHIN GROUP (ORDER BY id)": 2,
    "PERCENTILE_DISC(0.5) WITHIN GROUP (ORDER BY id DESC)": 3,
    "PERCENTILE_DISC(?) WITHIN GROUP (ORDER BY id) FILTER (WHERE yes)": 4,
}
SCAN = nodes.scan(extremes.table(1))
EXTREMES = [
    tuple(value.replace("\0", "") if isinstance(value, str) else value for value in row)
    for row in extremes.rows(1, 120, random.Random(0))
]


@pytest.fixture(scope="module")
def db(backend, tmp_path_factory):
    with connect(backend, tmp_path_factory.mktemp("statistics"), POLICY, ROWS) as connected:
        yield connected


def test_values_and_types(db):
    (row,) = db.query(f"SELECT {', '.join(VALUES)} FROM sample", params=[0.9]).rows

    assert repr(dict(zip(VALUES, row, strict=True))) == repr(VALUES)


def test_subqueries_that_read_the_outer_row(db):
    sql = """
        SELECT (SELECT MEDIAN(b.id * a.id) FROM sample b WHERE b.id < a.id),
               (SELECT VAR_POP(b.id) FROM sample b WHERE b.n = a.n)
        FROM sample a ORDER BY id"""

    assert db.query(sql).rows == [(None, 0.25), (2.0, 0.25), (4.5, 0.0), (8.0, None)]


def test_under_a_noisy_aggregate(db):
    sql = """
        SELECT SUM(spread), SUM(middle)
        FROM (SELECT VARIANCE(cost) AS spread, MEDIAN(cost) AS middle FROM visit GROUP BY person)"""

    assert db.query(sql, HUGE).rows == [pytest.approx((50 + 7, 5 + 2 + 4))]


def of_every_type(key):
    built = []
    for arg in SCAN.columns:
        built += [statistics.median(arg, distinct=True)]
        built += [statistics.quantile("quantile_disc", arg, Fraction(1, 3), descending=True)]
        if arg.type.is_number or arg.type.is_time:
            built += [statistics.quantile("quantile_cont", arg, Fraction(7, 10))]
        if arg.type.is_number:
            built += [
                statistics.spread("var_samp", arg),
                statistics.spread("stddev_pop", arg, True),
            ]
    return nodes.Group(SCAN, (key,), {Column(describe(a), of): a for a, of in built})


GROUPED = of_every_type(SCAN.by_name["s0"])


def by_key(rows):
    return {row[0]: row[1:] for row in rows}


@pytest.fixture(scope="module")
def expected():
    return by_key(MemoryEngine({"extremes": EXTREMES}).run(GROUPED))


def test_extreme_values_give_the_same_bits_in_another_order(backend, expected):
    schema = {"extremes": SCAN.table}
    stored = backend.store(schema, {"extremes": EXTREMES[::-1]})
    source = open_source(stored["database"], schema, **stored.get("connect", {}))
    with closing(source), source.snapshot() as snapshot:
        found = by_key(snapshot.run(GROUPED))

    assert found.keys() == expected.keys()
    for key, row in found.items():
        for column, ours, theirs in zip(GROUPED.aggregates, row, expected[key], strict=True):
            assert ours == theirs, (column.name, key)
            assert not isinstance(ours, float) or repr(ours) == repr(theirs), (column.name, key)


def test_extreme_values_meet_the_definitions_and_their_ranges(expected):
    defined = by_key(Interpreter().run(GROUPED, {"extremes": EXTREMES}))
    domains = ViewDomains(FactBook({"extremes": SCAN.table})).known(GROUPED)

    for key, row in expected.items():
        for column, ours, exact in zip(GROUPED.aggregates, row, defined[key], strict=True):
            close = pytest.approx(exact, rel=1e-14, abs=1e-150) if type(exact) is float else exact
            assert ours == close, (column.name, key)
            domain = domains[column]
            if ours is None:
                assert domain.nullable
            elif domain.is_bounded:
                assert domain.low <= ours <= domain.high, (column.name, key)
