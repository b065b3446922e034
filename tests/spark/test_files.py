"""Partitioned folders, lakes, and `init` on a catalogue."""

import pytest

import dp4sql
from dp4sql.config.loader import load_config
from dp4sql.curator.check import examine
from dp4sql.curator.init.steps import write_draft
from tests.engines.support import HUGE
from tests.files.test_forms import put
from tests.spark.test_source import CATALOGUE, connect, write

pytestmark = pytest.mark.spark


def save(path, ids=(1,)):
    path.parent.mkdir(parents=True, exist_ok=True)
    write(path, list(ids))


def test_partition_values_are_read_as_their_declared_types(spark, tmp_path):
    folder = tmp_path / "env=prod"
    for id, code in enumerate(["007", "12E3", "__HIVE_DEFAULT_PARTITION__"]):
        save(folder / f"person/code={code}/at=2024-01-31 12%3A00%3A00/n=0{id}/0.parquet", [id])
    columns = {"code": {"type": "text", "nullable": True}, "at": "timestamp", "n": "integer"}
    with connect(spark, tmp_path, folder, columns=columns, label="public") as db:
        rows = db.query('SELECT id, code, HOUR("at"), n FROM person ORDER BY id').rows
    assert rows == [(0, "007", 12, 0), (1, "12E3", 12, 1), (2, None, 12, 2)]


@pytest.mark.parametrize(
    ("mark", "file", "source", "lake"),
    [
        ("t/_delta_log/0.json", "t/0.parquet", "t", "Delta"),
        ("t/_delta_log/0.json", "t/a=1/0.parquet", "t/a=1/0.parquet", "Delta"),
        ("t/a=1/b=2/_delta_log/0.json", "t/a=1/b=2/0.parquet", "t", "Delta"),
        ("t/metadata/v1.metadata.json", "t/data/0.parquet", "t", "Iceberg"),
        ("t/metadata/v1.metadata.json", "t/data/0.parquet", "t/data", "Iceberg"),
    ],
)
def test_a_lake_is_refused(spark, tmp_path, mark, file, source, lake):
    put(tmp_path / mark, b"{}")
    save(tmp_path / file)
    with (
        connect(spark, tmp_path, CATALOGUE, (tmp_path / source).as_uri().replace("%3D", "=")) as db,
        pytest.raises(dp4sql.DataError, match=lake),
    ):
        db.query("SELECT COUNT(*) FROM person")


def test_init_drafts_a_catalogue(spark, tmp_path):
    put(tmp_path / "lake/_delta_log/0.json", b"{}")
    save(tmp_path / "lake/0.parquet")
    sql, master = spark.session.sql, spark.session.conf.get("spark.master")
    sql(f"CREATE SCHEMA shop LOCATION '{tmp_path}/shop'")
    try:
        sql("CREATE TABLE shop.customer USING parquet AS SELECT id, MAP('a', 1) m FROM RANGE(3)")
        sql(
            "CREATE TABLE shop.sale USING parquet AS SELECT id, id % 3 AS customer_id, "
            "1.25BD AS price, TIMESTAMP_NTZ'2024-01-31 12:00:00' AS made FROM RANGE(6)"
        )
        sql("CREATE VIEW shop.recent AS SELECT * FROM shop.sale")
        sql(f"CREATE TABLE shop.old USING parquet LOCATION '{tmp_path}/lake'")
        url = master if master.startswith("spark://") else f"spark://{master}"
        draft = write_draft(url, ["customer"], config := tmp_path / "dp4sql.yaml", True).draft
        assert "Delta" in draft.tables["old"].problem
        assert "view" in draft.tables["recent"].problem
        sale = load_config(config).model.tables["sale"]
        assert [c.kind for c in sale.columns.values()][2:] == ["decimal", "timestamp"]
        assert sale.foreign_keys[0].references == "customer"
        assert [f for f in examine(config).findings if f.level == "error"] == []
        config.write_text(config.read_text().replace("budget: 10 ", f"budget: {HUGE} "))
        with dp4sql.connect(config) as db:
            assert db.query("SELECT COUNT(*) FROM sale", HUGE).rows == [(6,)]
    finally:
        sql("DROP SCHEMA shop CASCADE")
