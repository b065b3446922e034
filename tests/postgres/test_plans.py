"""Subqueries reach the planner as joins, and still mean the same."""

import pytest

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate
from dp4sql.algebra.frequency import summary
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
    plan = checked_plan(database, sql)

    assert step in plan
    assert "SubPlan" not in plan


@pytest.mark.parametrize(
    "value",
    [
        f"(SELECT COUNT(*) {MATCHES})",
        f"(SELECT b.x {MATCHES})",
        f"(SELECT 0.2 * AVG(b.x + a.x) {MATCHES} AND b.x >= a.x AND b.x < 4)",
        "(SELECT COUNT(DISTINCT x) FROM b WHERE b.k = a.k + 1)",
    ],
)
def test_an_index_finds_the_rows_of_a_correlated_aggregate(database, value):
    plan = checked_plan(database, f"SELECT k, {value} FROM a", "CREATE INDEX ON b (k, x)")

    assert plan.count("Index Cond") == 1


@pytest.mark.parametrize(
    ("index", "most"), [("(x, k)", 9), ("(k) WHERE x > 1", 9), ("USING brin (k)", 9), ("(k)", 999)]
)
def test_rows_are_grouped_once_unless_an_index_finds_a_few(database, index, most):
    sql = f"SELECT k, (SELECT COUNT(*) {MATCHES}) FROM a"

    assert "Group Key" in checked_plan(database, sql, f"CREATE INDEX ON b {index}", most)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT SUM({}) FROM a",
        "SELECT k, STDDEV({}) FROM a GROUP BY k",
        "SELECT AVG(y) FROM (SELECT {} AS y FROM a UNION ALL SELECT x FROM b) t",
        "SELECT k, (SELECT SUM({}) FROM b WHERE b.k < a.k) FROM a",
        f"SELECT k, (SELECT SUM({{}}) {MATCHES}) FROM a",
    ],
)
def test_a_costly_term_is_computed_once(database, sql):
    term = f"CAST(STRPOS(CAST(x AS TEXT), 'needle{'e' * 300}') + x AS DOUBLE)"
    plan = checked_plan(database, sql.format(term), "CREATE INDEX ON b (k)", explain="VERBOSE")

    assert plan.count("needle") == 1


def test_the_guard_of_a_statement_leaves_it_parallel(database):
    database.execute("CREATE TABLE a AS SELECT 1 AS k, x FROM generate_series(1, 9999) AS x")
    with database.source({"a": {"columns": COLUMNS}}).snapshot() as snapshot:
        scan = nodes.scan(database.model.tables["a"])
        sql = snapshot.sql(summary(scan, Aggregate("count")))
    cheap = "%20-cparallel_setup_cost%3D0%20-cmin_parallel_table_scan_size%3D0"

    assert "Gather" in str(database.execute(f"EXPLAIN {sql}", database.url + cheap))


def checked_plan(database, sql, script="", most=9, explain=""):
    for name, rows in ROWS.items():
        values = str(rows)[1:-1].replace("None", "NULL")
        database.execute(f"CREATE TABLE {name} (k int, x int); INSERT INTO {name} VALUES {values}")
    database.execute(script)
    columns = {**COLUMNS, "k": {**COLUMNS["k"], "max_frequency": most}}
    source = database.source({name: {"columns": columns} for name in ROWS})
    reference = MemoryEngine(ROWS).run
    view = plan_query(database.model, sql, run_public=reference).steps[0].view
    with source.snapshot() as snapshot:
        assert sorted(snapshot.run(view), key=repr) == sorted(reference(view), key=repr)
        # The tables are too small for an index to pay.
        url = f"{database.url}%20-cenable_seqscan%3Doff"
        return str(database.execute(f"EXPLAIN {explain} {snapshot.sql(view)}", url))
