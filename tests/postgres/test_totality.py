"""No expression raises on the server, and each means what `evaluate.apply` says."""

import itertools
import math
import random
from contextlib import closing
from dataclasses import replace

import pytest

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast
from dp4sql.algebra.describe import describe
from dp4sql.algebra.evaluate import apply, mirrors_engine
from dp4sql.algebra.expressions import Aggregate, Column, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.types import BIGINT, BOOLEAN, FLOAT, TEXT
from dp4sql.engines.memory import MemoryEngine
from dp4sql.engines.postgres.source import PostgresSource
from dp4sql.errors import QueryError
from tests.engines import extremes
from tests.engines.extremes import COPIES, POOLS, SCAN, WIDTH, arguments, fits, windows

SCHEMA = {"extremes": SCAN.table}
ROWS = [
    tuple(value.replace("\0", "") if isinstance(value, str) else value for value in row)
    for row in extremes.rows(COPIES, 200, random.Random(0))
]
EDGES = [0.0, 5e-324, 1e-323, 2.0**-538, 2.0**-537, 2.0**-52, 0.1, 0.5, 1.0, 2.0, 3.0, 709.78]
EDGES += [745.0, 1023.0, 1024.0, 1074.0, 1075.0, 1e15, 1e16, 2.0**511, 2.0**512, 2.0**970]
EDGES += [2.0**512 * (1 - 1e-9), 2.0**1023, math.nextafter(math.inf, 0)]


@pytest.fixture(scope="module")
def run(postgres):
    url = postgres.store(SCHEMA, {"extremes": ROWS})["database"]
    with closing(PostgresSource(url, SCHEMA, 60)) as source, source.snapshot() as snapshot:
        yield snapshot.run


def check(run, expr, rows=SCAN) -> list:
    found = run(nodes.Project(rows, {Column("x", e.type): e for e in (expr, *expr.args)}))
    for value, *values in set(found):
        assert fits(value, expr.type), (describe(expr), values, value)
        if mirrors_engine(expr, values):
            expected = apply(expr, values)
            assert (type(value), value) == (type(expected), expected), (describe(expr), values)
    return [row[0] for row in found]


def can_be_stored(expr) -> bool:
    if hasattr(expr, "args"):
        return all(map(can_be_stored, expr.args))
    return "\0" not in str(getattr(expr, "value", ""))


def sample(exprs, count):
    exprs = list(filter(can_be_stored, exprs))
    assert exprs
    return random.Random(0).sample(exprs, min(count, len(exprs)))


@pytest.mark.parametrize("op", extremes.BUILT)
def test_operator_on_every_type(run, op):
    for expr in sample(extremes.every_use(op, POOLS), 120 if op == "cast" else 15):
        check(run, expr)


@pytest.mark.parametrize("op", ["add", "sub", "mul", "div", "mod", "power", "exp"])
def test_floats_at_the_edges_of_their_range(run, op):
    columns, values = (Column("a", FLOAT), Column("b", FLOAT)), [*EDGES, *(-x for x in EDGES), None]
    pairs = nodes.Values(columns, tuple(itertools.product(values, repeat=2)))

    assert any(check(run, call(op, *columns[: 1 if op == "exp" else 2]), pairs))


def test_nested_expressions_as_values_and_as_filters(run):
    for expr in sample(extremes.nested(list(SCAN.columns), 80, random.Random(1)), 80):
        values = check(run, expr)
        is_condition = expr.type == BOOLEAN
        kept = nodes.Filter(SCAN, expr if is_condition else call("not", call("is_null", expr)))
        count = sum(value is True if is_condition else value is not None for value in values)
        assert run(nodes.Group(kept, (), {Column("n", BIGINT): Aggregate("count")})) == [(count,)]


@pytest.mark.parametrize("op", extremes.BUILT)
def test_an_argument_that_the_planner_finds_to_be_constant(run, op):
    """It computes what it can of every branch of a CASE, taken or not."""
    rng, uses = random.Random(2), sample(extremes.every_use(op, POOLS), 6)
    cells = dict(zip(SCAN.columns, zip(*ROWS, strict=True), strict=True))
    for expr in itertools.islice(itertools.cycle(uses), 6):
        fixed = rng.choice(sorted(expr.columns, key=lambda column: column.name))
        value = rng.choice([v for v in cells[fixed] if fits(v, fixed.type)])
        others = nodes.keep(SCAN, expr.columns - {fixed})
        check(run, expr, nodes.Join(others, nodes.Values((fixed,), ((value,),)), literal(True)))


