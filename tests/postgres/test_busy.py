"""On a database that keeps changing, a query scans only where soundness needs it."""

import json
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

import dp4sql
from dp4sql import DataError
from dp4sql.engines.postgres import activity, source
from dp4sql.plan.planner import plan_query
from tests.engines.support import HUGE

TABLES = """
CREATE TABLE member (id int PRIMARY KEY, age int);
CREATE TABLE visit (id int PRIMARY KEY, member int, day date, spent numeric);
INSERT INTO member SELECT n, 30 FROM generate_series(1, 5) AS n;
INSERT INTO visit SELECT n, n % 5 + 1, '2025-06-01', 2 FROM generate_series(1, 10) AS n;"""
STRICT = """
ALTER TABLE visit ALTER member SET NOT NULL, ALTER day SET NOT NULL, ALTER spent SET NOT NULL,
  ALTER spent TYPE int, ADD FOREIGN KEY (member) REFERENCES member;"""
TOTALS = "SELECT COUNT(*), SUM(spent) FROM visit WHERE day >= '2025-06-01'"
DELETED = {"member": "delete", "visit": "delete"}
DAY = {"type": "date", "range": ["2025-01-01", "2025-12-31"]}


@pytest.fixture
def connect(database, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "SMALL_TABLE", 0)
    monkeypatch.setattr(activity, "QUIET_SECONDS", 3600)

    def connect(script="", version=2, labels=DELETED):
        database.execute(script or "SELECT")
        key = {"columns": "member", "references": "member", "max_frequency": 3}
        spent = {"type": "integer", "range": [-5, 5]}
        visit = {"id": "integer", "member": "integer", "day": DAY, "spent": spent}
        tables = {
            "member": {"primary_key": "id", "columns": {"id": "integer", "age": "integer"}},
            "visit": {"primary_key": "id", "foreign_keys": [key], "columns": visit},
        }
        policy = {"entity": "member", "epsilon": 1, "budget": 10**60, "labels": labels}
        file = {"version": version, "database": database.url, "tables": tables}
        (tmp_path / "dp4sql.yaml").write_text(json.dumps({**file, "policies": {"p": policy}}))
        return dp4sql.connect(tmp_path / "dp4sql.yaml")

    return connect


def checks(scans):
    """Statements that read a whole table: neither the query's own, nor a look into an index."""
    return [sql for sql in scans if "2025-06-01" not in sql and "(SELECT EXISTS" not in sql]


@pytest.mark.parametrize("constraints", ["", STRICT])
def test_a_write_costs_no_scan_here_or_in_another_process(database, connect, scans, constraints):
    with connect(TABLES + constraints) as db:
        assert db.query(TOTALS, HUGE).rows == [(10, 20)]
        assert checks(scans)
        scans.clear()
        database.execute("INSERT INTO visit VALUES (11, 1, 'infinity', 9)")
        assert db.query(TOTALS, HUGE).rows == [(11, 25)]
    with connect("DELETE FROM visit WHERE id = 11") as db:
        assert db.query(TOTALS, HUGE).rows == [(10, 20)]
    assert checks(scans) == []


@pytest.mark.parametrize(
    ("rows", "totals"),
    [
        ("VALUES (11, 99, '2025-06-01', 2)", (10, 20)),
        ("SELECT n, 1, '2025-06-01', 2 FROM generate_series(11, 99) AS n", (11, 22)),
    ],
)
def test_orphans_and_excess_rows_are_cut_without_a_scan(database, connect, scans, rows, totals):
    with connect(TABLES) as db:
        db.query(TOTALS, HUGE)
        scans.clear()
        database.execute(f"INSERT INTO visit {rows}")
        assert db.query(TOTALS, HUGE, clip=False).rows == [totals]
    assert checks(scans) == []


