from tests.properties import equivalence, runner


def test_the_noiseless_answer_is_duckdb_s_own():
    *_, tally = runner.run(equivalence.check, queries=250, seed=200)

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen[equivalence.SAME] > 0.8 * tally.accepted
    assert tally.seen.keys() >= equivalence.MECHANISMS.keys()
