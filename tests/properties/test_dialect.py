from contextlib import closing
from functools import partial

import pytest

from tests.properties import dialect, engines, runner, soundness, totality

QUERIES = {"duckdb": 40, "postgres": 40, "spark": 4}


def test_no_neighbours_are_further_apart_than_the_bound():
    *_, tally = runner.run(soundness.check, queries=80, seed=140, source=dialect.cases)

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen[soundness.REACHED] > 0.25 * tally.seen[soundness.BOUNDED]
    assert tally.accepted > tally.refused.total()


@pytest.mark.parametrize(
    "name", ["duckdb", "postgres", pytest.param("spark", marks=pytest.mark.spark)]
)
def test_nothing_raises_and_each_value_is_the_algebras(name, request):
    with closing(engines.Engine(request.getfixturevalue(name))) as engine:
        check = partial(totality.check, engine)
        *_, tally = runner.run(check, QUERIES[name], seed=140, source=dialect.cases)

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen["values"] > 5 * tally.accepted
