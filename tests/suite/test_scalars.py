"""Expressions give nothing away through an engine's choice of types."""

import json

import pytest

from tests.engines.support import HUGE, policy
from tests.suite.support import connect

COLUMNS = {"id": "integer", "salary": {"type": "integer", "range": [0, 262_143]}}
TEXT = json.dumps(
    {
        "tables": {"staff": {"primary_key": "id", "columns": COLUMNS}},
        "policies": {"p": policy("staff", {"staff": {"replace": ["salary"]}})},
    }
)


def test_a_constant_null_does_not_merge_keys(backend, tmp_path):
    """Compared as floats, all four keys would match, and their order would show the salaries'."""
    sql = f"""
        SELECT k - {2**62} FROM (SELECT id + {2**62} AS k, MAX(salary) AS s FROM staff GROUP BY k) t
        WHERE k = COALESCE(YEAR(TRY_CAST('x' AS DATE)), {2**62}) ORDER BY s DESC LIMIT 3"""

    for salary in (153_217, 50_000):
        rows = {"staff": [(0, 60_000), (1, 67_919), (2, salary), (3, 65_757)]}
        with connect(backend, tmp_path, TEXT, rows) as db:
            assert db.query(sql, HUGE).rows == [(0,)]


@pytest.mark.parametrize(
    "value",
    [
        f"(id * 0 - {2**63 - 1} - 1) // IF(salary > 100000, -1, {10**20})",
        f"IF(salary > 100000, {2**63}., 0)",
        f"IF(salary > 100000, {2**63}, 0)",
    ],
)
def test_one_past_the_largest_bigint_does_not_raise_on_its_row(backend, tmp_path, value):
    rows = {"staff": [(0, 60_000), (1, 153_217)]}

    with connect(backend, tmp_path, TEXT, rows) as db:
        assert db.query(f"SELECT SUM({value}) FROM staff", HUGE).rows == [(2**63,)]