def test_text_is_what_duckdb_makes_of_it(run):
    text, number = Column("s", TEXT), Column("f", FLOAT)
    words = ["ßǆŉᾳﬁ", "İΑΣ é", "\u00a0\tx ", "1e2", "-.5e1", "1.", "Y", "on", "2024/1/2", '{"\\}']
    words += ["2024-01-02T10:00:00.1234567+02", "2024-02-30", "1e-400", "NULL"]
    rows = nodes.Values((text, number), tuple(itertools.product(words, [*EDGES, -1e-4, 1e-5])))
    exprs = [call(op, text) for op in ("lower", "upper", "trim")] + [cast(number, TEXT)]
    exprs += [cast(text, to) for to in extremes.TARGETS[:6]]
    view = nodes.Project(rows, {Column("x", e.type): e for e in exprs})

    assert run(view) == MemoryEngine({}).run(view)


def test_nested_guards_grow_linearly(run):
    column = expr = SCAN.by_name["f0"]
    for _ in range(40):
        expr = call("mul", expr, column)

    assert 1.0 in check(run, expr)


@pytest.mark.parametrize("text", ["a\0b", "\ud800", "%a" * 6000])
def test_what_the_server_cannot_take_is_refused(run, text):
    with pytest.raises(QueryError, match="PostgreSQL"):
        run(nodes.Filter(SCAN, call("like", SCAN.by_name["s0"], literal(text))))


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("op", ["count", "sum", "avg", "min", "max", "only"])
def test_aggregate_grouped_and_attached(run, op, distinct):
    left = nodes.Values((Column("b", BOOLEAN),), ((True,), (None,)))
    for arg in arguments(op):
        built, of = aggregate(op, arg, distinct)
        result = {Column("x", of): built}
        for view in (
            nodes.Group(SCAN, (POOLS[1][0], POOLS[1][1]), result),
            nodes.Attach(left, SCAN, call("eq", *left.columns, SCAN.by_name["b1"]), result),
        ):
            assert all(fits(row[-1], of) for row in run(view)), describe(built)


@pytest.mark.parametrize(
    ("values", "total", "mean"),
    [
        ([0.3, 0.1, 0.2], 0.6, 0.6 / 3),
        ([1e308, 1e308], None, None),
        ([1e308, 3.0, -1e308], 3.0, 1.0),
        ([5e-324, 0.0, 0.0], 5e-324, 0.0),
        ([None], None, None),
    ],
)
def test_float_sums_neither_raise_nor_show_the_order_of_rows(run, values, total, mean):
    x = Column("x", FLOAT)
    both = {Column(op, FLOAT): aggregate(op, x)[0] for op in ("sum", "avg")}
    for order in itertools.permutations(values):
        rows = nodes.Values((x,), tuple(zip(order)))
        assert run(nodes.Group(rows, (), both)) == [(total, mean)]


@pytest.mark.parametrize(
    "op", ["count", "sum", "avg", "min", "max", "first_value", "lag", "percent_rank", "ntile"]
)
def test_window(run, op):
    for number, (args, of, frames) in enumerate(windows(op)):
        partition, order = POOLS[1][number % WIDTH], nodes.Order(POOLS[2][number % WIDTH], True)
        window = nodes.Window(SCAN, Column("x", of), op, args, (partition,), (order,), None)
        for frame in frames:
            view = nodes.keep(replace(window, frame=frame), [window.output])
            assert all(fits(value, of) for (value,) in run(view))


def test_a_stored_pattern_cannot_exhaust_the_stack(database):
    database.execute(
        "CREATE TABLE t AS SELECT repeat('%a', n) AS p FROM unnest('{2, 99999}'::int[]) n"
    )
    source = database.source({"t": {"columns": {"p": "text"}}})
    scan = nodes.scan(database.model.tables["t"])
    view = nodes.Project(scan, {Column("x", BOOLEAN): call("like", *scan.columns * 2)})

    with source.snapshot() as snapshot:
        assert set(snapshot.run(view)) == {(True,), (None,)}
