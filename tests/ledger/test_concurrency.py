import itertools
import multiprocessing
import os
import signal
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

from dp4sql.errors import BudgetError
from tests.ledger.support import open_ledger, pay, spent

REFUSED = 3


@pytest.fixture
def fork():
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs fork")
    return multiprocessing.get_context("fork")


def test_24_processes_race_to_create_and_spend_a_budget_of_10(path, fork):
    start = fork.Barrier(24)

    def race():
        start.wait()
        try:
            pay(open_ledger(path), a=1)
        except BudgetError:
            sys.exit(REFUSED)

    racers = [fork.Process(target=race) for _ in range(24)]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    assert sorted(racer.exitcode for racer in racers) == [0] * 10 + [REFUSED] * 14
    assert (spent(open_ledger(path)), len(open_ledger(path).history())) == ({"a": 10}, 10)
    assert list(path.parent.iterdir()) == [path]


def test_threads_share_ledgers(path):
    ledgers = [open_ledger(path), open_ledger(path)]

    def attempt(n):
        try:
            return pay(ledgers[n % 2], a="1/4")
        except BudgetError:
            return 0

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(attempt, range(60))) == [0] * 20 + list(range(1, 41))


def kill_at(step):
    """SIGKILL this process at its `step`th return from a call that can touch the disk."""
    steps = itertools.count()

    def watch(_frame, event, function):
        if event != "c_return":
            return
        is_sql = isinstance(getattr(function, "__self__", None), sqlite3.Connection)
        if (is_sql or function in (os.open, os.fsync, os.link, os.unlink)) and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(watch)


def test_a_kill_at_any_step_leaves_a_whole_charge_or_none(tmp_path, fork):
    def work(path, step, released):
        kill_at(step)
        ledger = open_ledger(path)
        # More than SQLite's cache holds, so that a kill finds uncommitted pages in the file.
        entry = ledger.charge("x" * 3_000_000, None, {"a": Fraction(1)})
        released.value = 1
        ledger.store_answer(entry, "{}")

    outcomes = set()
    for step in itertools.count():
        path, released = tmp_path / f"{step}.ledger", fork.RawValue("b")
        victim = fork.Process(target=work, args=(path, step, released))
        victim.start()
        victim.join()
        ledger = open_ledger(path)
        assert spent(ledger)["a"] == len(ledger.history()) >= released.value
        outcomes.add((len(ledger.history()), released.value))
        path.unlink()
        if victim.exitcode != -signal.SIGKILL:
            break
    assert victim.exitcode == 0
    assert outcomes == {(0, 0), (1, 0), (1, 1)}
