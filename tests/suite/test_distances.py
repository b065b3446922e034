"""One entity moves a real engine's totals by no more than the bound."""

from contextlib import closing
from functools import partial

import pytest

from dp4sql.engines.emit.views import ViewWriter
from tests.properties import distances, runner

QUERIES_PER_CROWD = {"duckdb": 16, "postgres": 8, "spark": 2}


def tally_of(backend, check, queries, source=None):
    with closing(distances.Neighbours(backend)) as neighbours:
        *_, tally = runner.run(partial(check, neighbours), queries, seed=1, source=source)
    return tally


def amplified(backend, engine):
    """On one crowd whose entity is removed, and one whose entity is altered."""
    each = QUERIES_PER_CROWD[engine]
    cases = partial(distances.amplified_cases, queries=each)
    return tally_of(backend, distances.amplified, 2 * each, cases)


def assert_within_bounds(tally):
    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen[distances.MOVED]


def test_no_last_bit_depends_on_another_entity(backend, request):
    assert_within_bounds(amplified(backend, request.node.callspec.params["backend"]))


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
    tally = amplified(duckdb, "duckdb")

    assert any("has bound" in failure and " OVER " in failure for failure in tally.failures)
