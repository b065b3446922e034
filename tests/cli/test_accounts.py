"""`analyst` and `backup`, and how budgets in other units are shown."""

import json
import stat
from contextlib import closing
from fractions import Fraction

import pytest

from dp4sql.access.analysts import Analysts
from dp4sql.config.loader import load_config
from dp4sql.ledger.ledger import Ledger
from dp4sql.model.policy import Cost
from tests.access.support import accepts, login
from tests.cli.support import SHOP, write_shop

COUNT = "SELECT COUNT(*) FROM purchase"


def add(cli, name, budget="2", password=b"pencil\n"):
    return cli("analyst", "add", name, "--budget", budget, "--password-stdin", stdin=password)


def charge(name, amount, delta=0):
    config, analyst = load_config("dp4sql.yaml"), name and login(name).analyst
    with closing(Ledger(config.ledger, config.model.policies)) as ledger:
        ledger.charge(COUNT, None, {"customers": Cost(Fraction(amount), Fraction(delta))}, analyst)


def cells(table):
    return [line.split() for line in table.splitlines()[2:]]


def test_removing_and_adding_a_name_resets_nothing(cli):
    assert "no analysts yet" in cli("analyst", "list").err
    assert cells(add(cli, "ann").out) == [["ann", "customers", "2", "0", "2", "2"]]
    charge("ann", "1.5")
    assert cli("analyst", "remove", "ann").code == 0
    assert cells(add(cli, "ANN").out) == [["ANN", "customers", "2", "1.5", "0.5", "0"]]
    assert cli("analyst", "set", "ann", "--budget", "0").code == 0
    assert json.loads(cli("analyst", "list", "--format", "json").out) == {
        "ANN": {"customers": {"total": 0, "spent": 1.5, "remaining": 0, "queries_left": 0}}
    }


@pytest.mark.parametrize(
    "piped", [b" p\xc3\xa9 ", b" p\xc3\xa9 \n", b"\xef\xbb\xbf p\xc3\xa9 \r\n"]
)
def test_a_piped_password_loses_only_its_line_ending(cli, piped):
    add(cli, "ann")
    assert cli("analyst", "set", "ann", "--password-stdin", stdin=piped).code == 0
    assert accepts(login("ann").verifier, " pé ")


@pytest.mark.parametrize(
    ("argv", "stdin", "code", "message"),
    [
        ("add bo --budget 1", b"secret", 2, "--password-stdin"),
        ("add bo --budget 1 --password-stdin", b"\n", 1, "password is empty"),
        ("add bo --budget 1 --password-stdin", b"secret\nmore\n", 1, "not one line"),
        ("add bo --budget 1 --password-stdin", "secret".encode("utf-16"), 1, "UTF-8"),
        ("add bo --budget lots", b"", 2, "--budget must be a positive number"),
        ("add bo", b"", 2, "required: --budget"),
        ("add Ann --budget 1", b"", 1, "exists already"),
        ("add bo --budget 1 --password secret", b"", 2, "--password-stdin"),
        ("set ann --password secret", b"", 2, "--password-stdin"),
        ("set ann --password=secret", b"", 2, "--password-stdin"),
        ("set ann", b"", 2, "nothing to set"),
        ("set bo --budget 1", b"", 1, "no analyst 'bo'"),
        ("remove bo", b"", 1, "no analyst 'bo'"),
        ("", b"", 2, "required: ACTION"),
    ],
)
def test_refusals(cli, argv, stdin, code, message):
    add(cli, "ann")
    outcome = cli("analyst", *argv.split(), stdin=stdin)
    assert (outcome.code, login("bo")) == (code, None)
    assert message in outcome.err
    assert "secret" not in outcome.err


def test_the_analysts_file_can_be_put_elsewhere(cli, shop):
    write_shop(shop, f"analysts: keys/logins.json\n{SHOP}")
    add(cli, "ann")
    assert Analysts(shop / "keys/logins.json").get("ann")


@pytest.mark.parametrize("other", ["dp4sql.ledger", "dp4sql.yaml"])
def test_the_analysts_file_is_none_of_the_others(cli, shop, other):
    write_shop(shop, f"analysts: {other}\n{SHOP}")
    assert "`analysts` names the ledger or" in add(cli, "ann").err


def test_history_shows_who_asked(cli):
    add(cli, "ann")
    charge(None, 1)
    assert "analyst" not in cli("history").out
    charge("ann", 1)
    cli("analyst", "remove", "ann")
    assert [row[3] for row in cells(cli("history").out)] == ["(local)", "ann"]
    (entry,) = json.loads(cli("history", "--analyst", "Ann", "--format", "json").out)
    assert (entry["analyst"], entry["units"]) == ("ann", {"customers": "epsilon"})
    assert "No query has been run by bo" in cli("history", "--analyst", "bo").err


def test_rho_and_delta_are_shown_as_such(cli, shop):
    settings = "budget: {rho: 2}\n    delta: 1e-8\n    delta_budget: 1e-7"
    write_shop(shop, SHOP.replace("budget: 3", settings))
    assert "Cost: customers ρ = 0.5 (1.5 left)." in cli("query", COUNT).err
    charge(None, "0.5", "1e-8")
    _, out, err = cli("budget")
    assert cells(out) == [
        ["customers", "ρ", "2", "1", "1", "2"],
        ["customers", "δ", "1e-7", "1e-8", "9e-8"],
    ]
    assert "amounts to ε = 7.76622 at δ = 1.1e-6." in err
    assert "customers ρ = 0.5 and δ = 1e-8" in cli("history").out
    header, row = cli("budget", "--format", "csv").out.splitlines()
    flat = dict(zip(header.split(","), row.split(","), strict=True))
    assert (flat["unit"], float(flat["delta_remaining"])) == ("rho", 9e-8)


def test_a_backup_is_private_whole_and_overwrites_nothing(cli, shop):
    assert "there is no ledger" in cli("backup", "copy").err
    answer = cli("query", COUNT).out
    assert "with 1 charge." in cli("backup", "copy").err
    assert stat.S_IMODE((shop / "copy").stat().st_mode) == 0o600
    for taken in ("copy", "dp4sql.ledger", "data", "missing/copy"):
        assert f"cannot write {taken}" in cli("backup", taken).err
    (shop / "copy").replace(shop / "dp4sql.ledger")
    assert cli("history", "1").out == answer
    assert not list(shop.glob(".dp4sql-*"))


def test_a_damaged_ledger_is_not_backed_up(cli, shop):
    charge(None, "7/3")
    ledger = shop / "dp4sql.ledger"
    ledger.write_bytes(ledger.read_bytes().replace(b"7/3", b"1/3"))
    assert "checksum" in cli("backup", "copy").err
    assert not (shop / "copy").exists()
