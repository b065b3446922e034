"""An expression that fails on one private row looks the same on both neighbours."""

import json
from datetime import date

import pytest

from tests.engines.support import HUGE, policy
from tests.suite.support import connect

TABLES = {
    "person": {
        "primary_key": "id",
        "columns": {"id": "integer", "n": "integer", "f": "float", "s": "text", "d": "date"},
    },
    "visit": {
        "foreign_keys": [{"columns": "person", "references": "person", "max_frequency": 3}],
        "columns": {"person": "integer", "n": "integer", "f": "float"},
    },
}
POLICIES = {"p": policy("person", {"person": "delete", "visit": "delete"})}
OTHERS = {
    "person": [(1, 1, 1.0, "1", date(2020, 1, 1)), (2, 2, 2.0, "2", date(2020, 1, 2))],
    "visit": [(1, 1, 1.0), (2, 2, 2.0)],
}
WITH_TARGET = {
    "person": [*OTHERS["person"], (3, -(2**63), -1e308, "secret\\", date.max)],
    "visit": [*OTHERS["visit"], (3, 2**63 - 1, 1e308), (3, 2**63 - 1, 1e308)],
}
VISITS = "FROM visit v WHERE v.person = person.id"
TRUE_OF_THE_OTHERS = [
    "CAST(s AS INTEGER) > 0",
    "CAST(n AS INTEGER) <> 0",
    "CAST(f AS DECIMAL(10, 2)) <> 0",
    "CAST(CASE WHEN id = 3 THEN s ELSE '2020-01-01' END AS DATE) IS NOT NULL",
    "1 / (id - 3) <> 0",
    "6 // (id - 3) <> 0",
    "6 % (id - 3) = 0",
    "n // -1 <> 0",
    "ABS(n) > 0",
    "-n <> 0",
    "n * n > 0",
    "n - 1 < 5",
    "f * f > 0",
    "SQRT(f) > 0",
    "LN(3 - id) >= 0",
    "EXP(-f) > 0",
    "d + 1 > d",
    "d + INTERVAL 1 YEAR > d",
    "d + n > d",
    "SUBSTRING(s, n, n) IS NOT NULL",
    "CAST(id AS TEXT) LIKE s",
    f"(SELECT v.n {VISITS}) > 0",
    f"(SELECT SUM(v.f) {VISITS}) > 0",
    f"(SELECT AVG(v.f) {VISITS}) < 5",
    f"(SELECT SUM(v.n * 1000000000000000000000) {VISITS}) > 0",
    f"CAST((SELECT SUM(v.n) {VISITS}) AS BIGINT) > 0",
]


@pytest.fixture(scope="module")
def neighbours(backend, tmp_path_factory):
    folder, text = (
        tmp_path_factory.mktemp("failing"),
        json.dumps({"tables": TABLES, "policies": POLICIES}),
    )
    with (
        connect(backend, folder, text, OTHERS) as a,
        connect(backend, folder, text, WITH_TARGET) as b,
    ):
        yield a, b


@pytest.mark.parametrize("condition", TRUE_OF_THE_OTHERS)
def test_the_failing_row_is_left_out_without_a_sign(neighbours, condition):
    sql = f"SELECT COUNT(*) FROM person WHERE {condition}"
    without, with_target = (
        # The clock may tick between the two answers.
        (db.explain(sql).to_dict(), db.query(sql, HUGE).to_dict() | {"time": None})
        for db in neighbours
    )
    assert without == with_target
    assert without[1]["rows"] == [[2]]
