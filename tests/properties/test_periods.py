from dataclasses import replace

import pytest

from dp4sql.algebra import nodes
from dp4sql.plan import resolver
from dp4sql.plan.periods import scans, times
from tests.properties import periods, runner

SEED = 1


@pytest.mark.parametrize(("check", "queries"), [(periods.of_view, 600), (periods.of_plan, 120)])
def test_a_query_reads_only_the_periods_that_it_is_charged_for(check, queries):
    *_, tally = runner.run(check, queries, SEED, source=periods.cases)

    assert not tally.failures, "\n".join(tally.failures[:3])
    assert tally.seen[periods.SPARED] > 0.2 * tally.accepted
    assert all(tally.seen[f"{periods.SPARED}, with {word}"] for word in periods.WORDS)


def treating(monkeypatch, misread):
    """The proof takes some nodes for others, through which conditions do pass."""
    proof = scans._scans
    monkeypatch.setattr(scans, "_scans", lambda node, known: proof(misread(node) or node, known))


def or_is_its_first_branch(monkeypatch):
    monkeypatch.setattr(times, "_any", lambda options: options[0])


def not_is_ignored(monkeypatch):
    monkeypatch.setattr(times, "_NEGATED", {op: op for op in times._MIRRORED})


def a_day_is_its_midnight(monkeypatch):
    value = times._value
    monkeypatch.setattr(times, "_value", lambda *args: value(*args[:-1], times.time.min))


def outer_joins_are_inner(monkeypatch):
    treating(monkeypatch, lambda n: isinstance(n, nodes.Join) and replace(n, kind="inner"))


def every_subquery_must_match(monkeypatch):
    monkeypatch.setattr(scans, "_needs_a_match", lambda node, _: isinstance(node, nodes.Attach))


def subqueries_are_not_read(monkeypatch):
    treating(monkeypatch, lambda node: isinstance(node, nodes.Attach) and node.left)


def limits_keep_every_row(monkeypatch):
    treating(monkeypatch, lambda node: isinstance(node, nodes.Sort) and replace(node, limit=None))


def windows_read_one_row(monkeypatch):
    treating(monkeypatch, lambda node: isinstance(node, nodes.Window) and node.input)


def any_join_ties_a_row_to_its_parent(monkeypatch):
    def of_key(ties, columns, table):
        found = [ties._of_row(scan) for scan in ties._scans if scan.table.name == table]
        is_of_an_item = any(column.name.endswith(".click") for column in columns)
        return found[0] if found and is_of_an_item else scans.ALL_DAYS

    monkeypatch.setattr(scans._Ties, "_of_key", of_key)


def only_what_is_shown_is_read(monkeypatch):
    def days(self, _steps):
        model = self._analysis.model
        return {"p0": scans.days_read([self._query.view], model.tables, model.policies["p0"])}

    monkeypatch.setattr(resolver.Resolver, "_days", days)


FAULTS = [
    (or_is_its_first_branch, periods.of_plan),
    (not_is_ignored, periods.of_view),
    (a_day_is_its_midnight, periods.of_view),
    (outer_joins_are_inner, periods.of_view),
    (every_subquery_must_match, periods.of_view),
    (subqueries_are_not_read, periods.of_view),
    (limits_keep_every_row, periods.of_view),
    (windows_read_one_row, periods.of_view),
    (any_join_ties_a_row_to_its_parent, periods.of_view),
    (only_what_is_shown_is_read, periods.of_plan),
]


@pytest.mark.parametrize(("fault", "check"), FAULTS, ids=lambda f: f.__name__)
def test_it_fails_when_the_proof_is_weakened(fault, check, monkeypatch):
    fault(monkeypatch)

    tallies = runner.run(
        check, 3000 if check is periods.of_view else 300, SEED, source=periods.cases
    )

    assert "but other periods turn" in next((t.failures[0] for t in tallies if t.failures), "")
