import pytest
from ruamel.yaml import YAML

import dp4sql
from dp4sql.config.loader import load_config
from dp4sql.curator.check import examine
from dp4sql.curator.university import example_files
from dp4sql.curator.university.rows import make_tables
from tests.examples.support import ROOT, code_blocks, copy_example, run_shell

PAPER = YAML(typ="safe").load(ROOT / "tests/cases/paper.yaml")["university"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = copy_example("university", tmp_path_factory.mktemp("examples"))
    run_shell(code_blocks(folder / "README.md", "sh"), folder)
    return folder


@pytest.mark.parametrize(("name", "text"), example_files().items(), ids=example_files())
def test_the_example_is_what_the_demo_writes(name, text):
    assert (ROOT / "examples/university" / name).read_text(encoding="utf-8") == text


def test_the_schema_is_the_papers(folder):
    ours, papers = (
        [(t.name, t.columns, t.primary_key, t.foreign_keys) for t in config.model.tables.values()]
        for config in map(
            load_config, [folder / "dp4sql.yaml", ROOT / "tests/cases/university.yaml"]
        )
    )
    assert ours == papers


def test_the_data_is_always_the_same_and_obeys_the_file(folder):
    assert make_tables() == make_tables()
    assert len(make_tables()["student"]) == 2_000
    assert all("promises little" in f.reason for f in examine(folder / "dp4sql.yaml").findings)


@pytest.mark.parametrize("config", ["dp4sql", "flexible", "unbounded", "bounded"])
def test_the_four_queries_run(folder, config):
    with dp4sql.connect(folder / f"{config}.yaml") as db:
        results = [db.query(file.read_text()) for file in sorted(folder.glob("queries/*.sql"))]
        assert all(db.query(case["sql"]).rows for case in PAPER.values())
    assert [len(result.rows) for result in results[:3]] == [2_000, 5, 1]
    is_flexible = config in ("dp4sql", "flexible")
    assert [any(r.noisy) for r in results] == [True, not is_flexible, True, not is_flexible]


def test_a_pair_of_a_student_and_a_teacher_has_half_a_students_rows(folder):
    assert not [f for f in examine(folder / "pair.yaml").findings if f.level == "error"]
    with dp4sql.connect(folder / "pair.yaml") as db:
        (total,) = db.explain("SELECT SUM(grade) FROM enrollment").to_dict()["measurements"]
        assert total["sensitivity"] == {"pair": 300}
        assert db.query("SELECT COUNT(*) FROM enrollment").cost == {"pair": 0}


@pytest.mark.parametrize("config", ["flexible", "unbounded", "bounded", "pair"])
def test_a_student_policy_alone_does_not_publish_salaries(folder, config):
    with dp4sql.connect(folder / f"{config}.yaml") as db, pytest.raises(dp4sql.QueryError):
        db.explain("SELECT AVG(salary) FROM faculty")
