"""One entity moves a real engine's totals by no more than the bound."""

from contextlib import closing
from functools import partial

import pytest

from dp4sql.engines.emit.views import ViewWriter
from tests.properties import distances, runner

QUERIES = {"duckdb": 32, "postgres": 20, "spark": 1}
"""At least so many. A schema's queries are all run."""


def tally_of(backend, check, queries, source=None):
    with closing(distances.Neighbours(backend)) as neighbours:
        *_, tally = runner.run(partial(check, neighbours), queries, seed=1, source=source)
    return tally


def assert_within_bounds(tally):
    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen[distances.MOVED]


def test_no_last_bit_depends_on_another_entity(backend, request):
    queries = QUERIES[request.node.callspec.params["backend"]]

    assert_within_bounds(tally_of(backend, distances.amplified, queries, distances.amplified_cases))


@pytest.mark.parametrize("check", [distances.padded, distances.climbed])
@pytest.mark.parametrize("engine", ["duckdb", "postgres"])
def test_ordinary_queries_stay_within_their_bounds(engine, check, request):
    assert_within_bounds(tally_of(request.getfixturevalue(engine), check, 5))


def test_the_engine_s_own_float_window_is_found_out(duckdb, monkeypatch):
    exact = ViewWriter._float_sum

    def float_sum(writer, arg, distinct, window):
        if window is None:
            return exact(writer, arg, distinct, window)
        return writer._call("SUM", arg, distinct, window)

    monkeypatch.setattr(ViewWriter, "_float_sum", float_sum)
    tally = tally_of(duckdb, distances.amplified, QUERIES["duckdb"], distances.amplified_cases)

    assert any("has bound" in failure and " OVER " in failure for failure in tally.failures)
