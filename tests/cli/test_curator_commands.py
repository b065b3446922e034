import json
import shutil
import sys

import pytest

from dp4sql.analysis import sensitivity
from dp4sql.curator.check import examine
from tests.cli.support import SHOP, write_shop

AUDIT = ("audit", "SELECT COUNT(*) FROM purchase", "--effort", "200")


def test_check_passes_a_sound_set_up_and_makes_no_ledger(cli, shop):
    code, out, err = cli("check")
    assert code == 0
    assert "customers: customer 1, purchase 2" in out
    assert err.startswith("No problems")
    assert not (shop / "dp4sql.ledger").exists()


def test_check_fails_on_errors_only(cli, shop):
    write_shop(shop, customer="id,region\n1,east\n3,south\n")
    warned = cli("check")
    assert (warned.code, warned.err) == (0, "0 errors, 1 warning.\n")
    assert warned.out.startswith("warning: dp4sql.yaml:14: customer.region has 1 value outside")
    write_shop(shop, customer=None)
    code, out, _ = cli("check", "--format", "json")
    assert code == 1
    assert [(f["level"], f["line"]) for f in json.loads(out)["findings"]] == [("error", 10)]


def test_audit_needs_neither_the_data_nor_the_ledger(cli, shop):
    shutil.rmtree(shop / "data")
    code, out, err = cli(*AUDIT)
    assert code == 0
    assert out.splitlines()[2].split() == ["customers", "COUNT(*)", "2", "2", "reached"]
    assert "\r" not in err
    assert [file.name for file in shop.iterdir()] == ["dp4sql.yaml"]


def test_audit_lists_each_bound_of_a_clipped_plan(cli):
    rows = json.loads(cli(*AUDIT, "--clip", "--format", "json").out)
    assert [(row["measurement"], row["bound"], row["verdict"]) for row in rows] == [
        ("COUNT(*): threshold", 1, "reached"),
        ("COUNT(*): clipped", 1, "reached"),
    ]


def test_audit_draws_its_progress_on_a_terminal(cli, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "#] 100%" in cli(*AUDIT).err


def test_audit_saves_the_neighbours_that_break_a_bound(cli, shop, monkeypatch):
    moved = sensitivity._moved
    monkeypatch.setattr(sensitivity, "_moved", lambda *args: min(moved(*args), 1))
    (shop / "dp4sql-audit-1").write_text("mine")
    code, out, err = cli(*AUDIT)
    assert code == 1
    assert out.splitlines()[2].split() == ["customers", "COUNT(*)", "2", "1", "EXCEEDED"]
    assert "dp4sql-audit-2" in err
    assert (shop / "dp4sql-audit-1").read_text() == "mine"
    sizes = []
    for side in ("before", "after"):
        config = write_shop(shop, SHOP.replace("data\n", f"dp4sql-audit-2/{side}\n", 1))
        assert [f for f in examine(config).findings if f.level == "error"] == []
        sizes.append((shop / "dp4sql-audit-2" / side / "purchase.csv").read_text().count("\n"))
    assert abs(sizes[0] - sizes[1]) == 2


def test_the_demo_fits_two_screens_and_leaves_nothing(cli, shop, monkeypatch):
    (scratch := shop / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    code, out, err = cli("demo")
    assert (code, err) == (0, "")
    for part in ("Exact and free", " ± ", "unbounded", "error: ", "remaining"):
        assert part in out
    assert len(out.splitlines()) <= 50
    assert max(map(len, out.splitlines())) <= 90
    assert list(scratch.iterdir()) == []


def test_the_demos_next_steps_work(cli, shop, monkeypatch):
    out = cli("demo", "new/folder").out
    assert "cd new/folder" in out
    monkeypatch.chdir(shop / "new/folder")
    assert cli("query", "-", stdin=(shop / "new/folder/queries/q3.sql").read_bytes()).code == 0
    code, out, err = cli("check")
    assert (code, err, out.count("promises little")) == (0, "0 errors, 2 warnings.\n", 2)


@pytest.mark.parametrize("name", ["dp4sql.yaml", "data", "bounded.ledger"])
def test_the_demo_overwrites_nothing(cli, shop, name):
    (folder := shop / "taken").mkdir()
    (folder / name).write_text("mine")
    code, _, err = cli("demo", "taken")
    assert code == 1
    assert "overwrites nothing" in err
    assert [(file.name, file.read_text()) for file in folder.iterdir()] == [(name, "mine")]
