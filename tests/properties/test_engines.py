"""Short runs of the two properties of real engines, and the faults that each must find."""

from contextlib import closing
from functools import partial
from itertools import islice
from random import Random

import pytest

from dp4sql.algebra import nodes
from dp4sql.algebra.evaluate import OPERATORS
from dp4sql.algebra.expressions import Call
from dp4sql.engines.embedded.scalars import DuckDBScalars
from dp4sql.engines.emit.views import ViewWriter
from dp4sql.errors import QueryError
from dp4sql.sql.bind import bind_sql
from tests.generate import extremes
from tests.properties import engine_types, engines, runner, totality

ENGINES = ["duckdb", "postgres", pytest.param("spark", marks=pytest.mark.spark)]
QUERIES = {"duckdb": 48, "postgres": 48, "spark": 4}
SEED = 400


def tallies(backend, check, queries):
    def cases(seed, schema):
        return islice(engines.cases(seed, schema), queries)

    with closing(engines.Engine(backend)) as engine:
        yield from runner.run(partial(check, engine), queries, SEED, source=cases)


def first_failure(backend, check) -> str:
    with closing(tallies(backend, check, 2_000)) as run:
        return next((tally.failures[0] for tally in run if tally.failures), "")


@pytest.mark.parametrize("name", ENGINES)
def test_each_expression_has_the_algebras_type(name, request):
    *_, tally = tallies(request.getfixturevalue(name), engine_types.check, QUERIES[name])

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen["calls"] > 5 * tally.accepted


@pytest.mark.parametrize("name", ENGINES)
def test_nothing_raises_and_each_value_is_the_algebras(name, request):
    *_, tally = tallies(request.getfixturevalue(name), totality.check, QUERIES[name])

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen["values"] > 50 * tally.accepted


def test_a_date_part_of_the_engines_own_type_is_found(duckdb, monkeypatch):
    typed = DuckDBScalars.typed

    def unless_date_part(scalars, sql, of):
        return sql if sql.startswith("DATE_PART(") else typed(scalars, sql, of)

    monkeypatch.setattr(DuckDBScalars, "typed", unless_date_part)

    assert "is double, not bigint" in first_failure(duckdb, engine_types.check)


def test_a_narrowed_default_is_found(duckdb, monkeypatch):
    window = ViewWriter._window

    def with_bare_default(writer, node):
        if node.op not in ("lag", "lead"):
            return window(writer, node)
        return f"{node.op}({', '.join(map(writer._scalar, node.args))}){writer._over(node)}"

    monkeypatch.setattr(ViewWriter, "_window", with_bare_default)

    assert "Conversion Error" in first_failure(duckdb, totality.check)


def test_extreme_queries_leave_every_operator_to_the_engine():
    missing, refused = set(OPERATORS), 0
    for number in range(1000):
        if number >= 200 and not missing:
            break
        try:
            view = bind_sql(extremes.extreme_query(Random(number)).sql, extremes.MODEL.tables).view
        except QueryError:
            refused += 1
            continue
        parts = (part for node in nodes.walk(view) for part in engines.parts(node))
        missing -= {part.op for part in parts if isinstance(part, Call)}

    assert not missing
    assert refused < number / 20
