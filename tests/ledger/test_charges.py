import sqlite3
from datetime import UTC, datetime
from fractions import Fraction

import pytest

from dp4sql.errors import BudgetError, ConfigError
from dp4sql.ledger.ledger import Analyst
from tests.ledger.support import costs, open_ledger, pay, policy, spent


def test_ten_tenths_spend_exactly_one(path):
    ledger = open_ledger(path, policy("a", budget=1))
    for _ in range(10):
        pay(ledger, a="0.1")
    balance = open_ledger(path, policy("a", budget=1)).balances()["a"]
    assert (balance.total, balance.spent, balance.remaining) == (1, 1, 0)
    with pytest.raises(BudgetError, match="Have the curator raise"):
        pay(ledger, a="1e-300")


def test_a_refusal_charges_no_policy(path):
    ledger = open_ledger(path, policy("a"), policy("b", hides="pay", budget=1))
    pay(ledger, b="1/3")
    with pytest.raises(
        BudgetError, match=r"policy b ε = 0\.7, and 0\.666666 of its 1 .*\n.*smaller"
    ):
        pay(ledger, a=1, b="0.7")
    assert spent(ledger) == {"a": 0, "b": Fraction(1, 3)}
    assert len(ledger.history()) == 1


def test_require_charges_nothing(path):
    ledger = open_ledger(path)
    ledger.require(costs(a=Fraction(10)))
    with pytest.raises(BudgetError):
        ledger.require(costs(a=Fraction(10**400)))
    assert (spent(ledger), ledger.history()) == ({"a": 0}, [])


def test_a_zero_cost_passes_when_overdrawn(path):
    pay(open_ledger(path), a=8)
    ledger = open_ledger(path, policy("a", budget=5))
    assert pay(ledger, a=0) == 2
    assert (ledger.balances()["a"].spent, ledger.balances()["a"].remaining) == (8, 0)


@pytest.mark.parametrize("cost", [{"a": -1}, {"unknown": 1}])
def test_there_are_no_refunds_or_unknown_policies(path, cost):
    with pytest.raises(ValueError, match="negative, or names an unknown"):
        pay(open_ledger(path), **cost)


def test_fractions_longer_than_python_prints(path):
    ledger, cost = open_ledger(path), Fraction(1, 3**20_000)
    entry = pay(ledger, a=cost)
    assert ledger.entry(entry).cost == costs(a=cost)
    assert spent(ledger)["a"] >= cost


def test_a_total_stays_short_and_is_never_rounded_down(path):
    ledger, paid = open_ledger(path), [Fraction(1, 10**60 + n) for n in range(30)]
    for cost in paid:
        pay(ledger, a=cost)
    total = spent(ledger)["a"]
    assert total.denominator <= 10**500 < sum(paid).denominator
    assert 0 <= total - sum(paid) < Fraction(1, 10**490)


def test_history_and_answers(path):
    ledger, start = open_ledger(path), datetime.now(UTC)
    first = ledger.charge("SELECT 'é\udcff'", "[1]", costs(a=Fraction(1, 3)))
    second, third = pay(ledger, a=1), pay(ledger)
    ledger.store_answer(first, '{"rows": []}')

    ledger = open_ledger(path)
    entry = ledger.entry(first)
    assert (entry.sql, entry.params) == ("SELECT 'é\\udcff'", "[1]")
    assert entry.cost == costs(a="1/3")
    assert start <= entry.time <= datetime.now(UTC)
    assert [e.answered for e in ledger.history()] == [True, False, False]
    assert [e.id for e in ledger.history(2)] == [second, third]
    assert (ledger.history(0), len(ledger.history(10**30))) == ([], 3)
    assert (ledger.answer(first), ledger.answer(second)) == ('{"rows": []}', None)
    for missing in (0, 4, 10**30):
        assert (ledger.entry(missing), ledger.answer(missing)) == (None, None)


def test_an_answer_is_stored_once_and_only_for_a_charge(path):
    ledger = open_ledger(path)
    entry = pay(ledger, a=1)
    ledger.store_answer(entry, "1")
    for target in (entry, entry + 1):
        with pytest.raises(ValueError, match="does not exist, or has its answer"):
            ledger.store_answer(target, "2")
    assert ledger.answer(entry) == "1"


def test_a_closed_ledger_refuses(path):
    ledger = open_ledger(path)
    ledger.close()
    ledger.close()
    with pytest.raises(ConfigError, match="is closed"):
        pay(ledger, a=1)


@pytest.mark.parametrize("analyst", [None, Analyst("ann", Fraction(9))])
def test_a_charge_does_no_more_work_after_a_long_history(path, monkeypatch, analyst):
    connect, instructions = sqlite3.connect, []

    def counting(*args, **kwargs):
        db = connect(*args, **kwargs)
        db.set_progress_handler(lambda: instructions.append(1), 1)
        return db

    def work():
        instructions.clear()
        id = ledger.charge("SELECT 1", None, costs(a=1), analyst, "print")
        ledger.store_answer(id, "{}")
        assert ledger.latest_answered("print", analyst) == ledger.entry(id, analyst)
        assert [entry.id for entry in ledger.history(1, analyst)] == [id]
        assert ledger.latest_answered("unknown", analyst) is None
        return len(instructions)

    monkeypatch.setattr(sqlite3, "connect", counting)
    ledger = open_ledger(path)
    work()
    at_first = work()
    db = connect(path, isolation_level=None)
    for _ in range(14):
        db.execute(
            "INSERT INTO entries (time, sql, cost, analyst, fingerprint) "
            "SELECT time, sql, cost, 'other', 'print' FROM entries"
        )
    db.close()
    # Whether an index seek lands on its last row changes the count by a few.
    assert 0 < work() < at_first + 20
