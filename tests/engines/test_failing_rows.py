"""An expression that fails on one private row looks the same on both neighbours."""

import pytest

import dp4sql
from tests.engines.support import HUGE, configure, policy, store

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
OTHERS = """
CREATE TABLE person (id INT, n BIGINT, f DOUBLE, s TEXT, d DATE);
CREATE TABLE visit (person INT, n BIGINT, f DOUBLE);
INSERT INTO person VALUES (1, 1, 1, '1', '2020-01-01'), (2, 2, 2, '2', '2020-01-02');
INSERT INTO visit VALUES (1, 1, 1), (2, 2, 2);
"""
TARGET = r"""
INSERT INTO person VALUES (3, -9223372036854775808, -1e308, 'secret\', '9999-12-31');
INSERT INTO visit VALUES (3, 9223372036854775807, 1e308), (3, 9223372036854775807, 1e308);
"""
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
def neighbours(tmp_path_factory):
    def connect(script):
        folder = tmp_path_factory.mktemp("neighbour")
        return dp4sql.connect(configure(folder, store(folder, script), TABLES, POLICIES))

    with connect(OTHERS) as without, connect(OTHERS + TARGET) as with_target:
        yield without, with_target


@pytest.mark.parametrize("condition", TRUE_OF_THE_OTHERS)
def test_the_failing_row_is_left_out_without_a_sign(neighbours, condition):
    sql = f"SELECT COUNT(*) FROM person WHERE {condition}"
    without, with_target = (
        (db.explain(sql).to_dict(), db.query(sql, HUGE).to_dict()) for db in neighbours
    )
    assert without == with_target
    assert without[1]["rows"] == [[2]]
