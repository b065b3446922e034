from dp4sql.analysis.derivation import Analysis
from dp4sql.plan import planner
from dp4sql.release import execute
from tests.properties import runner, unread


def test_a_free_query_needs_nothing_private():
    *_, tally = runner.run(unread.check, queries=300, seed=100)

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen[unread.REWRITTEN] >= 5


def test_it_finds_a_free_query_that_rests_on_the_calculus(monkeypatch):
    def unrewritten(analysis, node, columns):
        return node if analysis.derive(node).is_public(columns) else None

    monkeypatch.setattr(Analysis, "public_part", unrewritten)
    monkeypatch.setattr(planner, "_read_without_noise", lambda *_: frozenset())
    monkeypatch.setattr(execute, "gated", lambda run, _: run)
    tallies = runner.run(unread.check, queries=300, seed=100)

    assert any("reads something private" in f for tally in tallies for f in tally.failures)
