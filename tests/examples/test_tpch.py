import shutil

import duckdb
import pytest
from ruamel.yaml import YAML

import dp4sql
from dp4sql.curator.check import examine
from tests.examples.support import PATH, ROOT, code_blocks, copy_example, run_shell

CONFIGS = ["dp4sql.yaml", "flexible.yaml", "unbounded.yaml"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    if not shutil.which("tpchgen-cli", path=PATH):
        pytest.skip("tpchgen-cli is not installed")
    folder = copy_example("tpch", tmp_path_factory.mktemp("examples"))
    script = code_blocks(folder / "README.md", "sh")
    assert "--scale-factor 1 " in script
    run_shell(script.replace("--scale-factor 1 ", "--scale-factor 0.01 "), folder)
    return folder


@pytest.mark.parametrize("config", CONFIGS)
def test_the_schema_and_the_labels_are_the_papers(config):
    ours = YAML(typ="safe").load(ROOT / "examples/tpch" / config)
    papers = YAML(typ="safe").load(ROOT / "tests/cases/tpch.yaml")
    assert ours["tables"] == papers["tables"]
    for name, policy in ours["policies"].items():
        assert policy["labels"] == papers["policies"][name]["labels"]


@pytest.mark.parametrize("config", CONFIGS)
def test_the_data_obeys_the_file(folder, config):
    assert all("promises little" in f.reason for f in examine(folder / config).findings)


@pytest.mark.parametrize("query", ["items_by_status", "air_freight"])
def test_the_answers_are_near_the_truth(folder, query):
    sql = (folder / "queries" / f"{query}.sql").read_text()
    with duckdb.connect() as engine:
        for table in ("orders", "lineitem"):
            engine.read_parquet(str(folder / "data" / f"{table}.parquet")).create_view(table)
        truth = engine.execute(sql).fetchall()
    with dp4sql.connect(folder / "dp4sql.yaml") as db:
        result = db.query(sql, epsilon=40)
    at = result.columns.index("items")
    counts = {row[:at]: row[at] for row in result.rows}
    # Over 30 times the scale of the noise.
    assert [counts[row[:at]] for row in truth] == pytest.approx([row[at] for row in truth], abs=300)
