import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import dp4sql
from benchmarks import page, paper, tpch
from benchmarks.paper import neighbours, studies


@pytest.fixture
def docs(tmp_path, monkeypatch):
    """A copy of the page. The folder `data` stands in at any scale factor."""
    monkeypatch.setattr(tpch, "data", lambda _: tmp_path / "data")
    monkeypatch.setattr(page, "PAGE", shutil.copy(page.PAGE, tmp_path / "benchmarks.md"))
    monkeypatch.setattr(page, "PLOTS", tmp_path / "plots")
    return tmp_path


def test_the_command_rewrites_its_tables_and_draws_the_plots_that_the_page_shows(docs, monkeypatch):
    tpch.generate(docs / "data", 0.01)
    monkeypatch.setattr(paper, "RUNS", 1)
    before = page.PAGE.read_text(encoding="utf-8")
    paper.main()
    after = page.PAGE.read_text(encoding="utf-8")
    assert after != before
    assert "| Q16 | 296 | exact | exact | " in after
    assert "| Q3 | `unbounded` | 6 | " in after
    assert "| Q13 | `customer_unbounded` | 83 | " in after
    plots = list(page.PLOTS.iterdir())
    assert len(plots) == 4
    for plot in plots:
        assert f"(plots/{plot.name})" in after
        assert imread(plot)[:, :, 3].all(), "a dark page would show through"


@pytest.mark.parametrize("options", [["--runs", "3"], ["--scale-factor", "0.01"]])
def test_other_settings_only_print(docs, monkeypatch, capsys, options):
    monkeypatch.setattr(paper, "evaluate", lambda *_: {"paper errors": "a table"})
    before = page.PAGE.read_bytes()
    paper.main(options)
    assert capsys.readouterr().out == "a table\n\n"
    assert page.PAGE.read_bytes() == before
    assert not page.PLOTS.exists()


@pytest.mark.parametrize("options", [["--runs", "0"], ["--scale-factor", "nan"]])
def test_bad_settings_are_refused(capsys, options):
    with pytest.raises(SystemExit):
        paper.main(options)
    assert f"{options[0]} must be" in capsys.readouterr().err


def test_databases_that_are_not_neighbours_prove_nothing(tmp_path):
    pair = neighbours.student_leaves()
    shrunk = {**pair.after, "enrollment": pair.after["enrollment"][1:]}
    with pytest.raises(dp4sql.DataError, match="not neighbours"):
        neighbours.tell_apart(tmp_path, replace(pair, after=shrunk), runs=1)


def test_rows_beyond_the_papers_bounds_are_refused(tmp_path, monkeypatch):
    tables = studies.make_tables()
    tables["scholarship"] += [(-n, 1, 1000) for n in range(3)]
    monkeypatch.setattr(studies, "make_tables", lambda: tables)
    with pytest.raises(dp4sql.DataError, match="bounds"):
        studies.on_university(tmp_path / "university", runs=1)


def test_the_bound_on_the_loss_is_clopper_and_pearsons():
    least = 0.005 ** (1 / 250)
    assert neighbours.least_loss(250, 0, 250) == pytest.approx(math.log(least / (1 - least)))
    assert neighbours.least_loss(125, 125, 250) == 0


def test_a_guess_goes_to_the_nearer_answer():
    released = np.array([[[0], [1], [5], [9]], [[4], [6], [10], [20]]])
    trial = neighbours.Trial(None, "p", 1, np.array([[0], [10]]), released)
    assert (trial.distance, trial.share_right) == (10, 0.75)
