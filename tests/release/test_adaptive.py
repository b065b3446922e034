"""What version 2 gives with no settings, on few people and on ranges that are far too wide."""

import json
import statistics
from decimal import Decimal
from random import Random

import pytest

from dp4sql.plan.reports.explain import explain
from dp4sql.plan.reports.notes import notes
from tests.engines.support import policy
from tests.release import visits

TEXT = visits.text(version=2)
RELEASES = 31


def spenders(people):
    random = Random(people)
    amounts = (random.randint(1, 12) * [person] for person in range(people))
    paid = [
        (p, f"city {random.randrange(300)}", Decimal(random.randint(1, 9_000)))
        for own in amounts
        for p in own
    ]
    return visits.rows([30] * people, paid)


def errors(plan, tables, true, column=0):
    found = visits.answers(plan, tables, RELEASES)
    return sorted(abs(float(answer.rows[0][column] or 0) / true - 1) for answer in found)


def test_a_total_over_91_people_without_any_bound_does_not_collapse():
    tables = spenders(91)
    true = float(sum(row[3] for row in tables["visit"]))
    assert errors(visits.plan("SELECT SUM(paid) FROM visit", TEXT), tables, true)[-8] < 0.2


def test_one_draw_chooses_the_thresholds_of_all_totals():
    sql = "SELECT SUM(paid), COUNT(*), SUM(paid * paid), SUM(LENGTH(city)) FROM visit"
    plan, tables = visits.plan(sql, TEXT), spenders(300)
    facts = explain(plan)
    assert (len(facts["thresholds"]), len(facts["measurements"]), facts["cost"]) == (1, 4, {"p": 1})
    assert errors(plan, tables, len(tables["visit"]), column=1)[-8] < 0.2


@pytest.mark.parametrize(("people", "is_doubtful"), [(3, True), (600, False)])
def test_a_threshold_that_few_people_hold_up_gets_a_warning_and_no_interval(people, is_doubtful):
    plan = visits.plan("SELECT COUNT(*) FROM visit", TEXT)
    found = visits.answers(plan, spenders(people), RELEASES)
    outcomes = [("Warning" in notes(plan, a.drawn)[-1], a.intervals == [(None,)]) for a in found]
    assert statistics.mode(outcomes) == (is_doubtful, is_doubtful)


def people(version, high, labels="delete"):
    columns = {"id": "integer", "x": {"type": "integer", "range": [0, high]}}
    tables = {"person": {"primary_key": "id", "columns": columns}}
    policies = {"p": policy("person", {"person": labels})}
    return json.dumps({"version": version, "tables": tables, "policies": policies})


VALUES = [500 + n % 100 for n in range(2_000)]
ROWS = {"person": list(enumerate(VALUES))}


@pytest.mark.parametrize(
    ("aggregate", "true", "error"),
    [("AVG", statistics.fmean(VALUES), 0.002), ("STDDEV_POP", statistics.pstdev(VALUES), 0.1)],
)
def test_noise_follows_the_spread_and_not_a_range_a_thousand_times_wider(aggregate, true, error):
    sql = f"SELECT {aggregate}(x) FROM person"
    new, old = (errors(visits.plan(sql, people(v, 100_000)), ROWS, true) for v in (2, 1))
    assert statistics.median(new) < error < statistics.median(old)


@pytest.mark.parametrize("labels", ["delete", {"replace": ["x"]}], ids=["delete", "replace"])
@pytest.mark.parametrize("total", ["COUNT(*) FILTER (x > 5)", "SUM(x)", "AVG(x > 5)"])
def test_one_row_for_each_person_keeps_its_declared_bound(total, labels):
    plans = [visits.plan(f"SELECT {total} FROM person", people(v, 1_000, labels)) for v in (1, 2)]
    assert explain(plans[0]) == explain(plans[1])


def test_an_average_with_a_public_count_gives_all_of_epsilon_to_its_sum():
    plan = visits.plan("SELECT AVG(x) FROM person", people(2, 1_000, {"replace": ["x"]}))
    assert [m["scale"] for m in explain(plan)["measurements"]] == [0, 1_000]


def test_distinct_values_that_people_share_need_no_bound():
    plan = visits.plan("SELECT COUNT(DISTINCT city) FROM visit", TEXT)
    assert statistics.median(errors(plan, spenders(400), 300)) < 0.1


def test_an_average_that_is_read_twice_is_measured_once():
    sql = "WITH a AS (SELECT AVG(x) AS m FROM person) SELECT m FROM a UNION ALL SELECT m FROM a"
    plan = visits.plan(sql, people(2, 100_000))
    ((first, second),) = (answer.rows for answer in visits.answers(plan, ROWS, 1))
    assert first == second
    assert [draw["kind"] for draw in explain(plan)["thresholds"]] == ["centre", "clipping"]
