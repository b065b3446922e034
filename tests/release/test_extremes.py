"""Clipping, key selection and quantiles on data and queries that are meant to break them."""

import json
import sys

import pytest

import dp4sql
from dp4sql.plan.reports.notes import notes, thresholds
from tests.engines.support import policy
from tests.release import visits
from tests.release.samplers import NOISELESS

LARGEST = sys.float_info.max
AT_ONE_ROW = NOISELESS._replace(choose=lambda weights, losses, scale: 0)
LISTED = {"x": {"type": "integer", "values": [1, 2]}, "y": "integer"}


def model(columns, labels=visits.DELETE, others=None, **settings):
    visit = visits.TABLES["visit"]
    keys = {name: visit["columns"][name] for name in ("id", "person")}
    tables = {**visits.TABLES, "visit": {**visit, "columns": keys | columns}}
    policies = {"p": policy("person", labels, **settings), **(others or {})}
    return json.dumps({"tables": tables, "policies": policies})


def ranged(kind, low, high, **settings):
    return model({"x": {"type": kind, "range": [low, high]}}, **settings)


def answer(plan, rows, samplers=NOISELESS):
    (found,) = visits.answers(plan, visits.rows([1] * 101, rows), 1, samplers)
    return found


def test_whole_decimals_past_64_bits_keep_their_value_and_their_bound():
    value = "CAST(x AS DECIMAL(4, 0)) * 1000000000000000000"
    plan = visits.plan(f"SELECT AVG({value}), SUM({value}) FROM visit", ranged("integer", 0, 99))
    ((average, total),) = answer(plan, [(i, 50) for i in range(100)] + [(100, 99)]).rows
    assert total == 5099 * 10**18
    assert average == pytest.approx(5099e18 / 101)


def test_rows_that_a_clipped_count_skips_add_nothing_to_its_sum():
    """The list says that the value is never NULL, and the data breaks the list."""
    plan = visits.plan("SELECT AVG(1 / y) FROM visit WHERE y BETWEEN x AND 5", model(LISTED))
    rows = [(i, 1, 1) for i in range(100)] + [(100, -3, 0)] * 500
    assert answer(plan, rows, AT_ONE_ROW).rows == [(pytest.approx(1),)]


@pytest.mark.parametrize(
    ("sql", "is_trusted"),
    [
        ("SELECT SUM(y) FROM visit WHERE y BETWEEN x AND 5", True),
        ("SELECT SUM(z) FROM (SELECT y + 1 AS z, x AS w FROM visit) WHERE z > w AND z < 9", True),
        ("SELECT SUM(y) FROM visit WHERE y BETWEEN 0 AND 5 AND x > 0", False),
    ],
)
def test_a_list_that_bounds_a_sum_through_a_condition_is_named(sql, is_trusted):
    said = notes(visits.plan(sql, model(LISTED)))
    assert any("what is declared of visit.x" in note for note in said) == is_trusted


def test_an_average_is_clipped_at_the_threshold_of_a_count_that_it_shares():
    sql = "SELECT (SELECT COUNT(*) FROM visit), (SELECT AVG(x) FROM visit)"
    levels = iter([8, 24])
    samplers = NOISELESS._replace(choose=lambda *_: next(levels))
    rows = [(i, 90) for i in range(100) for _ in range(8)]
    found = answer(visits.plan(sql, ranged("integer", 0, 100)), rows, samplers)
    assert found.rows == [(200, pytest.approx(90))]


def test_a_policy_that_moves_rows_between_units_needs_a_delta_too():
    moving = {"q": policy("visit", {"visit": {"replace": ["person"]}})}
    text = model({"city": "text"}, others=moving, delta=1e-6, delta_budget=1e-3)
    with pytest.raises(dp4sql.QueryError, match="`delta_budget:` to policy q"):
        visits.plan("SELECT city, COUNT(*) FROM visit GROUP BY city", text)


@pytest.mark.parametrize("limit", ["", "LIMIT 1"])
def test_intervals_of_equal_values_do_not_follow_the_stored_order(limit):
    columns = {"k": "integer", "y": {"type": "integer", "range": [0, 9]}}
    text = model(columns, {"person": "public", "visit": {"replace": ["y"]}}, epsilon=200)
    document = json.loads(text)
    document["tables"]["visit"]["foreign_keys"][0]["max_frequency"] = 200
    sql = f"SELECT ROUND(AVG(y)) FROM visit GROUP BY k ORDER BY 1 {limit}"
    plan = visits.plan(sql, json.dumps(document))
    rows = [(1, int(i >= 10), 5) for i in range(200)]
    assert answer(plan, rows)[:2] == answer(plan, rows[::-1])[:2]


@pytest.mark.parametrize(
    ("kind", "low", "high", "value"),
    [
        ("integer", -5 * 10**18, 5 * 10**18, 49 * 10**17),
        ("float", -1.7e308, 1.7e308, 1.6e308),
        ("float", -LARGEST, LARGEST, -1e308),
        ("float", -LARGEST, 0, -1e308),
    ],
)
def test_a_median_counts_every_row_of_the_widest_ranges(kind, low, high, value):
    plan = visits.plan("SELECT MEDIAN(x) FROM visit", ranged(kind, low, high), epsilon=1000)
    rows = [(i, value if i > 30 else 0 * value) for i in range(100)]
    assert answer(plan, rows).rows == [(pytest.approx(value, rel=1e-4),)]


def test_a_threshold_past_the_largest_float_is_still_reported():
    plan = visits.plan("SELECT SUM(x) FROM visit", ranged("float", 0, 1.7e308))
    found = answer(plan, [(1, 1.6e308)] * 2)
    assert thresholds(found.drawn) == {"SUM(x)": LARGEST}


def test_within_holds_for_each_branch_of_a_case():
    sql = "SELECT CASE WHEN age < 50 THEN COUNT(*) ELSE SUM(age) END FROM person GROUP BY age < 50"
    found = answer(visits.plan(sql, visits.text(), within=100), [])
    assert [high - low for ((low, high),) in found.intervals] == [200, 200]
