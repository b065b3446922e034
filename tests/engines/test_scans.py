"""What a query sees of the stored rows: clamped values, and nothing of their physical order."""

import itertools
import math

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dp4sql
from tests.engines.support import FORMATS, HUGE, configure, policy, public, store

RANGED = {"range": [0, 10], "nullable": True}


@pytest.mark.parametrize("format", FORMATS)
def test_clamping(tmp_path, format):
    script = """CREATE TABLE t AS FROM (VALUES
        (-5, 50, -1, 'nan'::DOUBLE, 10.5, DATE '1900-01-01'),
        (5, 60, 5, 'inf', 0.25, '2020-06-01'),
        (50, 70, 99, '-inf', -3, '2999-01-01'),
        (60, 80, NULL, NULL, NULL, NULL)) AS v(id, rare, n, f, x, d)"""
    columns = {
        "id": {"type": "integer", "range": [0, 10]},
        "rare": {"type": "integer", "max_frequency": 1, **RANGED},
        "n": {"type": "integer", **RANGED},
        "f": {"type": "float", **RANGED},
        "x": {"type": "decimal", "scale": 2, **RANGED},
        "d": {"type": "date", "range": ["2020-01-01", "2020-12-31"], "nullable": True},
    }
    table = {"primary_key": "id", "columns": columns}
    with public(tmp_path, store(tmp_path, script, format), t=table) as db:
        assert db.query("SELECT id, rare, n, f, x, MONTH(d) FROM t").rows == [
            (-5, 50, 0, None, 10, 1),
            (5, 60, 5, 10, 0.25, 6),
            (50, 70, 10, 0, 0, 12),
            (60, 80, None, None, None, None),
        ]
        assert db.query("SELECT id FROM t WHERE n = 10 AND f = 0 AND x >= 0").rows == [(50,)]
        assert db.query("SELECT id FROM t WHERE n > 10 OR f > 10 OR YEAR(d) <> 2020").rows == []


def test_clamping_starts_when_new_data_needs_it(tmp_path):
    table = {"columns": {"n": {"type": "integer", **RANGED}}}
    with public(tmp_path, "data.duckdb", t=table) as db:
        for stored, read in [(7, 7), (77, 10)]:
            store(tmp_path, f"CREATE TABLE t AS SELECT {stored} AS n")
            assert db.query("SELECT n FROM t").rows == [(read,)]


def test_answers_do_not_depend_on_physical_order(tmp_path):
    rows = ["(1, 1e16::DOUBLE, 0.0::DOUBLE)", "(2, 1, '-0.0'::DOUBLE)", "(3, -1e16, 0.0)"]
    queries = [
        "SELECT id FROM t",
        "SELECT id FROM t ORDER BY zero",
        "SELECT id FROM t LIMIT 1",
        "SELECT id FROM t ORDER BY zero LIMIT 1 OFFSET 1",
        "SELECT SUM(id) FROM (SELECT id FROM t LIMIT 2)",
        "SELECT (SELECT id FROM t ORDER BY zero LIMIT 1)",
        "SELECT id, ROW_NUMBER() OVER (), LAG(id) OVER (ORDER BY zero) FROM t",
        "SELECT id, FIRST_VALUE(id) OVER (), NTILE(2) OVER () FROM t",
        "SELECT id, SUM(id) OVER (ROWS 1 PRECEDING), SUM(f) OVER (), AVG(f) OVER () FROM t",
        "SELECT SUM(f), AVG(f), SUM(DISTINCT f), MIN(zero), CAST(MAX(zero) AS TEXT) FROM t",
        "SELECT zero, CAST(zero AS TEXT), SUM(f) FROM t GROUP BY zero",
        "SELECT (SELECT SUM(u.f) FROM t u WHERE u.zero = t.zero) FROM t",
        "SELECT id, COUNT(*) FROM t WHERE secret > 0 GROUP BY id ORDER BY 2 LIMIT 1",
        "SELECT COUNT(*) FROM (SELECT SUM(f * secret) AS s FROM t GROUP BY zero) WHERE s > 0",
    ]
    columns = {"id": "integer", "f": "float", "zero": "float", "secret": "integer"}
    tables = {"t": {"primary_key": "id", "columns": columns}}
    policies = {"p": policy("t", {"t": {"replace": ["secret"]}})}
    answers = {sql: set() for sql in queries}
    with dp4sql.connect(configure(tmp_path, "data.duckdb", tables, policies)) as db:
        for order in itertools.permutations(rows):
            values = f"(VALUES {', '.join(order)}) AS v(id, f, zero)"
            store(tmp_path, f"CREATE TABLE t AS SELECT *, 1 AS secret FROM {values}")
            for sql in queries:
                answers[sql].add(repr(db.query(sql, HUGE).rows))
    assert {sql: found for sql, found in answers.items() if len(found) > 1} == {}


@pytest.mark.parametrize("declared", ["float", "decimal", "integer"])
@pytest.mark.parametrize("other", [1.0, 2.0, 500.0, math.inf])
def test_a_nan_in_parquet_is_missing_whatever_the_other_rows_hold(tmp_path, declared, other):
    """Arrow leaves NaNs out of a file's statistics, from which DuckDB could rule them out."""
    other = other if declared == "float" else min(other, 1e6)
    (folder := tmp_path / "data").mkdir()
    pq.write_table(pa.table({"x": [1.0, other, math.nan, math.nan]}), folder / "t.parquet")
    column = {"type": declared, "range": [0, 100], "nullable": True}
    column |= {"scale": 1} if declared == "decimal" else {}
    with public(tmp_path, folder, t={"columns": {"x": column}}) as db:
        assert db.query("SELECT x FROM t").rows == [(1,), (min(other, 100),), (None,), (None,)]
        assert db.query("SELECT COUNT(*) FROM t WHERE x IS NULL").rows == [(2,)]
