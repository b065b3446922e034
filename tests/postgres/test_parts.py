"""Partitions and children come and go outside any snapshot."""

import pytest

import dp4sql
from dp4sql import DataError
from dp4sql.algebra import nodes
from dp4sql.engines.postgres import source
from dp4sql.engines.snapshot import Outdated
from tests.engines.support import HUGE, after_verifying, configure, policy
from tests.postgres.test_verification import PARENT, TABLES

ROWS = "INSERT INTO one VALUES (1); CREATE TABLE child AS SELECT 1 AS p;"
PARTITIONED = f"""
CREATE TABLE parent (id int PRIMARY KEY) PARTITION BY LIST (id);
CREATE TABLE one PARTITION OF parent FOR VALUES IN (1); {ROWS}"""
NESTED = f"""
CREATE TABLE parent (id int) PARTITION BY LIST (id);
CREATE TABLE middle PARTITION OF parent FOR VALUES IN (1, 2) PARTITION BY LIST (id);
CREATE TABLE one PARTITION OF middle FOR VALUES IN (1); {ROWS}"""
INHERITED = f"CREATE TABLE parent (id int); CREATE TABLE one () INHERITS (parent); {ROWS}"
DEFAULT = f"""
CREATE TABLE parent (id int) PARTITION BY LIST (id);
CREATE TABLE one PARTITION OF parent DEFAULT; {ROWS}"""
LOSSES = [
    (PARTITIONED, "ALTER TABLE parent DETACH PARTITION one"),
    (PARTITIONED, "ALTER TABLE parent DETACH PARTITION one CONCURRENTLY"),
    (PARTITIONED, "DROP TABLE one"),
    (PARTITIONED, "TRUNCATE one"),
    (NESTED, "ALTER TABLE middle DETACH PARTITION one"),
    (INHERITED, "ALTER TABLE one NO INHERIT parent"),
    (INHERITED, "ALTER TABLE parent RENAME TO old; CREATE TABLE parent (id int)"),
    (DEFAULT, "DELETE FROM one; CREATE TABLE new PARTITION OF parent FOR VALUES IN (1)"),
]
JOIN = "SELECT COUNT(*) FROM child JOIN parent ON id = p WHERE id < 2"


def connect(database, folder, tables=TABLES):
    policies = {"p": policy("parent", dict.fromkeys(tables, "delete"))}
    return dp4sql.connect(configure(folder, database.url, tables, policies))


def after_the_snapshot(monkeypatch, database, changes):
    waiting, take = iter(changes), source.take_version

    def overtaken(session):
        version = take(session)
        database.execute(next(waiting, "SELECT"))
        return version

    monkeypatch.setattr(source, "take_version", overtaken)


@pytest.mark.parametrize(("script", "change"), LOSSES)
def test_findings_do_not_vouch_for_a_table_that_has_lost_rows(
    database, tmp_path, monkeypatch, script, change
):
    database.execute(script)
    with connect(database, tmp_path) as db:
        assert db.query(JOIN, HUGE).rows == [(1,)]
        after_the_snapshot(monkeypatch, database, [change])

        with pytest.raises(DataError, match="breaks a declaration"):
            db.query(JOIN, HUGE)
        assert len(db.history()) == 1


@pytest.mark.parametrize(("script", "change"), LOSSES)
def test_a_table_that_was_read_keeps_its_rows(database, script, change):
    database.execute(script)
    with database.source({"parent": PARENT}).snapshot() as snapshot:
        scan = nodes.scan(database.model.tables["parent"])
        assert snapshot.run(scan) == [(1,)]

        with pytest.raises(Exception, match="lock timeout"):
            database.execute(change, f"{database.url}%20-clock_timeout%3D50")
        assert snapshot.run(scan) == [(1,)]


def test_a_partition_that_is_half_detached_is_left_out(database):
    database.execute(PARTITIONED)
    reader = database.source({"parent": PARENT})
    scan = nodes.scan(database.model.tables["parent"])
    with reader.snapshot() as early, database.source({"parent": PARENT}).snapshot() as locking:
        locking.run(scan)
        with pytest.raises(Exception, match="lock timeout"):
            database.execute(LOSSES[1][1], f"{database.url}%20-clock_timeout%3D50")
        with pytest.raises(Outdated):
            early.run(scan)
    with reader.snapshot() as late:
        assert late.run(scan) == []


def test_a_query_starts_afresh_but_not_for_ever(database, tmp_path, monkeypatch):
    database.execute(PARTITIONED)
    changes = [f"ALTER TABLE parent ADD extra{n} int" for n in range(5)]
    after_the_snapshot(monkeypatch, database, changes)
    with connect(database, tmp_path) as db:
        with pytest.raises(DataError, match="Nothing was charged"):
            db.query(JOIN, HUGE)
        assert db.query(JOIN, HUGE).rows == [(1,)]
        assert len(db.history()) == 1


def test_no_expression_fails_on_a_child_that_comes_late(database, tmp_path, monkeypatch):
    # With enough children, the analyst's filter is cheaper than ours, and goes first.
    heirs = "".join(f"CREATE TABLE heir{n} () INHERITS (parent);" for n in range(7))
    database.execute(
        f"CREATE TABLE parent AS SELECT 1 AS id, 2::bigint AS x; {heirs}"
        f"CREATE TABLE late AS SELECT 2 AS id, {2**62} AS x"
    )
    after_verifying(monkeypatch, lambda: database.execute("ALTER TABLE late INHERIT parent"))
    columns = {"id": "integer", "x": {"type": "integer", "range": [0, 9]}}
    with connect(database, tmp_path, {"parent": {**PARENT, "columns": columns}}) as db:
        assert db.query("SELECT COUNT(*) FROM parent WHERE x * x > 1", HUGE).rows == [(1,)]
