"""Subqueries reach the planner as joins, and still mean the same."""

import pytest

from dp4sql.engines.memory import MemoryEngine
from dp4sql.plan.planner import plan_query

COLUMNS = {name: {"type": "integer", "nullable": True} for name in ("k", "x")}
ROWS = {"a": [(1, 1), (1, 1), (2, 5), (3, 0), (None, 2)], "b": [(1, 1), (1, 4), (2, 3), (None, 2)]}
MATCHES = "FROM b WHERE b.k = a.k"


@pytest.mark.parametrize(
    ("sql", "step"),
    [
        (f"SELECT k FROM a WHERE x > 0 AND EXISTS (SELECT 1 {MATCHES} AND b.x <> a.x)", "Semi"),
        (f"SELECT k FROM a WHERE NOT EXISTS (SELECT 1 {MATCHES})", "Anti"),
        (f"SELECT k FROM a WHERE x = 0 OR EXISTS (SELECT 1 {MATCHES} AND b.x > a.x)", "Join"),
        (f"SELECT k, (SELECT COUNT(*) {MATCHES}) FROM a", "Join"),
        (f"SELECT k, (SELECT b.x {MATCHES}) FROM a", "Join"),
        (f"SELECT k, (SELECT SUM(b.x + a.x) {MATCHES} AND b.x >= a.x) FROM a", "Join"),
        ("SELECT k, (SELECT MAX(x) FROM b WHERE b.k IS NOT DISTINCT FROM a.k) FROM a", "Join"),
        ("SELECT a.x, b.x FROM a FULL JOIN b ON a.x > b.x + 1", "Full"),
    ],
)
def test_no_subquery_runs_once_for_each_row(database, sql, step):
    for name, rows in ROWS.items():
        values = str(rows)[1:-1].replace("None", "NULL")
        database.execute(f"CREATE TABLE {name} (k int, x int); INSERT INTO {name} VALUES {values}")
    source = database.source({name: {"columns": COLUMNS} for name in ROWS})
    reference = MemoryEngine(ROWS).run
    view = plan_query(database.model, sql, run_public=reference).steps[0].view
    with source.snapshot() as snapshot:
        plan = str(database.execute(f"EXPLAIN {snapshot.sql(view)}"))

        assert sorted(snapshot.run(view), key=repr) == sorted(reference(view), key=repr)
    assert step in plan
    assert "SubPlan" not in plan
