"""Ordered quantiles, their lists and Gaussian key selection agree on every engine."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from dp4sql.mechanisms.gaussian_selection import weight_among
from dp4sql.release import path
from tests.engines.support import HUGE
from tests.release.samplers import NOISELESS
from tests.suite.support import connect

POLICY = """
version: 2
tables:
  person: {primary_key: id, columns: {id: integer, age: {type: integer, range: [0, 99]}}}
  stop:
    foreign_keys: [{columns: person, references: person}]
    columns:
      person: integer
      city: text
      paid: {type: decimal, scale: 2, range: [0, 50], nullable: true}
      day: {type: date, range: [2024-01-01, 2024-12-31]}
  fare: {columns: {zone: integer, price: {type: decimal, scale: 2, nullable: true}}}
policies:
  p:
    entity: person
    epsilon: 1
    budget: {rho: 1e90}
    delta: 1e-9
    delta_budget: 1e-6
    labels: {person: delete, stop: delete, fare: public}
"""
CITIES = {1: ["Oslo"], 2: ["Oslo", "Rome", "Bern"], 3: ["Oslo", *(f"p{n:02}" for n in range(39))]}
STOPS = [(person, city) for person, cities in CITIES.items() for city in cities]
ROWS = {
    "person": [(1, 20), (2, 20), (3, 20), (4, 35), (5, 70)],
    "stop": [
        (*stop, Decimal(n) / 4 if n else None, date(2024, 1 + n // 4, 1))
        for n, stop in enumerate(STOPS)
    ],
    "fare": [(1, Decimal("1.50")), (1, Decimal("2.50")), (2, None)],
}


@pytest.fixture(scope="module")
def db(backend, tmp_path_factory):
    with connect(backend, tmp_path_factory.mktemp("ranks"), POLICY, ROWS) as connected:
        yield connected


def test_quantiles_of_one_value_are_one_measurement(db):
    sql = "SELECT MAX(age), QUANTILE_DISC(age, [0.7, 0.3]) AS q, MEDIAN(age), MIN(age) FROM person"
    result = db.query(sql, HUGE)

    assert result.rows == [(70, [35, 20], 20.0, 20)]
    assert result.types == ["integer", "integer[]", "float", "integer"]
    assert result.intervals[0][1] == [(35, 35), (20, 20)]
    plan = db.explain(sql).to_dict()
    assert (len(plan["measurements"]), plan["columns"]) == (1, result.columns)


def test_clipped_lists_of_decimals_and_times(db):
    sql = """
        SELECT PERCENTILE_DISC(ARRAY[0, 0.5, 1]) WITHIN GROUP (ORDER BY paid DESC),
               QUANTILE_CONT(day, [0, 1]) FILTER (WHERE person > 1)
        FROM stop"""
    paid = [Decimal("10.75"), Decimal("5.50"), Decimal("0.25")]

    assert db.query(sql, HUGE).rows == [(paid, [datetime(2024, 1, 1), datetime(2024, 11, 1)])]


def test_a_public_list_is_exact_and_null_without_values(db):
    sql = "SELECT QUANTILE_CONT(price, [?, 1]), zone FROM fare GROUP BY 2 ORDER BY 2 DESC"
    result = db.query(sql, params=[0.25])

    assert result.rows == [(None, 2), ([1.75, 2.5], 1)]
    assert (result.noisy, result.intervals) == ([False, False], [(None, None)] * 2)


def test_each_of_k_keys_weighs_one_over_root_k(db, monkeypatch):
    seen = []

    def gaussian(weights, scale):
        seen.extend(weights)
        return weights

    monkeypatch.setattr(path, "SAMPLERS", NOISELESS._replace(gaussian=gaussian))

    assert db.query("SELECT DISTINCT city FROM stop", HUGE).rows == [("Oslo",)]
    one, three, most = map(weight_among, (1, 3, 32))
    assert sorted(seen) == [*[most] * 31, three, three, one + three + most]