@pytest.mark.parametrize("wait", ["QUIET_SECONDS", "RECHECK_SECONDS"])
@pytest.mark.parametrize("spent", ["NULL", "'NaN'", "0.5"])
def test_a_missing_value_is_left_out_until_the_next_scan(
    database, connect, monkeypatch, spent, wait
):
    with connect(TABLES) as db:
        db.query(TOTALS, HUGE)
        database.execute(f"INSERT INTO visit VALUES (11, 1, '2025-06-01', {spent})")
        assert db.query(TOTALS, HUGE).rows == [(10, 20)]
        with monkeypatch.context() as later, pytest.raises(DataError, match="breaks"):
            later.setattr(activity, wait, 0)
            db.query(TOTALS, HUGE)
        database.execute("DELETE FROM visit WHERE id = 1")
        with pytest.raises(DataError, match="breaks"):
            db.query(TOTALS, HUGE)


NO_SPENT = "INSERT INTO visit VALUES (11, 1, '2025-01-01', NULL)"
REPLACED = {"member": {"replace": ["age"]}, "visit": {"replace": ["day", "spent"]}}


@pytest.mark.parametrize(
    ("script", "options", "write"),
    [
        ("", {"version": 1}, NO_SPENT),
        ("", {"labels": REPLACED}, NO_SPENT),
        ("CREATE INDEX ON visit (spent)", {"labels": REPLACED}, NO_SPENT),
        ("", {}, "INSERT INTO member VALUES (6, NULL)"),
        ("CREATE INDEX ON member (age)", {}, "INSERT INTO member VALUES (6, NULL)"),
        ("CREATE INDEX ON visit (day)", {"version": 1}, "UPDATE visit SET day = 'infinity'"),
        ("ALTER TABLE member DROP CONSTRAINT member_pkey", {}, "INSERT INTO member VALUES (1, 1)"),
    ],
)
def test_what_cannot_be_cut_is_refused_whatever_the_filter(
    database, connect, script, options, write
):
    sql = "SELECT SUM(spent) FROM visit JOIN member m ON m.id = member "
    sql += "WHERE day > '2025-05-01' AND age = 30"
    with connect(TABLES + script, **options) as db:
        assert db.query(sql, HUGE).rows == [(20,)]
        database.execute(write)
        with pytest.raises(DataError, match="breaks"):
            db.query(sql, HUGE)


ORPHAN = "INSERT INTO visit VALUES (11, 99, '2025-06-01', 2)"
TWIN = "INSERT INTO visit VALUES (1, 1, '2025-06-01', 2)"


