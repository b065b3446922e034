"""Subqueries and windows that Spark would refuse as they are usually written."""

import json
from collections import Counter

import pytest

from dp4sql.config.loader import parse_model
from dp4sql.engines.memory import MemoryEngine
from dp4sql.plan.planner import plan_query
from tests.engines.support import policy
from tests.spark.support import snapshot_of

pytestmark = pytest.mark.spark
COLUMNS = {"id": "integer", "k": {"type": "integer", "nullable": True}, "f": "float"}
TABLES = {"t": {"columns": COLUMNS}, "nobody": {"primary_key": "id", "columns": {"id": "integer"}}}
POLICIES = {"p": policy("nobody", {"nobody": "delete", "t": "public"})}
MODEL = parse_model(json.dumps({"tables": TABLES, "policies": POLICIES}))
ROWS = {"t": [(1, 1, 1e16), (2, 1, 1.0), (3, None, -1e16), (4, 2, -0.0), (5, 4, 0.0), (5, 4, 0.0)]}
ITEMS = [
    "(SELECT SUM(b.id * a.id) FROM t b WHERE b.k < a.k)",
    "EXISTS (SELECT 1 FROM t b WHERE b.k = a.k AND b.id <> a.id), k NOT IN (SELECT k + 1 FROM t)",
    "(SELECT b.id FROM t b WHERE b.id > a.id ORDER BY b.id LIMIT 1 OFFSET 1)",
    "(SELECT COUNT(*) FROM (SELECT k FROM t b WHERE b.id < a.id UNION SELECT a.k) u)",
    "(SELECT MAX(b.id) FROM t b WHERE EXISTS (SELECT 1 FROM t c WHERE c.id = a.k + b.k))",
    "(SELECT COUNT(*) FROM (SELECT id FROM t WHERE k = a.k) x"
    " FULL JOIN (SELECT id FROM t WHERE id > a.id) y ON x.id = y.id)",
    "(SELECT MAX(n + b.id) FROM t b, (SELECT COUNT(*) n FROM t WHERE id < a.k) c)",
    "(SELECT MAX(r) FROM (SELECT RANK() OVER (ORDER BY k) r FROM t WHERE id <= a.id) w)",
    "RANK() OVER (), NTILE(2) OVER (ORDER BY id), LAG(k, 2, id) OVER (ORDER BY id),"
    " SUM(f) OVER (), AVG(k) OVER (ORDER BY id ROWS 1 PRECEDING), COUNT(*) OVER (PARTITION BY f)",
    "(SELECT SUM(id) FROM (SELECT id FROM t ORDER BY id LIMIT 5000000000 OFFSET 2) l)",
]


@pytest.fixture(scope="module")
def snapshot(spark):
    with snapshot_of(spark, MODEL.tables, ROWS) as opened:
        yield opened


@pytest.mark.parametrize("items", ITEMS)
def test_the_rows_are_duckdbs(snapshot, items):
    reference = MemoryEngine(ROWS).run
    (step,) = plan_query(MODEL, f"SELECT id, {items} FROM t a", run_public=reference).steps

    assert Counter(snapshot.run(step.view)) == Counter(reference(step.view))
