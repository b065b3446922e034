"""No expression raises on any stored value, and each means what `evaluate.apply` says."""

import random

import pytest

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe
from dp4sql.algebra.evaluate import apply, mirrors_engine
from dp4sql.algebra.expressions import Aggregate, Call, Column
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.types import BIGINT, BOOLEAN
from dp4sql.engines.embedded.reading import clamped
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.embedded.views import view_sql
from dp4sql.engines.emit.views import Tables
from tests.engines import extremes
from tests.engines.extremes import COPIES, POOLS, SCAN, WIDTH, agrees, arguments, fits, windows


@pytest.fixture(scope="module")
def run():
    """The rows are in a real table, so that DuckDB's statistics and pushed-down filters apply."""
    session = Session(threads=1)
    tables = Tables(lambda _: "extremes", lambda table, name: clamped(name, table, name))
    columns = tuple(Column(c.name, c.type) for c in nodes.scan(extremes.unclamped(COPIES)).columns)
    values = nodes.Values(columns, tuple(extremes.rows(COPIES, 400, random.Random(0))))
    names = ", ".join(SCAN.table.columns)
    session.fetch(f"CREATE TABLE extremes AS FROM ({view_sql(values, tables)}) AS t({names})")

    def run(view):
        rows = session.attempt(view_sql(view, tables))
        assert not isinstance(rows, str), rows
        return rows

    yield run
    session.close()


def check(run, expr: Call) -> list:
    rows = run(nodes.Project(SCAN, {Column("x", e.type): e for e in (expr, *expr.args)}))
    for found, *values in set(rows):
        assert fits(found, expr.type), (describe(expr), values, found)
        if mirrors_engine(expr, values):
            assert agrees(expr, found, apply(expr, values)), (describe(expr), values, found)
    return [row[0] for row in rows]


@pytest.mark.parametrize("op", extremes.BUILT)
def test_operator_on_every_type(run, op):
    uses = list(extremes.every_use(op, POOLS))
    assert uses
    for expr in random.Random(0).sample(uses, 200) if len(uses) > 200 else uses:
        check(run, expr)


def test_nested_expressions_as_values_and_as_filters(run):
    for expr in extremes.nested(list(SCAN.columns), 400, random.Random(1)):
        values = check(run, expr)
        is_condition = expr.type == BOOLEAN
        kept = nodes.Filter(SCAN, expr if is_condition else call("not", call("is_null", expr)))
        count = sum(value is True if is_condition else value is not None for value in values)
        assert run(nodes.Group(kept, (), {Column("n", BIGINT): Aggregate("count")})) == [(count,)]


@pytest.mark.parametrize("distinct", [False, True])
@pytest.mark.parametrize("op", ["count", "sum", "avg", "min", "max", "only"])
def test_aggregate_grouped_and_attached(run, op, distinct):
    for arg in arguments(op):
        built, of = aggregate(op, arg, distinct)
        result, left = Column("x", of), nodes.Values((Column("b", BOOLEAN),), ((True,), (None,)))
        for view in (
            nodes.Group(SCAN, (), {result: built}),
            nodes.Group(SCAN, (POOLS[1][0],), {result: built}),
            nodes.Attach(
                left, SCAN, call("eq", *left.columns, SCAN.by_name["b1"]), {result: built}
            ),
        ):
            assert all(fits(row[-1], of) for row in run(view)), describe(built)


@pytest.mark.parametrize(
    "op",
    [
        *("count", "sum", "avg", "min", "max", "first_value", "last_value", "lag", "lead"),
        *("row_number", "rank", "dense_rank", "percent_rank", "cume_dist", "ntile"),
    ],
)
def test_window(run, op):
    for number, (args, of, frames) in enumerate(windows(op)):
        partition, order = POOLS[1][number % WIDTH], nodes.Order(POOLS[2][number % WIDTH], True)
        for frame in frames:
            result = Column("x", of)
            window = nodes.Window(SCAN, result, op, args, (partition,), (order,), frame)
            assert all(fits(value, of) for (value,) in run(nodes.keep(window, [result])))
