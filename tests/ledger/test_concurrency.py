import itertools
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from fractions import Fraction

import pytest

from dp4sql.errors import BudgetError
from dp4sql.ledger.backup import back_up
from dp4sql.ledger.ledger import Analyst
from tests.ledger.support import costs, days, kill_at, open_ledger, pay, policy, spent, timed

REFUSED = 3


def exit_codes(fork, work, count):
    processes = [fork.Process(target=work) for _ in range(count)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    return sorted(process.exitcode for process in processes)


def test_24_processes_race_to_create_and_spend_a_budget_of_10(path, fork):
    start = fork.Barrier(24)

    def race():
        start.wait()
        try:
            pay(open_ledger(path), a=1)
        except BudgetError:
            sys.exit(REFUSED)

    assert exit_codes(fork, race, 24) == [0] * 10 + [REFUSED] * 14
    assert (spent(open_ledger(path)), len(open_ledger(path).history())) == ({"a": 10}, 10)
    open_ledger(path).close()
    assert list(path.parent.iterdir()) == [path]


def test_processes_race_for_days_and_for_all_days(path, fork):
    wanted = [days("2026-03-01"), days("2026-03-01..2026-03-02"), days("2026-03-02.."), None] * 6
    start, turns, ann = fork.Barrier(len(wanted)), fork.Value("i"), Analyst("ann", Fraction(7))

    def race():
        with turns.get_lock():
            on, turns.value = wanted[turns.value], turns.value + 1
        start.wait()
        try:
            pay(open_ledger(path, timed("a")), ann, on, a=1)
        except BudgetError:
            sys.exit(REFUSED)

    codes, ledger = exit_codes(fork, race, len(wanted)), open_ledger(path, timed("a"))
    charged = [entry.periods["a"].days for entry in ledger.history()]
    assert codes == [0] * len(charged) + [REFUSED] * (len(wanted) - len(charged))
    for day in ("2026-02-28", "2026-03-01", "2026-03-02", "2026-03-03"):
        count = sum(date.fromisoformat(day) in each for each in charged)
        assert spent(ledger, on=days(day)) == spent(ledger, ann, days(day)) == {"a": count}
    assert spent(ledger) == {"a": 7}


def test_threads_share_ledgers(path):
    ledgers = [open_ledger(path), open_ledger(path)]

    def attempt(n):
        try:
            return pay(ledgers[n % 2], a="1/4")
        except BudgetError:
            return 0

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(attempt, range(60))) == [0] * 20 + list(range(1, 41))


@pytest.mark.parametrize("own", [policy("a"), timed("a")], ids=["in all", "by day"])
def test_a_kill_at_any_step_leaves_a_whole_charge_or_none(tmp_path, fork, own):
    on, ann = days("2026-03-01"), own.period and Analyst("ann", Fraction(3))

    def work(path, step, released):
        kill_at(step)
        ledger = open_ledger(path, own)
        # More than SQLite's cache holds, so that a kill finds uncommitted pages in the file.
        entry = ledger.charge("x" * 3_000_000, None, costs(a=1), ann, days={"a": on})
        released.value = 1
        ledger.store_answer(entry, "{}")

    outcomes = set()
    for step in itertools.count():
        path, released = tmp_path / f"{step}.ledger", fork.RawValue("b")
        victim = fork.Process(target=work, args=(path, step, released))
        victim.start()
        victim.join()
        ledger = open_ledger(path, own)
        assert spent(ledger) == spent(ledger, on=on) == spent(ledger, ann, on)
        assert spent(ledger)["a"] == len(ledger.history()) >= released.value
        outcomes.add((len(ledger.history()), released.value))
        path.unlink()
        if victim.exitcode != -signal.SIGKILL:
            break
    assert victim.exitcode == 0
    assert outcomes == {(0, 0), (1, 0), (1, 1)}


def test_forked_workers_share_a_ledger_that_was_open_before(path, fork):
    ledger, ann = open_ledger(path), Analyst("ann", Fraction(3))

    def work():
        try:
            pay(ledger, ann, a=1)
        except BudgetError:
            sys.exit(REFUSED)

    assert exit_codes(fork, work, 8) == [0] * 3 + [REFUSED] * 5
    assert spent(ledger) == spent(ledger, ann) == {"a": 3}


def test_backups_taken_during_charges_are_whole(path, tmp_path):
    ledger = open_ledger(path)
    with ThreadPoolExecutor(1) as pool:
        charging = pool.submit(lambda: [pay(ledger, a="0.1") for _ in range(40)])
        counts = [back_up(path, tmp_path / f"{n}.copy") for n in range(5)]
        charging.result()
    for n, count in enumerate(counts):
        copy = open_ledger(tmp_path / f"{n}.copy")
        assert spent(copy)["a"] * 10 == len(copy.history()) == count
