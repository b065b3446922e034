from functools import partial

import pytest

from tests.properties import entities, runner, soundness

MET = {
    "a key under delete",
    "a key under replace",
    "a key with an expression",
    "a key with a parent",
    "an owned parent",
    "all periods",
    "some periods",
    "a span of ONE_PERIOD",
    "a span of EACH_PERIOD",
    "a span of WHOLE",
    "a cut for references",
    "a cut for frequency",
}


def test_no_neighbours_are_further_apart_than_the_bound():
    check = partial(entities.counting, partial(soundness.check, effort=50))
    *_, tally = runner.run(check, queries=130, seed=3, source=entities.cases)

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert MET - tally.seen.keys() == set()
    assert tally.seen[soundness.REACHED] > 0.25 * tally.seen[soundness.BOUNDED]


@pytest.mark.parametrize("name", ["facts", "equivalence", "unread"])
def test_the_other_properties_hold(name):
    *_, tally = runner.run(entities.PROPERTIES[name], queries=60, seed=4, source=entities.cases)

    assert not tally.failures, "\n".join(tally.failures[:3])
