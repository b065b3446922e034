"""What is scanned, and what the catalogue or an earlier snapshot vouches for."""

import pytest

from dp4sql import DataError
from dp4sql.algebra import nodes
from dp4sql.engines.verify import violations
from dp4sql.plan.requirements import all_requirements

PARENT = {"primary_key": "id", "columns": {"id": "integer"}}
CHILD = {"foreign_keys": [{"columns": "p", "references": "parent"}], "columns": {"p": "integer"}}
TABLES = {"parent": PARENT, "child": CHILD}
KEYED = "CREATE TABLE parent (id int PRIMARY KEY, other int UNIQUE);"
LOOSE = "CREATE TABLE parent (id int NOT NULL, other int); CREATE TABLE child (p int NOT NULL);"
LINKED = f"{KEYED} CREATE TABLE child (p int NOT NULL REFERENCES parent);"
ORPHAN = "INSERT INTO child VALUES (9);"
TWINS = "INSERT INTO parent VALUES (1, 1), (1, 2);"


def broken(database, source):
    declared = [r for r in all_requirements(database.model) if r.table != "nobody"]
    with source.snapshot() as snapshot:
        return [v.requirement.check for v in violations(snapshot, database.model.tables, declared)]


@pytest.mark.parametrize(
    "script",
    [
        LINKED,
        "CREATE TABLE parent (id int PRIMARY KEY) PARTITION BY RANGE (id);"
        "CREATE TABLE part PARTITION OF parent DEFAULT;"
        "CREATE TABLE child (p bigint NOT NULL REFERENCES parent)",
    ],
)
def test_enforced_constraints_need_no_scan(database, scans, script):
    database.execute(script)

    assert broken(database, database.source(TABLES)) == []
    assert scans == []


@pytest.mark.parametrize(
    ("script", "check"),
    [
        (f"{LOOSE} {TWINS} CREATE UNIQUE INDEX ON parent (id) WHERE other = 1", "unique"),
        (f"{LOOSE} {TWINS} CREATE UNIQUE INDEX ON parent (id, other)", "unique"),
        (f"{LOOSE} {TWINS} CREATE UNIQUE INDEX ON parent (id, (other + 1))", "unique"),
        (
            f"{LINKED} CREATE TABLE heir () INHERITS (parent); INSERT INTO heir VALUES (1), (1)",
            "unique",
        ),
        (
            f"{KEYED} CREATE TABLE child (p int NOT NULL); {ORPHAN}"
            "ALTER TABLE child ADD FOREIGN KEY (p) REFERENCES parent NOT VALID",
            "references",
        ),
        (
            f"{KEYED} CREATE TABLE child (p int NOT NULL REFERENCES parent (other));"
            f"INSERT INTO parent VALUES (1, 9); {ORPHAN}",
            "references",
        ),
        (f"{LINKED} ALTER TABLE child DISABLE TRIGGER ALL; {ORPHAN}", "references"),
        (
            "CREATE TABLE parent (id text PRIMARY KEY); CREATE TABLE child (p int NOT NULL);"
            "INSERT INTO parent VALUES ('1'), ('01')",
            "unique",
        ),
        (
            "CREATE TABLE parent (id numeric PRIMARY KEY); CREATE TABLE child (p int NOT NULL);"
            "INSERT INTO parent VALUES ('NaN')",
            "not_null",
        ),
    ],
)
def test_a_constraint_that_means_less_is_not_trusted(database, script, check):
    database.execute(script)

    assert broken(database, database.source(TABLES)) == [check]


def test_a_deferrable_key_is_scanned(database, scans):
    database.execute(f"{LOOSE} ALTER TABLE parent ADD PRIMARY KEY (id) DEFERRABLE")

    assert broken(database, database.source({"parent": PARENT})) == []
    assert any("GROUP BY" in sql for sql in scans)


def test_row_level_security_can_hide_a_parent(database):
    database.execute(
        f"{LINKED} INSERT INTO parent VALUES (9); {ORPHAN}"
        "ALTER TABLE parent ENABLE ROW LEVEL SECURITY"
    )
    source = database.source(TABLES, url=database.reader("SELECT ON parent, child"))

    assert broken(database, source) == ["references"]


def test_a_version_is_verified_once(database, scans):
    database.execute(LOOSE)
    source = database.source(TABLES)
    assert broken(database, source) == [] != scans

    scans.clear()
    assert broken(database, source) == [] == scans

    database.execute(ORPHAN)
    assert broken(database, source) == ["references"]


def test_a_view_is_verified_every_time(database, scans):
    database.execute("CREATE VIEW parent AS SELECT EXTRACT(minute FROM now())::int AS id")
    source = database.source({"parent": PARENT})
    assert broken(database, source) == []

    scans.clear()
    assert broken(database, source) == [] != scans


@pytest.mark.parametrize("heirs", ["", "CREATE TABLE first () INHERITS (parent)"])
def test_a_snapshot_does_not_see_later_rows_or_children(database, heirs):
    database.execute(f"{LOOSE} CREATE TABLE late AS SELECT 1 AS id, 1 AS other; {heirs}")
    database.execute("ALTER TABLE late ALTER id SET NOT NULL")
    with database.source(TABLES).snapshot() as snapshot:
        scan = nodes.scan(database.model.tables["parent"])
        assert snapshot.run(scan) == []

        database.execute(f"{TWINS} ALTER TABLE late INHERIT parent")
        assert snapshot.run(scan) == []


@pytest.mark.parametrize("was_read", [False, True])
def test_a_table_that_was_read_cannot_be_truncated(database, was_read):
    database.execute(LOOSE)
    source = database.source(TABLES)
    if was_read:
        broken(database, source)
    with source.snapshot() as snapshot:
        snapshot.survey(database.model.tables["parent"], [])

        with pytest.raises(Exception, match="lock timeout"):
            database.execute("SET lock_timeout = 1; TRUNCATE parent")


@pytest.mark.parametrize(
    "change",
    [
        "TRUNCATE parent",
        "ALTER TABLE parent ALTER id TYPE bigint",
        "ALTER TABLE parent RENAME id TO old; ALTER TABLE parent RENAME other TO id",
        "ALTER TABLE parent RENAME TO old; CREATE TABLE parent (id int, other int)",
        "ALTER TABLE parent DROP other; ALTER TABLE parent ADD other int",
        "ALTER TABLE parent ADD third int",
    ],
)
@pytest.mark.parametrize("was_read", [False, True])
def test_a_change_between_the_snapshot_and_the_lock_is_noticed(database, change, was_read):
    database.execute(LOOSE)
    source = database.source(TABLES)
    if was_read:
        broken(database, source)
    with source.snapshot() as snapshot:
        database.execute(change)
        with pytest.raises(DataError, match="was altered"):
            snapshot.survey(database.model.tables["parent"], [])

    with source.snapshot() as snapshot:
        assert snapshot.run(nodes.scan(database.model.tables["parent"])) == []
