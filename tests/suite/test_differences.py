"""Engines disagree on each of these. The analyst's dialect does not.

differences.txt has one expression over ROW a line, then `=>` and its value.
"""

import re
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pytest

import dp4sql
from tests.engines.support import HUGE
from tests.suite.support import connect

POLICY = """
tables:
  sample:
    primary_key: id
    columns:
      {id: integer, n: integer, big: integer, price: {type: decimal, scale: 2}, f: float,
       huge: float, s: text, word: {type: text, nullable: true}, yes: boolean,
       d: date, t: timestamp}
  person:
    primary_key: id
    columns:
      id: integer
      age: {type: integer, range: [18, 90], nullable: true}
      weight: {type: float, range: [0, 200]}
      team: {type: text, values: [a, A], max_frequency: 2}
policies:
  p: {entity: person, epsilon: 1, budget: 1e60, labels: {person: delete, sample: public}}
"""
_TIMES = (date(2024, 1, 31), datetime(1969, 12, 31, 23, 59, 59, 500_000))
ROW = (1, -7, 2**63 - 1, Decimal("2.50"), 2.5, 1e308, "a\\b%${x}'", "b", True, *_TIMES)
ROWS = {
    "sample": [ROW, *((i, *ROW[1:7], w, *ROW[8:]) for i, w in enumerate(["B", None, "a", "é"], 2))],
    "person": [(1, 5, 0.1, "a"), (2, 200, 0.2, "A"), (3, None, 1e9, "A"), (4, 40, 0.3, "other")],
}
_LINES = Path(__file__).with_name("differences.txt").read_text("utf-8")
EXPRESSIONS = dict(re.findall(r"^([^#\n].*) => ?(.*)$", _LINES, re.MULTILINE))


@pytest.fixture(scope="module")
def db(backend, tmp_path_factory):
    with connect(backend, tmp_path_factory.mktemp("differences"), POLICY, ROWS) as connected:
        yield connected


@pytest.fixture(scope="module")
def values(db):
    (row,) = db.query(f"SELECT {', '.join(EXPRESSIONS)} FROM sample WHERE id = 1").rows
    return dict(zip(EXPRESSIONS, row, strict=True))


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_has_one_value(values, expression):
    assert str(values[expression]) == EXPRESSIONS[expression]


def test_text_sorts_by_code_point_and_null_last_in_both_directions(db):
    words = [db.query(f"SELECT word FROM sample ORDER BY 1 {way}").rows for way in ("ASC", "DESC")]

    assert [[word for (word,) in rows] for rows in words] == [
        ["B", "a", "b", "é", None],
        ["é", "b", "a", "B", None],
    ]


def test_aggregates_have_one_type_and_do_not_overflow(db):
    aggregates = (
        "SUM(big), SUM(price), AVG(n), SUM(huge), MIN(word), MAX(yes), COUNT(DISTINCT word)"
    )
    (row,) = db.query(f"SELECT {aggregates} FROM sample").rows

    assert repr(row) == repr((5 * (2**63 - 1), Decimal("12.50"), -7.0, None, "B", True, 4))


def test_values_are_clamped_before_filters_see_them(db):
    sql = "SELECT SUM(age), COUNT(age), COUNT(*) FILTER (WHERE age = 18), SUM(weight) FROM person"

    assert db.query(sql, HUGE).rows == [(148, 3, 1, pytest.approx(200.6))]


def test_groups_are_the_declared_ones_in_their_own_case(db):
    assert db.query("SELECT team, COUNT(*) FROM person GROUP BY 1", HUGE).rows == [
        ("A", 2),
        ("a", 1),
    ]


def test_a_parameter_is_a_value(db):
    assert db.query("SELECT COUNT(*) FROM sample WHERE s = ?", params=[ROW[6]]).rows == [(5,)]


def test_a_broken_bound_releases_and_charges_nothing(backend, tmp_path):
    rows = {**ROWS, "person": [*ROWS["person"], (5, 30, 1.0, "A")]}
    with connect(backend, tmp_path, POLICY, rows) as db:
        with pytest.raises(dp4sql.DataError):
            db.query("SELECT COUNT(*) FROM person a JOIN person b USING (team)")

        assert db.budget()["p"]["spent"] == 0
