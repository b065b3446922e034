"""Ledgers, analysts' files and policy files, as earlier commits wrote them, open whole."""

import json
import shlex
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest
from ruamel.yaml import YAML

import dp4sql
from dp4sql.access.analysts import Analysts
from dp4sql.cli.main import main
from dp4sql.config.loader import load_config
from dp4sql.ledger.ledger import Ledger
from tests.access.support import accepts
from tests.ledger.support import days, layout, open_ledger, pay, spent, timed
from tests.released.support import COMMITS, PASSWORD, restore

SHOP = "shop/dp4sql.yaml"


@pytest.fixture(params=COMMITS)
def commit(request, tmp_path, monkeypatch):
    restore(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    assert layout("shop/dp4sql.ledger")[0] == (1 + COMMITS.index(request.param),)
    return request.param


def without_new_keys(now, then):
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: without_new_keys(now[key], then[key]) for key in now if key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(without_new_keys, now, then))
    return now


def test_commands_report_what_they_did_then(commit, capsys, caplog):
    for command, then in json.loads(Path("reported.json").read_text(encoding="utf-8")).items():
        assert main([*shlex.split(command), "--format", "json"]) == 0, command
        out, err = capsys.readouterr()
        assert without_new_keys(json.loads(out), then) == then, command
        assert "takes over" not in err + caplog.text, "a policy was taken for an edited one"


def test_no_table_column_or_label_is_lost(commit):
    paths = list(Path().glob("*/*.yaml"))
    assert len(paths) >= 10
    for path in paths:
        written, model = YAML().load(path), load_config(path).model
        assert {name: list(table.columns) for name, table in model.tables.items()} == {
            name: list(table["columns"]) for name, table in written["tables"].items()
        }
        assert {name: set(policy.labels) for name, policy in model.policies.items()} == {
            name: set(policy["labels"]) for name, policy in written["policies"].items()
        }


def test_an_upgraded_ledger_is_like_a_new_one_and_takes_charges(commit):
    with dp4sql.connect(SHOP) as db:
        before, entries = db.budget()["customers"]["spent"], db.history()
        again = db.query(entries[1]["sql"], reuse=True)
        # The first release kept no fingerprints.
        assert again.reused == (commit != COMMITS[0])
        db.query("SELECT COUNT(*) FROM customer", 0.5)
        assert db.budget()["customers"]["spent"] == before + 0.5 + (not again.reused)
    open_ledger(Path("new")).close()
    assert layout("shop/dp4sql.ledger") == layout("new")


@pytest.mark.parametrize("commit", COMMITS[1:], indirect=True)
def test_analysts_keep_their_passwords_and_spending_in_every_period(commit):
    config = load_config(SHOP)
    ann, verifier = Analysts(config.analysts).existing("ann")
    assert accepts(verifier, PASSWORD)
    policy = replace(config.model.policies["customers"], period=timed("a").period)
    with closing(Ledger(config.ledger, {"customers": policy})) as ledger:
        pay(ledger, ann, days("2026-03-01"), customers=1)
        assert [spent(ledger, ann, days(day)) for day in ("2026-03-01", "2026-03-02")] == [
            {"customers": 2},
            {"customers": 1},
        ]
        assert spent(ledger, on=days("2026-03-02")) == {"customers": Fraction("4.3")}
