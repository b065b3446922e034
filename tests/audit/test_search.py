from dataclasses import replace
from fractions import Fraction

import duckdb
import pytest

from dp4sql.algebra.nodes import Group, Released, keep, scan
from dp4sql.audit import search
from dp4sql.audit.distance import PUBLIC_PARTS
from dp4sql.audit.neighbours import are_neighbours
from dp4sql.audit.search import audit
from dp4sql.config.loader import parse_model
from dp4sql.errors import QueryError
from dp4sql.plan.planner import plan_query
from dp4sql.plan.steps import Exact
from tests.audit.campus import CAMPUS, CASES, alone, witness_id, witnesses

COUNT = "SELECT COUNT(*) FROM enrollment"
LIBRARY = """
version: 1
tables:
  reader:
    primary_key: id
    columns: {id: integer, fine: {type: decimal, scale: 2, range: [0, 2.5]}}
  loan:
    foreign_keys: [{columns: id, references: reader%s}]
    columns: {id: integer}
policies:
  p: {entity: reader, epsilon: 1, budget: 1, labels: %s}
"""


def worst(model, sql, effort=400, **options):
    findings = audit(model, sql, effort=effort, seed=0, **options)
    return max(findings, key=lambda finding: finding.distance)


def tamper(monkeypatch, change):
    monkeypatch.setattr(search, "plan_query", lambda *a, **k: change(plan_query(*a, **k)))


def test_there_is_a_finding_for_each_policy_and_subject():
    findings = audit(CAMPUS, "SELECT COUNT(*), SUM(review) FROM enrollment", effort=150, seed=0)

    assert len({(finding.policy, finding.subject) for finding in findings}) == len(findings) == 15
    unbounded = [(f.distance, f.bound) for f in findings if f.policy == "unbounded"]
    assert unbounded == [(3, 3), (15, 15), (0, 0)]
    for finding in findings:
        policy = CAMPUS.policies[finding.policy]
        assert are_neighbours(CAMPUS, policy, finding.before, finding.after)


def test_it_reaches_nearly_every_recorded_distance():
    recorded = [witness for witness in witnesses() if witness["distance"]]
    missed = [
        witness_id(witness)
        for witness in recorded
        if worst(alone(CAMPUS, witness["policy"]), witness["sql"], 300).distance
        < witness["distance"]
    ]
    assert len(missed) <= len(recorded) // 7, missed


def test_a_bound_that_is_one_too_low_is_broken_by_a_small_pair(monkeypatch):
    def lower(plan):
        (measurement,) = plan.measurements
        measurement.sensitivity["unbounded"] -= 1
        return plan

    tamper(monkeypatch, lower)
    finding = worst(alone(CAMPUS, "unbounded"), COUNT)

    assert (finding.distance, finding.bound, finding.is_violation) == (3, 2, True)
    assert len(finding.before["enrollment"]) == 3


def test_private_rows_released_as_exact_are_found(monkeypatch):
    students = scan(CAMPUS.tables["student"])
    leak = Exact(Released(students.columns, ()), students)
    tamper(monkeypatch, lambda plan: replace(plan, steps=(leak, *plan.steps)))

    findings = audit(alone(CAMPUS, "bounded"), COUNT, effort=100, seed=0)

    assert [f.subject for f in findings if f.is_violation] == [PUBLIC_PARTS]


def test_bins_that_come_from_private_data_are_found(monkeypatch):
    def list_bins_from_data(plan):
        (release,) = plan.steps
        (view,) = release.views
        bins = Group(keep(view.input, view.keys), view.keys, {})
        return replace(plan, steps=(replace(release, bins=bins),))

    tamper(monkeypatch, list_bins_from_data)
    sql = "SELECT major, COUNT(*) FROM student GROUP BY major"
    findings = audit(alone(CAMPUS, "unbounded"), sql, effort=100, seed=0)

    assert [f.subject for f in findings if f.is_violation] == [PUBLIC_PARTS]


def test_distances_are_in_the_aggregate_s_own_units():
    model = parse_model(LIBRARY % (", max_frequency: 2", "{reader: delete, loan: delete}"))
    finding = worst(model, "SELECT SUM(fine) FROM reader")
    assert finding.distance == finding.bound == Fraction("2.5")