@pytest.mark.parametrize(
    "change",
    [
        f"ALTER TABLE visit DROP CONSTRAINT visit_pkey; {TWIN}",
        f"ALTER TABLE visit DROP CONSTRAINT visit_member_fkey; {ORPHAN}",
        f"ALTER TABLE visit DISABLE TRIGGER ALL; {ORPHAN}",
        "ALTER TABLE member DISABLE TRIGGER ALL; DELETE FROM member",
        f"ALTER TABLE visit ALTER spent DROP NOT NULL; {NO_SPENT}",
        "ALTER TABLE visit ALTER spent TYPE numeric; UPDATE visit SET spent = 0.5",
        f"CREATE TABLE heir () INHERITS (visit); {TWIN.replace('visit', 'heir')}",
        "ALTER TABLE visit RENAME TO old; CREATE TABLE visit AS TABLE old UNION ALL TABLE old",
        "ALTER TABLE member ENABLE ROW LEVEL SECURITY",
    ],
)
def test_a_definition_is_remembered_only_until_it_changes(database, connect, monkeypatch, change):
    database.execute(TABLES + STRICT)
    owner, database.url = database.url, database.reader("SELECT ON member, visit")
    database.execute(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {database.name}", owner)
    with connect(version=1) as db:
        db.query(TOTALS, HUGE)
        database.execute("DELETE FROM visit WHERE id = 2", owner)
        with monkeypatch.context() as remembering:
            for statement in ("catalogue._COLUMNS", "catalogue._PARTS"):
                remembering.setattr(f"dp4sql.engines.postgres.{statement}", "not SQL")
            assert db.query(TOTALS, HUGE).rows == [(9, 18)]
        database.execute(change, owner)
        with pytest.raises(DataError, match="breaks"):
            db.query(TOTALS, HUGE)


def test_an_index_stands_in_for_a_survey(database, connect, scans):
    with connect(f"{TABLES} {STRICT} CREATE INDEX ON visit (day)", version=1) as db:
        db.query(TOTALS, HUGE)
        scans.clear()
        database.execute("DELETE FROM visit WHERE id = 1")
        assert db.query(TOTALS, HUGE).rows == [(9, 18)]
    assert not any('"day"' in sql for sql in checks(scans))
    assert any('"day"' in sql and "(SELECT EXISTS" in sql for sql in scans)


def test_times_that_are_read_alike_are_duplicates_despite_a_unique_index(database, tmp_path):
    database.execute("CREATE TABLE t (day date PRIMARY KEY); INSERT INTO t VALUES ('infinity')")
    policy = {"entity": "t", "epsilon": 1, "budget": 10**60, "labels": {"t": "delete"}}
    tables = {"t": {"primary_key": "day", "columns": {"day": "date"}}}
    file = {"version": 2, "database": database.url, "tables": tables, "policies": {"p": policy}}
    (tmp_path / "dp4sql.yaml").write_text(json.dumps(file))
    with dp4sql.connect(tmp_path / "dp4sql.yaml") as db:
        assert db.query("SELECT COUNT(*) FROM t", HUGE).rows == [(1,)]
        database.execute("INSERT INTO t VALUES ('200000-01-01')")
        with pytest.raises(DataError, match="breaks"):
            db.query("SELECT COUNT(*) FROM t", HUGE)


NOON = datetime(2025, 6, 1, 12)
ORDERED = {
    "int": ({"type": "integer"}, range(7), []),
    "numeric(5, 1)": ({"type": "decimal", "scale": 1}, [Decimal(n) / 2 for n in range(7)], ["NaN"]),
    "date": ({"type": "date"}, [date(2025, 6, 1 + n) for n in range(7)], ["infinity", "-infinity"]),
    "timestamptz": ({"type": "timestamp"}, [NOON + timedelta(n) for n in range(7)], ["infinity"]),
}


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("stored", ORDERED)
def test_a_comparison_reaches_the_index_and_means_the_same(database, stored, version):
    declared, values, odd = ORDERED[stored]
    texts = [f"'{value}'" for value in values]
    rows = ", ".join(f"({text})" for text in [*texts, *map(repr, odd), "NULL"])
    database.execute(
        f"SET TimeZone = UTC; CREATE TABLE t (x {stored}); INSERT INTO t VALUES {rows};"
        "CREATE INDEX ON t (x)"
    )
    column = {**declared, "range": [str(values[2]), str(values[4])], "nullable": True}
    opened = database.source({"t": {"columns": {"x": column}}}, version=version)
    tests = [f"x {sign} {text}" for sign in ("<", "<=", "=", ">=", ">") for text in texts[1:6]]
    tests += [f"{texts[3]} < x", f"x IN ({texts[3]}, {texts[4]})", f"x IN ({texts[3]}, NULL)"]
    if declared["type"] == "date":
        tests += ["x = '9999-12-31'", "x > '9999-12-31'", "x >= '0001-01-01'", "x <= '0001-01-01'"]

    def view(condition):
        (step,) = plan_query(database.model, f"SELECT x FROM t WHERE {condition}").steps
        return step.view

    with opened.snapshot() as snapshot:
        for test in tests:
            hidden = f"COALESCE({test}, FALSE)"
            found, expected = (sorted(snapshot.run(view(c))) for c in (test, hidden))
            assert found == expected, test
        sql = snapshot.sql(view(f"x = {texts[3]}"))
        plan = snapshot.session.fetch(f"SET LOCAL enable_seqscan = off; EXPLAIN {sql}").rows
    assert "Index Cond" in str(plan)
