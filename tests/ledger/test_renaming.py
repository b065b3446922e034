from dataclasses import replace

import pytest

from dp4sql.errors import BudgetError
from tests.ledger.support import open_ledger, pay, policy, spent

A, B = policy("a"), policy("b", hides="pay")
FIRM = policy("firm", entity="firm")


@pytest.fixture
def used(path, caplog):
    pay(open_ledger(path, A, B, FIRM), a=3, b=5, firm=7)
    caplog.clear()
    return path


@pytest.mark.parametrize(
    ("policies", "expected", "notice"),
    [
        pytest.param([A, B, FIRM], [3, 5, 7], "", id="unchanged"),
        pytest.param([A], [3], "", id="others removed"),
        pytest.param([policy("a", budget=99), B], [3, 5], "", id="budget edited"),
        pytest.param([policy("a", hides="name")], [3], "", id="labels edited"),
        pytest.param([policy("a", entity="shop"), B], [3, 5], "a starts with 3", id="new entity"),
        pytest.param([policy("c"), B], [3, 5], "c takes over the 3 that policy a", id="renamed"),
        pytest.param([A, B, policy("c")], [3, 5, 3], "c takes over the 3", id="copied"),
        pytest.param(
            [policy("c", hides="name"), B], [3, 5], "c takes over the 3", id="renamed and edited"
        ),
        pytest.param([policy("c", hides="name")], [5], "that policy b spent", id="two merged"),
        pytest.param(
            [replace(A, name="b"), replace(B, name="a")], [5, 5], "a takes over the 5", id="swapped"
        ),
        pytest.param(
            [policy("a", "firm", "size"), policy("firm", hides="name"), B],
            [7, 7, 5],
            "a takes over the 7",
            id="swapped across entities and edited",
        ),
        pytest.param(
            [A, B, policy("c", "PERSON", "AGE")], [3, 5, 3], "c takes over", id="copy in capitals"
        ),
        pytest.param([A, B, policy("c", hides="name")], [3, 5, 0], "c starts with 0", id="new"),
        pytest.param([policy("c", entity="shop")], [0], "c starts with 0", id="new on new entity"),
    ],
)
def test_an_edit(used, caplog, policies, expected, notice):
    assert list(spent(open_ledger(used, *policies)).values()) == expected
    assert notice in caplog.text if notice else not caplog.text
    caplog.clear()
    assert list(spent(open_ledger(used, *policies)).values()) == expected
    assert not caplog.text


@pytest.mark.parametrize("other", [policy("z"), policy("z", hides="name")], ids=["same", "edited"])
def test_renaming_back_and_forth(path, other):
    for count, current in enumerate([A, other] * 3):
        ledger = open_ledger(path, current)
        assert spent(ledger) == {current.name: count}
        pay(ledger, **{current.name: 1})


@pytest.mark.parametrize("other", [policy("z"), policy("z", hides="name")], ids=["same", "edited"])
def test_a_process_that_still_has_the_old_name_shares_the_budget(path, other):
    old, new = open_ledger(path, A), open_ledger(path, other)
    for _ in range(5):
        pay(old, a=1)
        pay(new, z=1)
    with pytest.raises(BudgetError):
        pay(old, a=1)


def test_edits_without_a_query_between_them(used):
    open_ledger(used, policy("c", hides="name"), B)
    assert spent(open_ledger(used, policy("c", entity="shop"), B))["c"] == 3


def test_an_earlier_definition_is_remembered(used):
    edited = policy("a", hides="name")
    open_ledger(used, edited, B)
    assert spent(open_ledger(used, edited, B, policy("c")))["c"] == 3


def test_a_policy_that_returns_has_its_account_and_is_announced(used, caplog):
    pay(open_ledger(used, A, B), a=1)
    assert spent(open_ledger(used, A, B, FIRM))["firm"] == 7
    assert "firm starts with 7 spent" in caplog.text


def test_a_new_policy_is_not_announced_before_the_first_query(path, caplog):
    open_ledger(path, A)
    caplog.clear()
    assert spent(open_ledger(path, A, B)) == {"a": 0, "b": 0}
    assert not caplog.text


def test_policies_with_equal_labels_keep_their_own_accounts(path):
    pay(open_ledger(path, A, policy("twin")), a=2, twin=1)
    assert spent(open_ledger(path, A, policy("twin"))) == {"a": 2, "twin": 1}