def test_max_rows_is_reached_and_not_passed():
    model = parse_model(LIBRARY % ("", "{reader: delete, loan: delete}, max_rows: {loan: 9}"))
    assert worst(model, "SELECT COUNT(*) FROM loan").distance == 9


def test_a_measured_frequency_is_judged_on_the_data_that_it_was_measured_on():
    model = parse_model(LIBRARY % ("", "{reader: {replace: [fine]}, loan: public}"))
    finding = worst(model, "SELECT SUM(fine) FROM reader JOIN loan USING (id)")
    assert finding.distance == finding.bound > 0


def test_a_later_stage_is_judged_on_one_earlier_release():
    sql = "SELECT COUNT(*) FROM faculty WHERE salary > (SELECT AVG(salary) FROM faculty)"
    findings = audit(alone(CAMPUS, "salary"), sql, effort=400, seed=0)
    assert (
        {f.distance for f in findings if f.bound}
        == {f.bound for f in findings if f.bound}
        == {150, 1}
    )


def test_parameters_guide_the_values():
    sql = "SELECT COUNT(*) FROM enrollment WHERE grade = ?"
    assert worst(alone(CAMPUS, "unbounded"), sql, params=[77]).distance == 3


def test_it_finds_its_way_through_selective_filters_to_a_large_bound():
    model = alone(parse_model((CASES / "tpch.yaml").read_text()), "customer_unbounded")
    sql = """SELECT COUNT(*) FROM customer JOIN orders ON c_custkey = o_custkey
        WHERE c_mktsegment = 'BUILDING' AND o_comment LIKE '%special%requests%'
        AND o_orderdate BETWEEN DATE '1995-03-15' AND DATE '1995-03-20'"""
    assert worst(model, sql, effort=1500).distance == 41


def test_it_brings_several_other_groups_to_a_threshold():
    model = alone(parse_model((CASES / "university.yaml").read_text()), "flexible")
    sql = """SELECT COUNT(*) FROM (SELECT uid, COUNT(*) AS n FROM enrollment GROUP BY uid) e
        JOIN scholarship s ON e.uid = s.uid WHERE n > 4"""
    assert worst(model, sql, effort=1500).distance >= 12


def test_a_seed_gives_one_result():
    assert audit(CAMPUS, COUNT, effort=60, seed=5) == audit(CAMPUS, COUNT, effort=60, seed=5)


def test_progress_rises_to_its_total():
    calls = []
    audit(CAMPUS, COUNT, effort=60, seed=0, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[-1] == (300, 300)


def test_a_refused_query_is_not_searched():
    with pytest.raises(QueryError):
        audit(CAMPUS, "SELECT * FROM student")


def exact_answer(sql, tables):
    with duckdb.connect(config={"threads": 1}) as connection:
        for name, table in CAMPUS.tables.items():
            columns = ", ".join(f"{column.name} {column.kind}" for column in table.columns.values())
            connection.execute(f"CREATE TABLE {name} ({columns})")
            for row in tables[name]:
                connection.execute(f"INSERT INTO {name} VALUES ({', '.join('?' * len(row))})", row)
        return {row[:-1]: row[-1] or 0 for row in connection.execute(sql).fetchall()}


@pytest.mark.parametrize("larger", witnesses("larger_witnesses.jsonl"), ids=witness_id)
def test_a_larger_witness_is_what_it_claims(larger):
    (recorded,) = (witness for witness in witnesses() if witness_id(witness) == witness_id(larger))
    columns = [(name, column) for name, table in CAMPUS.tables.items() for column in table.columns]
    before, after = (exact_answer(recorded["sql"], larger[side]) for side in ("before", "after"))

    distance = sum(abs(before.get(key, 0) - after.get(key, 0)) for key in before | after)

    assert distance == larger["distance"] > recorded["distance"]
    policy = CAMPUS.policies[larger["policy"]]
    assert are_neighbours(CAMPUS, policy, larger["before"], larger["after"], verified=columns)
