"""Clipping, open-ended groups and statistics give the same answers on every engine."""

import statistics
from datetime import date, datetime
from decimal import Decimal

import pytest

from dp4sql.mechanisms.rank_thresholds import RankThreshold
from dp4sql.release import path
from tests.engines.support import HUGE
from tests.release.samplers import NOISELESS
from tests.suite.support import connect

POLICY = """
tables:
  person: {primary_key: id, columns: {id: integer}}
  trip:
    primary_key: id
    foreign_keys: [{columns: person, references: person}]
    columns: {id: integer, person: {type: integer, nullable: true}}
  stop:
    foreign_keys: [{columns: trip, references: trip}]
    columns:
      trip: integer
      city: {type: text, nullable: true}
      mode: {type: text, values: [bus, rail]}
      paid: {type: decimal, scale: 2}
      tilt: float
      stars: {type: integer, range: [1, 5]}
      seen: {type: timestamp, range: [2024-01-01 00:00:00, 2024-01-02 00:00:00]}
policies:
  p:
    entity: person
    epsilon: 1
    budget: 1e60
    delta: 1e-9
    delta_budget: 1e-6
    labels: {person: delete, trip: delete, stop: delete}
"""
OWNERS = [1, 1, 2, 3, None, None]
STOPS = [
    (0, "Oslo", "bus", "30.00", 0.0, 5),
    (1, "Oslo", "rail", "-10.00", 0.25, 5),
    (1, "Rome", "bus", "30.00", 1e300, 4),
    (2, "Oslo", "bus", "1.50", -0.0, 1),
    (3, "oslo", "rail", "2.25", -0.0, 2),
    (4, None, "rail", "4.00", 0.5, 3),
    (5, None, "rail", "4.00", 0.5, 3),
]
ROWS = {
    "person": [(1,), (2,), (3,)],
    "trip": list(enumerate(OWNERS)),
    "stop": [
        (*stop[:3], Decimal(stop[3]), *stop[4:], datetime(2024, 1, 1, hour, 30))
        for hour, stop in enumerate(STOPS)
    ],
}


@pytest.fixture(scope="module")
def db(backend, tmp_path_factory):
    with connect(backend, tmp_path_factory.mktemp("departures"), POLICY, ROWS) as connected:
        yield connected


def test_without_noise_nobody_is_clipped(db):
    sql = "SELECT mode, COUNT(*), SUM(paid), AVG(stars), VAR_POP(stars) FROM stop GROUP BY mode"
    bus, rail = db.query(sql, HUGE).rows
    assert bus[:3] == ("bus", 3, Decimal("61.50")) and rail[:3] == ("rail", 4, Decimal("0.25"))
    assert bus[3:] == pytest.approx((10 / 3, statistics.pvariance([5, 4, 1])))


def test_a_contribution_is_scaled_down_over_its_bins_and_guests_count_one_by_one(db, monkeypatch):
    """Person 1 has 60 by bus and -10 by rail, and is clipped at 2^9 cents."""
    monkeypatch.setattr(path, "SAMPLERS", NOISELESS._replace(choose=lambda *_: 72))
    result = db.query("SELECT mode, SUM(paid) FROM stop GROUP BY mode")
    assert result.rows == [("bus", Decimal("5.89")), ("rail", Decimal("9.52"))]
    assert result.thresholds == {"SUM(paid)": 5.12}


def test_a_float_without_a_range_is_cut_at_a_stated_size(db):
    assert db.query("SELECT SUM(tilt) FROM stop", HUGE).rows[0][0] == pytest.approx(1e14)


def test_groups_need_more_than_one_persons_weight(db):
    result = db.query("SELECT city, COUNT(*) FROM stop GROUP BY city", HUGE)
    assert (result.rows, result.delta) == ([("Oslo", 3), (None, 2)], {"p": 1e-9})


@pytest.mark.parametrize(
    ("keys", "rest"),
    [("city", [2, Decimal("32.25")]), ("city, mode", [3, Decimal("22.25")]), ("mode", [0, 0])],
)
def test_the_remainder_holds_the_rows_of_no_released_group(db, keys, rest):
    sql = f"SELECT {keys}, COUNT(*), SUM(paid) FROM stop GROUP BY {keys}"
    result = db.query(sql, HUGE, remainder=True)
    assert (result.rows, result.remainders[0]["values"]) == (db.query(sql, HUGE).rows, rest)


def test_keys_of_one_column_are_listed_together(db):
    sql = "SELECT DAY(seen), HOUR(seen) // 12, COUNT(*) FROM stop GROUP BY 1, 2"
    assert db.query(sql, HUGE).rows == [(1, 0, 7), (1, 1, 0), (2, 0, 0)]


def test_a_selected_key_has_one_spelling(db):
    assert str(db.query("SELECT DISTINCT tilt FROM stop", HUGE).rows) == "[(0.0,), (0.5,)]"


def test_quantiles(db):
    sql = "SELECT MEDIAN(stars), MAX(seen), MIN(CAST(seen AS DATE)) FROM stop"
    assert db.query(sql, HUGE).rows == [(3.0, datetime(2024, 1, 1, 6, 30), date(2024, 1, 1))]


@pytest.fixture(scope="module")
def adaptive(backend, tmp_path_factory):
    text = f"version: 2{POLICY}"
    with connect(backend, tmp_path_factory.mktemp("adaptive"), text, ROWS) as connected:
        yield connected


ADAPTIVE = """
    SELECT mode, SUM(paid), AVG(stars), VAR_POP(stars), COUNT(DISTINCT city),
        COUNT(*) FILTER (stars = 1), COUNT(*) FILTER (stars = 2), COUNT(*) FILTER (stars = 3),
        COUNT(*) FILTER (stars > 3)
    FROM stop GROUP BY mode"""


def test_without_noise_the_adaptive_mechanisms_give_plain_answers(adaptive):
    bus, rail = adaptive.query(ADAPTIVE, HUGE).rows
    assert bus[1:] == pytest.approx((Decimal("61.50"), 10 / 3, 26 / 9, 2, 1, 0, 0, 2))
    assert rail[1:] == pytest.approx((Decimal("0.25"), 13 / 4, 19 / 16, 2, 0, 1, 2, 1))


def test_a_unit_spreads_its_threshold_over_its_distinct_values(adaptive, monkeypatch):
    """At a threshold of 1, person 1 gives a third each to two pairs that nobody else has."""
    monkeypatch.setattr(path, "SAMPLERS", NOISELESS)
    monkeypatch.setattr(RankThreshold, "draw", lambda self, *_: dict.fromkeys(self.totals, 0))
    result = adaptive.query("SELECT mode, COUNT(DISTINCT city) FROM stop GROUP BY mode")
    assert result.rows == [("bus", 1), ("rail", 1)]
