"""Analysts' budgets and what each can see."""

import sqlite3
from contextlib import closing
from fractions import Fraction

import pytest

from dp4sql.errors import BudgetError, ConfigError
from dp4sql.ledger.ledger import Analyst
from tests.ledger.support import costs, open_ledger, pay, policy, spent

ANN, BO = Analyst("ann", Fraction(3)), Analyst("bo", Fraction(9))
A, B = policy("a"), policy("b", hides="pay")


def test_a_budget_caps_the_analyst_under_each_policy(path):
    ledger = open_ledger(path, A, B)
    for _ in range(3):
        pay(ledger, ANN, a=1, b="1/2")
    for attempt in (lambda: pay(ledger, ANN, a=1, b=1), lambda: ledger.require(costs(a=1), ANN)):
        with pytest.raises(BudgetError, match=r"analyst ann has 0 left of their own 3\n.*yst set"):
            attempt()
    pay(ledger, ANN, b="3/2")
    assert spent(ledger, ANN) == spent(ledger) == {"a": 3, "b": 3}
    assert spent(ledger, BO) == {"a": 0, "b": 0}


def test_the_policy_caps_all_analysts_together(path):
    ledger = open_ledger(path)
    pay(ledger, BO, a=8)
    pay(ledger, a=1)
    balance = ledger.balances(ANN)["a"]
    assert (balance.total, balance.spent, balance.remaining) == (3, 0, 1)
    with pytest.raises(BudgetError, match="1 of its 10 is left for all analysts together"):
        pay(ledger, ANN, a=2)
    assert (spent(ledger, ANN), spent(ledger)) == ({"a": 0}, {"a": 9})


def test_a_name_in_another_case_is_the_same_analyst(path):
    ledger, shouted = open_ledger(path), Analyst("ANN", Fraction(3))
    id = pay(ledger, ANN, a=3)
    with pytest.raises(BudgetError):
        pay(ledger, shouted, a=1)
    assert ledger.entry(id, shouted).analyst == "ann"


@pytest.mark.parametrize(
    "edits",
    [
        [policy("a", hides="name")],
        [policy("c")],
        [policy("c", hides="name")],
        [policy("c", hides="name"), policy("c", entity="shop")],
        [policy("c"), A],
    ],
    ids=["edited", "renamed", "both", "twice with no query between", "and back"],
)
def test_editing_a_policy_resets_no_analyst(path, edits):
    ledger = open_ledger(path, A)
    pay(ledger, ANN, a=2)
    pay(ledger, BO, a=5)
    for edited in edits:
        ledger = open_ledger(path, edited)
    assert [spent(ledger, who)[edited.name] for who in (ANN, BO, None)] == [2, 5, 7]


def test_merged_policies_give_each_analyst_their_own_largest(path):
    ledger = open_ledger(path, A, B)
    pay(ledger, ANN, a=3, b=1)
    pay(ledger, BO, a=1, b=6)
    merged = open_ledger(path, policy("c", hides="name"))
    assert [spent(merged, who)["c"] for who in (ANN, BO)] == [3, 6]


def test_a_process_with_the_old_name_shares_the_analysts_budget(path):
    old, new = open_ledger(path, A), open_ledger(path, policy("z"))
    pay(old, ANN, a=1)
    assert spent(new, ANN) == {"z": 1}
    pay(new, ANN, z=2)
    with pytest.raises(BudgetError):
        pay(old, ANN, a=1)


def test_an_analyst_sees_only_their_own_entries(path):
    ledger = open_ledger(path)
    ids = [pay(ledger, who, a=1) for who in (ANN, None, BO, ANN)]
    for id in ids:
        ledger.store_answer(id, f"answer {id}")
    assert [(e.id, e.analyst) for e in ledger.history()] == [
        *zip(ids, ["ann", None, "bo", "ann"], strict=True)
    ]
    assert [e.id for e in ledger.history(analyst=ANN)] == [ids[0], ids[3]]
    assert [e.id for e in ledger.history(1, ANN)] == [ids[3]]
    assert [ledger.answer(id) for id in ids] == [f"answer {id}" for id in ids]
    assert ledger.answer(ids[0], ANN) == f"answer {ids[0]}"
    for other in (ids[1], ids[2], 1, 3, 4):
        assert (ledger.entry(other, ANN), ledger.answer(other, ANN)) == (None, None)


def test_an_analysts_ids_do_not_count_queries(path):
    ledger = open_ledger(path)
    ids = [pay(ledger, ANN) for _ in range(20)]
    assert ids != sorted(ids)
    assert max(ids) < 2**31


def test_only_ones_own_answered_entry_is_reused(path):
    ledger = open_ledger(path)

    def ask(who, fingerprint="same", answered=True):
        id = ledger.charge("SELECT 1", None, costs(a=0), who, fingerprint)
        if answered:
            ledger.store_answer(id, "{}")
        return id

    _, newer = ask(ANN), ask(ANN)
    assert [ledger.latest_answered("same", who) for who in (BO, None)] == [None, None]
    local = ask(None)
    ask(ANN, answered=False), ask(ANN, "other")
    assert [ledger.latest_answered("same", who).id for who in (ANN, None)] == [newer, local]
    assert ledger.latest_answered("same", BO) is None


@pytest.mark.parametrize(
    "damage", ["DELETE FROM shares", "UPDATE shares SET spent = replace(spent, '3/1', '1/1')"]
)
def test_a_damaged_share_is_noticed(path, damage):
    ledger = open_ledger(path)
    pay(ledger, ANN, a=3)
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(damage)
    with pytest.raises(ConfigError, match="checksum"):
        pay(ledger, ANN, a=1)
