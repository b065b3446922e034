"""Where tables are found, when they are verified, and what a failure shows."""

import json
import logging
import os
import time
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dp4sql
from dp4sql.engines.spark.session import Session
from dp4sql.engines.spark.source import SparkSnapshot, SparkSource
from tests.engines.support import HUGE, after_verifying, everything_said, policy, spent
from tests.suite.support import connect_to

pytestmark = pytest.mark.spark
CATALOGUE = "spark://unused"
JOIN = "SELECT COUNT(*) FROM person a JOIN person b USING (id)"


def connect(spark, folder, database, source=None, columns=None, label="delete"):
    person = {"primary_key": "id", "columns": {"id": "integer", **(columns or {})}}
    tables = {
        "person": person | ({"source": source} if source else {}),
        "nobody": {"primary_key": "id", "columns": {"id": "integer"}},
    }
    entity = "person" if label == "delete" else "nobody"
    labels = {entity: "delete", "person": label}
    text = json.dumps({"tables": tables, "policies": {"p": policy(entity, labels)}})
    given = {"spark": spark.session} if spark else {}
    return connect_to({"database": str(database), "connect": given}, folder, text)


def write(path, ids):
    path.parent.mkdir(exist_ok=True)
    pq.write_table(pa.table({"ID": ids}), path)


@pytest.fixture
def surveys(monkeypatch):
    done, survey = [], SparkSnapshot._survey
    monkeypatch.setattr(SparkSnapshot, "_survey", lambda *args: done.append(survey(*args)))
    return done


def test_files_are_verified_once_and_again_when_they_change(spark, tmp_path, surveys):
    folder = tmp_path / "it's [a] ${b}"
    write(folder / "person.parquet", [1, 2])
    (tmp_path / "link").symlink_to(folder)
    before = spark.session.sql("SET").collect(), spark.session.sql("SHOW VIEWS").collect()
    with connect(spark, tmp_path, tmp_path / "link") as db:
        assert [db.query(JOIN, HUGE).rows for _ in range(2)] == [[(2,)]] * 2
        assert len(surveys) == 1
        charged = spent(db)
        write(folder / "person.parquet", [1, 1, 2])
        with pytest.raises(dp4sql.DataError, match="breaks a declaration"):
            db.query(JOIN, HUGE)
        assert spent(db) == charged
    assert (spark.session.sql("SET").collect(), spark.session.sql("SHOW VIEWS").collect()) == before


def test_a_snapshot_notices_a_new_file_under_an_odd_path(spark, tmp_path):
    folder = tmp_path / "it's [a] ${b}"
    folder.mkdir()
    write(folder / "person" / "a.parquet", [1])
    with connect(spark, tmp_path, tmp_path) as db:
        table = db._config.model.tables["person"]
    source = SparkSource(str(folder), {}, 300, spark.session)
    with source.snapshot() as snapshot:
        assert snapshot.survey(table, ["id"])["id"].nulls == 0
        assert snapshot.is_current()
        write(folder / "person" / "b.parquet", [2])
        assert not snapshot.is_current()
        (folder / "person" / "b.parquet").unlink()
        assert not (snapshot.is_current() or snapshot.resume())
    source.close()


def test_a_catalogue_table_is_listed_afresh(spark, tmp_path, surveys):
    write(tmp_path / "files" / "a.parquet", [1, 2])
    spark.session.sql("CREATE SCHEMA Staff")
    spark.session.sql(f"CREATE TABLE Staff.People USING parquet LOCATION '{tmp_path}/files'")
    with connect(spark, tmp_path, CATALOGUE, "spark_catalog.`Staff`.People") as db:
        assert [db.query(JOIN, HUGE).rows for _ in range(2)] == [[(2,)]] * 2
        assert len(surveys) == 1
        write(tmp_path / "files" / "b.parquet", [2])
        with pytest.raises(dp4sql.DataError, match="breaks a declaration"):
            db.query(JOIN, HUGE)


def test_a_view_is_verified_for_every_query(spark, tmp_path, surveys):
    spark.session.sql("CREATE TEMPORARY VIEW three AS SELECT id FROM RANGE(3)")
    with connect(spark, tmp_path, CATALOGUE, "three") as db:
        assert [db.query(JOIN, HUGE).rows for _ in range(2)] == [[(3,)]] * 2
    assert len(surveys) == 2


@pytest.mark.parametrize("name", ["lasting", "of_frame"])
def test_a_view_of_the_clock_is_never_stale(spark, tmp_path, surveys, name):
    """It lies over files, whose version must not stand for it."""
    write(tmp_path / "a.parquet", [1])
    clock, file = "UNIX_MILLIS(NOW()) AS id", str(tmp_path / "a.parquet")
    if name == "lasting":
        spark.session.sql(f"CREATE VIEW {name} AS SELECT {clock} FROM parquet.`{file}`")
    else:
        spark.session.read.parquet(file).selectExpr(clock).createTempView(name)
    with connect(spark, tmp_path, CATALOGUE, name, label="public") as db:
        for _ in range(2):
            asked = time.time_ns() // 10**6
            ((now, again),) = db.query("SELECT id, (SELECT MAX(id) FROM person) FROM person").rows
            assert now == again >= asked
    assert len(surveys) == 2


