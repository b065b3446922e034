import pytest

from tests.properties import runner, soundness


@pytest.mark.parametrize("seed", range(100, 103))
def test_no_neighbours_are_further_apart_than_the_bound(seed):
    *_, tally = runner.run(soundness.check, queries=130, seed=seed)

    assert not tally.failures, "\n".join(tally.failures[:3])
    # A search that seldom gets to a bound would not get past a wrong one either.
    assert tally.seen[soundness.REACHED] > 0.25 * tally.seen[soundness.BOUNDED]
    assert tally.seen["queries with a bound above 0"] > 0.6 * tally.accepted
    assert tally.accepted > tally.refused.total()
