"""A value's quantiles in version 2: their order, accuracy, intervals, price and privacy."""

import json
from decimal import Decimal
from random import Random
from statistics import mean

import pytest

from dp4sql.audit.noiseless import nearest_place
from dp4sql.errors import QueryError
from dp4sql.mechanisms.draw import SAMPLERS
from dp4sql.mechanisms.ordered_quantiles import OrderedQuantiles
from dp4sql.mechanisms.quantiles import Quantile
from dp4sql.noise import brackets
from tests.release import visits
from tests.release.visits import DELETE, REPLACE

FIVE = ", ".join(f"QUANTILE_CONT(age, {q})" for q in (0.75, 0.1, 0.5, 0.9, 0.25))
LABELS = pytest.mark.parametrize("labels", [DELETE, REPLACE], ids=["delete", "replace"])
BUDGETS = pytest.mark.parametrize("budget", [10**9, {"rho": 10**9}], ids=["epsilon", "rho"])


def planned(listed, labels=DELETE, version=2, epsilon=1, oldest=99, source="person", **settings):
    document = json.loads(visits.text(labels, **settings)) | {"version": version}
    document["tables"]["person"]["columns"]["age"]["range"] = [0, oldest]
    return visits.plan(f"SELECT {listed} FROM {source}", json.dumps(document), epsilon=epsilon)


def drawn_cells(plan, ages, times):
    """Value, low and high of each aggregate, without the engine."""
    ((draw, setting),) = plan.spending.settings.items()
    counts = {age: ages.count(age) for age in ages}
    return [draw.cells(counts, setting.scale, setting.miss, SAMPLERS) for _ in range(times)]


def test_one_measurement_serves_a_value_and_version_1_keeps_one_each():
    listed = f"MIN(age), {FIVE}, MAX(age), MEDIAN(age + 1), MEDIAN(DISTINCT age)"
    together, apart = planned(listed).measurements, planned(listed, version=1).measurements

    assert [(type(m), len(m.aggregates)) for m in together] == [
        (OrderedQuantiles, n) for n in (7, 1, 1)
    ]
    assert [type(m) for m in apart] == [Quantile] * 9


def test_each_quantile_counts_towards_the_limit_on_measurements():
    lists = (f"QUANTILE_CONT(age, {[n / 1000 for n in range(k, k + 101)]})" for k in (0, 200))
    with pytest.raises(QueryError, match="more than 200 measurements"):
        planned(", ".join(lists))


@LABELS
def test_the_draws_are_made_at_the_scales_that_were_paid_for(labels, monkeypatch):
    """Min, median and max: a row swings the first level by 1 and the second by 2."""
    plan, seen = planned("MIN(age), MEDIAN(age), MAX(age)", labels), {}

    def values(counts, cells, root, scale, choose):
        seen["values"] = scale
        return [0, 1, 2]

    def noise(parts, scale):
        seen["histogram"] = scale
        return parts

    monkeypatch.setattr("dp4sql.noise.splits.quantiles", values)
    visits.answers(plan, visits.rows([5]), 1, SAMPLERS._replace(laplace=noise))
    rows = 2 if labels is REPLACE else 1
    assert (
        rows * (3 / seen["values"] + 1 / seen["histogram"]) == 1 == plan.spending.cost["p"].amount
    )


@pytest.mark.parametrize(
    "listed",
    [
        f"MIN(age), {FIVE}, MAX(age)",
        "MAX(age), MIN(age), " + FIVE.replace("CONT", "DISC"),
        ", ".join(
            f"PERCENTILE_DISC({q}) WITHIN GROUP (ORDER BY age DESC)" for q in (0, 0.2, 0.5, 1)
        ),
        "MEDIAN(age), QUANTILE_DISC(age, 0.5)",
    ],
)
def test_with_a_large_epsilon_each_is_its_own_row_even_among_ties(listed):
    plan, random = planned(listed, epsilon=10**6), Random(0)
    for size in (1, 2, 3, 4, 5, 8, 10, 11, 20, 40, 400):
        for choices in (range(100), (0, 7, 7, 7, 7, 8, 99)):
            ages = sorted(random.choices(choices, k=size))
            exact = [ages[nearest_place(a, size)] for a in plan.measurements[0].aggregates]
            assert [value for value, _, _ in drawn_cells(plan, ages, 1)[0]] == exact


def test_they_are_in_order_with_no_rows_and_with_clipped_ones():
    listed = "MIN(age), QUANTILE_DISC(age, 0.3), MEDIAN(age), MAX(age)"
    plan = planned(listed, source="visit JOIN person p ON person = p.id")
    assert plan.measurements[0].clipping
    for stays in ([], [(n % 9, "Oslo", Decimal(1)) for n in range(40)]):
        for answer in visits.answers(plan, visits.rows(range(0, 90, 10), stays), 10):
            (row,), (intervals,) = answer.rows, answer.intervals
            assert list(row) == sorted(row)
            assert all(low <= v <= high for v, (low, high) in zip(row, intervals, strict=True))


@BUDGETS
def test_intervals_hold_their_confidence_and_need_their_margin(budget, monkeypatch):
    """At the edge of a gap, where one rank too few is far off."""
    plan = planned("QUANTILE_DISC(age, 0.25), MEDIAN(age)", budget=budget)
    ages = [10] * 99 + [40] * 101 + [90] * 200

    def misses():
        found = drawn_cells(plan, ages, 200)
        return sum(not (a[1] <= 40 <= a[2] and b[1] <= 65 <= b[2]) for a, b in found)

    assert misses() <= 20
    for name in ("laplace_tail", "gaussian_tail"):
        monkeypatch.setattr(brackets, name, lambda *_: 0)
    assert misses() > 40


@LABELS
@BUDGETS
def test_a_single_median_is_no_worse_than_in_version_1(labels, budget):
    old, new = (planned("MEDIAN(age)", labels, v, oldest=100_000, budget=budget) for v in (1, 2))
    (before, after) = (
        draw.accuracy(setting.scale, setting.miss)
        for plan in (old, new)
        for draw, setting in plan.spending.settings.items()
    )
    assert after.error < before.error and after.margin < before.margin


def test_five_quantiles_of_500_people_are_within_a_few_ranks():
    plan, ages = planned(FIVE, oldest=100_000), list(range(20_000, 70_000, 100))
    exact = [ages[nearest_place(a, 500)] for a in plan.measurements[0].aggregates]
    errors = [
        abs(value - true)
        for found in drawn_cells(plan, ages, 40)
        for (value, _, _), true in zip(found, exact, strict=True)
    ]
    assert mean(errors) < 1_500
