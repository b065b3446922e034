import pytest

from tests.properties import equivalence, runner


@pytest.mark.parametrize("seed", range(200, 202))
def test_the_noiseless_answer_is_duckdb_s_own(seed):
    *_, tally = runner.run(equivalence.check, queries=200, seed=seed)

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen[equivalence.SAME] > 0.4 * tally.seen.total()