def test_a_view_is_answered_from_the_rows_that_were_verified(spark, tmp_path, monkeypatch):
    def held():
        kept = spark.session.sparkContext._jsc.getPersistentRDDs()
        return len(kept), spark.session.sql("SHOW VIEWS").collect()

    define = "CREATE OR REPLACE TEMPORARY VIEW moving AS SELECT id % 2 AS id FROM RANGE({})".format
    spark.session.sql(define(2))
    before = held()
    after_verifying(monkeypatch, lambda: spark.session.sql(define(100)))
    with connect(spark, tmp_path, CATALOGUE, "moving") as db:
        assert db.query(JOIN, HUGE).rows == [(2,)]
        with pytest.raises(dp4sql.DataError, match="breaks a declaration"):
            db.query(JOIN, HUGE)
        assert held() == before


def test_a_column_that_fails_or_is_absent_stops_only_its_own_queries(spark, tmp_path):
    spark.session.sql(
        "CREATE TEMPORARY VIEW faulty AS "
        "SELECT id, IF(id = 1, RAISE_ERROR('secret'), 5) AS x FROM RANGE(2)"
    )
    columns = dict.fromkeys("xy", "integer")
    with connect(spark, tmp_path, CATALOGUE, "faulty", columns, "public") as db:
        assert db.query("SELECT id FROM person").rows == [(0,), (1,)]
        with pytest.raises(dp4sql.DataError, match="cannot read person") as raised:
            db.query("SELECT x FROM person WHERE id = 0")
    assert "secret" not in everything_said(raised.value)


def test_stored_types_become_the_declared_ones(spark, tmp_path, odd_settings):
    spark.session.sql(
        "CREATE TEMPORARY VIEW mixed AS SELECT '7' AS id, 0.1F AS f, 1.005BD AS price, "
        "COLLATE('A', 'UTF8_LCASE') AS s, TIMESTAMP_LTZ'2018-11-04 00:30:00Z' AS t"
    )
    columns = {"f": "float", "price": {"type": "decimal", "scale": 2}, "s": "text"}
    with connect(spark, tmp_path, CATALOGUE, "mixed", columns | {"t": "timestamp"}, "public") as db:
        assert db.query("SELECT id, f, price, s = 'a', t FROM person").rows == [
            (7, 0.1, Decimal("1.01"), False, datetime(2018, 11, 4, 0, 30))
        ]


@pytest.mark.parametrize("source", [None, "no.such", "/no/such.parquet"])
def test_a_missing_table_is_named(spark, tmp_path, source):
    with (
        connect(spark, tmp_path, CATALOGUE, source) as db,
        pytest.raises(dp4sql.DataError, match="no table or Parquet for person"),
    ):
        db.query(JOIN)


def test_a_damaged_file_is_not_quoted(spark, tmp_path):
    (tmp_path / "person.parquet").write_text("secret secret secret")
    with connect(spark, tmp_path, tmp_path) as db, pytest.raises(dp4sql.DataError) as raised:
        db.query(JOIN)

    assert "cannot read person" in str(raised.value)
    assert os.fspath(tmp_path) not in everything_said(raised.value)


def test_a_failure_reaches_the_curators_log_alone(spark, caplog, monkeypatch):
    session, printed = Session("", 300, spark.session), []
    session.fetch("SELECT 1")
    monkeypatch.setattr(logging.getLogger("SQLQueryContextLogger"), "callHandlers", printed.append)
    with caplog.at_level("INFO", "dp4sql.curator"), pytest.raises(dp4sql.EngineError) as raised:
        session.fetch("SELECT CAST('secret' || id AS INT) FROM RANGE(1)")

    assert "secret0" in caplog.text
    assert "secret" not in everything_said(raised.value)
    assert printed == []


def test_a_timeout_cancels_the_statement(spark):
    session = Session(f"spark://{spark.session.conf.get('spark.master')}", 3)
    with pytest.raises(dp4sql.EngineError, match="timeout"):
        session.fetch(f"SELECT MAX(HASH(id)) FROM RANGE(0, {10**15}, 1, 4)")
    session.close()

    # The endless statement took every core, so this is answered only once it has stopped.
    assert Session("", 60, spark.session).fetch("SELECT COUNT(*) FROM RANGE(3)") == [(3,)]


def test_a_url_does_not_take_over_a_session_on_another_master(spark, tmp_path):
    with (
        connect(None, tmp_path, "spark://local[3]") as db,
        pytest.raises(dp4sql.ConfigError, match="spark=session"),
    ):
        db.query(JOIN)
