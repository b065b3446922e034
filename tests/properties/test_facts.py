from tests.properties import facts, runner


def test_rows_obey_the_facts_of_their_view():
    *_, tally = runner.run(facts.check, queries=150, seed=300)

    assert not tally.failures, "\n".join(tally.failures[:3])
    # Data that stays far below its bounds would not show a wrong one.
    assert tally.seen[facts.REACHED] > 0.3 * tally.seen[facts.BOUNDED]
    assert tally.seen[facts.CORRELATED]
