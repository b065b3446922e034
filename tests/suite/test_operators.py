"""Windows, groupings and subqueries give nothing away through an engine's types or rounding."""

import json
from random import Random

import pytest

from tests.engines.support import HUGE, policy
from tests.suite.support import connect

MOST_ORDERS = 32
TABLES = {
    "customer": {
        "primary_key": "id",
        "columns": {"id": "integer", "grade": {"type": "integer", "range": [0, 9]}},
    },
    "orders": {
        "foreign_keys": [{"columns": "cid", "references": "customer", "max_frequency": 32}],
        "columns": {"cid": "integer", "amount": {"type": "float", "range": [0, 100]}},
    },
    "rate": {"primary_key": "grade", "columns": {"grade": "integer", "n": "integer"}},
    "claim": {
        "foreign_keys": [{"columns": "cid", "references": "customer", "max_frequency": 1}],
        "columns": {"cid": "integer", "n": {"type": "integer", "max_frequency": 1}},
    },
}
LABELS = {**dict.fromkeys(TABLES, "delete"), "rate": "public"}
TEXT = json.dumps({"tables": TABLES, "policies": {"p": policy("customer", LABELS)}})
CUSTOMERS = 400
_random = Random(0)
WITH_TARGET = {
    "customer": [(number, number % 10) for number in range(CUSTOMERS + 1)],
    # Customer 0 has 5 orders, so without it all other rows lie elsewhere in their vectors.
    "orders": [
        (number // MOST_ORDERS, _random.randrange(10_000) / 100)
        for number in range(MOST_ORDERS - 5, MOST_ORDERS * (CUSTOMERS + 1))
    ],
    "claim": [(0, 2**63 - 1), (1, 1)],
    "rate": [(1, 1), (2**63 - 1, 1)],
}
OTHERS = {name: [row for row in rows if row[0]] for name, rows in WITH_TARGET.items()}


@pytest.fixture(scope="module")
def neighbours(backend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("operators")
    with (
        connect(backend, folder, TEXT, WITH_TARGET) as a,
        connect(backend, folder, TEXT, OTHERS) as b,
    ):
        yield a, b


def answers(neighbours, sql):
    return [db.query(sql, HUGE).rows for db in neighbours]


def test_a_default_wider_than_the_value_does_not_raise_on_its_row(neighbours):
    default = f"CASE WHEN id = 0 THEN {10**20} ELSE 0 END"
    sql = f"""SELECT COUNT(*) FILTER (WHERE x = {10**20}), COUNT(x) FROM (
        SELECT LAG(id, 1, {default}) OVER (PARTITION BY id ORDER BY id) AS x FROM customer) t"""

    assert answers(neighbours, sql) == [[(1, CUSTOMERS + 1)], [(0, CUSTOMERS)]]


@pytest.mark.parametrize(
    "value",
    [
        "SUM(amount) OVER (PARTITION BY cid ORDER BY amount)",
        "AVG(amount) OVER (PARTITION BY cid ORDER BY amount ROWS 20 PRECEDING)",
    ],
)
def test_a_float_window_does_not_round_by_other_partitions(neighbours, value):
    sql = f"""SELECT CAST(running * 1e13 AS BIGINT) % 64, COUNT(*)
        FROM (SELECT {value} AS running FROM orders) t GROUP BY 1"""
    first, second = map(dict, answers(neighbours, sql))

    assert sum(abs(first[key] - second[key]) for key in first) == 5


def test_a_subquery_does_not_overflow_on_a_row_that_matches_nothing(neighbours):
    scaled = f"SELECT SUM(r.n + c.grade * {10**17}) FROM rate r WHERE r.grade = c.grade"
    sql = f"SELECT COUNT(*) FROM customer c WHERE ({scaled}) = {10**17 + 1}"

    assert answers(neighbours, sql) == [[(CUSTOMERS // 10,)]] * 2


@pytest.mark.parametrize(
    "rows",
    [
        "customer c JOIN rate r ON r.grade = c.grade WHERE {}",
        "customer c LEFT JOIN rate r ON r.grade = c.grade WHERE {}",
        "rate r LEFT JOIN customer c ON r.grade = c.grade AND {} WHERE c.id >= 0",
        "customer c WHERE {} AND c.grade IN (SELECT grade FROM rate)",
        "customer c WHERE EXISTS (SELECT 1 FROM rate r WHERE r.grade = c.grade AND {})",
    ],
)
def test_a_condition_does_not_overflow_on_the_other_side_of_an_equality(neighbours, rows):
    condition = f"ABS(c.grade * {10**17} - {10**17}) < 5"
    sql = f"SELECT COUNT(*) FROM {rows.format(condition)}"

    assert answers(neighbours, sql) == [[(CUSTOMERS // 10,)]] * 2


def test_a_private_row_that_matches_nothing_does_not_fail_a_subquery(neighbours):
    scaled = f"SELECT MAX(c.cid + v.n * {10**17}) FROM claim c WHERE c.n = v.n"
    sql = f"SELECT COUNT(*) FROM (VALUES (1), (2)) v(n) WHERE ({scaled}) = {10**17 + 1}"

    assert answers(neighbours, sql) == [[(1,)]] * 2
