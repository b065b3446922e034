"""A float sum is close to the exact one, and the same to the last bit in any order of rows."""

import json
import math
from contextlib import closing
from fractions import Fraction
from random import Random

import pytest

from dp4sql.config.loader import parse_model
from dp4sql.engines.memory import MemoryEngine
from dp4sql.engines.sources import open_source
from dp4sql.plan.planner import plan_query
from tests.engines.support import policy

COLUMNS = {"k": "integer", "n": "integer", "f": {"type": "float", "nullable": True}}
TABLES = {"t": {"columns": COLUMNS}, "nobody": {"primary_key": "id", "columns": {"id": "integer"}}}
POLICIES = {"p": policy("nobody", {"nobody": "delete", "t": "public"})}
MODEL = parse_model(json.dumps({"tables": TABLES, "policies": POLICIES}))
_random = Random(0)
EDGES = [2.0**62, 2.0**-72, 0.5, 2.5, 2.0**-63, 2.0**52 + 1]
TERMS = [
    [None],
    [0.1, 0.2, None],
    [1e16, 1.0, -1e16],
    [1e300, 1.0, 1e-300],
    [1.7e308, 1.7e308, 1.0],
    [5e-324, 0.0, 0.0],
    [-0.0, 0.0],
    [-0.0],
    [1e30 / 3] * 50,
    *([sign * math.nextafter(x, to)] for x in EDGES for to in (0, x, math.inf) for sign in (1, -1)),
    *(
        [_random.uniform(-1, 1) * 10.0 ** _random.randint(low, high) for _ in range(40)]
        for low, high in [(0, 3), (-25, -18), (16, 21), (-320, -300), (-300, 300)] * 3
    ),
]
ROWS = [(k, n, term) for k, terms in enumerate(TERMS) for n, term in enumerate(terms)]
FRAMES = {
    "": lambda n: slice(None),
    "ORDER BY n": lambda n: slice(n + 1),
    "ORDER BY n ROWS BETWEEN 3 PRECEDING AND 1 PRECEDING": lambda n: slice(max(0, n - 3), n),
    "ORDER BY n RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING": lambda n: slice(n, None),
}


@pytest.fixture(scope="module")
def run(backend):
    """Gives the engine's own rows, once it has given the same for two stored orders."""

    def source(rows):
        stored = backend.store(MODEL.tables, {"t": rows})
        return closing(open_source(stored["database"], MODEL.tables, **stored.get("connect", {})))

    def run(sql):
        (step,) = plan_query(MODEL, sql, run_public=MemoryEngine({"t": ROWS}).run).steps
        first, second = a.run(step.view), b.run(step.view)
        assert repr(first) == repr(second)
        return first

    with (
        source(ROWS) as forwards,
        source(ROWS[::-1]) as backwards,
        forwards.snapshot() as a,
        backwards.snapshot() as b,
    ):
        yield run


def assert_near(total, mean, terms):
    terms = [Fraction(term) for term in terms if term is not None]
    if not terms or abs(sum(terms)) >= 2**1024:
        assert (total, mean) == (None, None)
        return
    error = (len(terms) - 1) * max(sum(map(abs, terms)) / 2**52, Fraction(5e-324))
    assert abs(Fraction(total) - sum(terms)) <= error
    assert mean == total / len(terms)


@pytest.mark.parametrize("distinct", ["", "DISTINCT "])
def test_a_grouping_adds_its_own_rows(run, distinct):
    for k, total, mean in run(f"SELECT k, SUM({distinct}f), AVG({distinct}f) FROM t GROUP BY k"):
        assert_near(total, mean, set(TERMS[k]) if distinct else TERMS[k])


@pytest.mark.parametrize("frame", FRAMES)
def test_a_window_adds_the_rows_of_its_frame(run, frame):
    over = f"OVER (PARTITION BY k {frame})"
    for k, n, total, mean in run(f"SELECT k, n, SUM(f) {over}, AVG(f) {over} FROM t"):
        assert_near(total, mean, TERMS[k][FRAMES[frame](n)])


def test_a_subquery_adds_the_rows_that_match(run):
    rows = "FROM t b WHERE b.k = a.k AND b.n >= a.n"
    for k, n, total, mean in run(
        f"SELECT k, n, (SELECT SUM(f) {rows}), (SELECT AVG(f) {rows}) FROM t a"
    ):
        assert_near(total, mean, TERMS[k][n:])


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT MIN(f), MAX(f), MEDIAN(f) FROM t WHERE f = 0",
        "SELECT DISTINCT f FROM t WHERE f = 0",
        "SELECT f FROM t WHERE f = 0 ORDER BY f LIMIT 1",
        "SELECT FIRST_VALUE(f) OVER (PARTITION BY f ORDER BY f) FROM t WHERE f = 0",
    ],
)
def test_no_row_lends_its_sign_to_a_zero(run, sql):
    assert {repr(value) for row in run(sql) for value in row} == {"0.0"}
