"""Races, kills and faults along the release path. No answer gets out unpaid."""

import json
import signal
import subprocess
import sys

import pytest

import dp4sql
from dp4sql import DataError, EngineError
from dp4sql.engines.embedded.session import Session
from dp4sql.ledger.ledger import Ledger
from dp4sql.release import path as release_path
from dp4sql.release import reading
from tests.engines.support import everything_said, spent, store
from tests.release import shop
from tests.release.processes import COUNT, STEPS


def in_fresh_process(*arguments):
    """The workers are forked from it: forking pytest would copy DuckDB's threads' locks."""
    command = [sys.executable, "-m", "tests.release.processes", *map(str, arguments)]
    root = __file__.rsplit("tests", 1)[0]
    return json.loads(subprocess.run(command, cwd=root, check=True, capture_output=True).stdout)


def test_24_processes_on_a_budget_for_10_get_10_answers(tmp_path):
    path = shop.make(tmp_path, p=shop.presence(budget=10))
    assert sorted(in_fresh_process("race", path)) == ["answer"] * 10 + ["refusal"] * 14
    with dp4sql.connect(path) as db:
        assert spent(db) == {"p": 10}
        assert [entry["answered"] for entry in db.history()] == [True] * 10


def test_a_kill_at_any_step_leaves_no_answer_unpaid(tmp_path):
    outcomes = in_fresh_process("kill", shop.make(tmp_path))
    points = [f"{when} {step}" for step in STEPS for when in ("before", "after")]
    charged, stored = points.index("after charge"), points.index("after store_answer")
    assert outcomes == {
        point: {"exit": -signal.SIGKILL, "spent": n >= charged, "answers": n >= stored}
        for n, point in enumerate(points)
    }


def test_a_kill_between_the_charges_of_within_leaves_no_answer_unpaid(tmp_path):
    outcomes = in_fresh_process("kill_after_trial", shop.make(tmp_path, 400))
    assert [(o["exit"], o["spent"] > 0.25, o["answers"]) for o in outcomes.values()] == [
        (-signal.SIGKILL, n >= 1, n >= 3) for n in range(4)
    ]
    assert outcomes["before raise_charge"]["spent"] == 0.25


def after(monkeypatch, owner, name, action):
    original = getattr(owner, name)

    def followed(*args, **settings):
        result = original(*args, **settings)
        action()
        return result

    monkeypatch.setattr(owner, name, followed)


def test_an_engine_failure_is_not_refunded_and_says_nothing(tmp_path, monkeypatch):
    attempt = Session.attempt

    def break_engine():
        monkeypatch.setattr(Session, "attempt", lambda s, _: attempt(s, "SELECT error('secret')"))

    with dp4sql.connect(shop.make(tmp_path)) as db:
        after(monkeypatch, Ledger, "charge", break_engine)
        with pytest.raises(EngineError) as caught:
            db.query(COUNT)
        monkeypatch.undo()
        assert "secret" not in everything_said(caught.value)
        assert spent(db) == {"presence": 1}
        with pytest.raises(dp4sql.QueryError, match="has no answer"):
            db.recall(1)
        assert db.query(COUNT).id == 2


@pytest.mark.parametrize(
    ("owner", "step", "error", "cost"),
    [
        (reading, "verify", DataError, 0),
        (Ledger, "charge", EngineError, 1),
        (release_path, "execute", EngineError, 1),
    ],
)
def test_data_that_changes_midway_releases_nothing(tmp_path, monkeypatch, owner, step, error, cost):
    with dp4sql.connect(shop.make(tmp_path)) as db:
        after(monkeypatch, owner, step, lambda: store(tmp_path, shop.script(5), "parquet"))
        with pytest.raises(error, match="the data changed"):
            db.query(COUNT)
        assert spent(db) == {"presence": cost}
        assert not any(entry["answered"] for entry in db.history())
        monkeypatch.undo()
        assert db.query(COUNT, 1000).rows == [(100,)]


def test_data_that_is_swapped_back_is_verified_for_itself(tmp_path, monkeypatch):
    config, data, aside = shop.make(tmp_path), tmp_path / "data", tmp_path / "aside"
    with dp4sql.connect(config) as db:
        shop_count = db.query(COUNT, 1000).rows
    valid = data.rename(tmp_path / "valid")
    store(tmp_path, shop.script(3) + "; UPDATE purchase SET customer = 0", "parquet")

    def swap_once():
        if not aside.exists():
            data.rename(aside)
            valid.rename(data)

    with dp4sql.connect(config) as db:
        db.query("SELECT COUNT(*) FROM store")
        after(monkeypatch, db._source._latest, "survey", swap_once)
        assert db.query(COUNT, 1000).rows == shop_count, "it starts afresh on the valid files"
        monkeypatch.undo()
        data.rename(valid)
        aside.rename(data)
        with pytest.raises(DataError, match="breaks a declaration"):
            db.query(COUNT)


def test_ctrl_c_in_the_engine_is_a_keyboard_interrupt():
    class Interrupted:
        def execute(self, sql):
            raise RuntimeError("Query interrupted")

        def interrupt(self):
            pass

    session = Session()
    session._connection = Interrupted()
    with pytest.raises(KeyboardInterrupt):
        session.fetch("SELECT 1")
