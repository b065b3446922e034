"""δ, and budgets in ρ."""

from fractions import Fraction

import pytest

from dp4sql.errors import BudgetError, ConfigError
from dp4sql.ledger.ledger import Analyst
from dp4sql.ledger.reports import budget_report
from dp4sql.model.policy import Cost, Unit
from dp4sql.model.zcdp import largest_rho
from tests.ledger.support import open_ledger, pay, policy, spent

ANN, BO = Analyst("ann", Fraction(3)), Analyst("bo", Fraction(3))
DELTA = Fraction(1, 10**7)
RHO = policy("a", unit=Unit.RHO)


def with_delta(name, **settings):
    return policy(name, delta=DELTA, delta_budget=3 * DELTA, **settings)


def select_keys(ledger, name, analyst=None):
    return ledger.charge("SELECT 1", None, {name: Cost(Fraction(1, 2), DELTA)}, analyst)


def test_delta_is_counted_for_each_and_capped_for_all(path):
    ledger = open_ledger(path, with_delta("a"))
    for who in (ANN, ANN, BO):
        id = select_keys(ledger, "a", who)
    with pytest.raises(BudgetError, match=r"δ = 1e-7, and 0 of its 3e-7 is left for all analysts"):
        select_keys(ledger, "a", BO)
    pay(ledger, BO, a=1)
    balances = [ledger.balances(who)["a"] for who in (ANN, BO, None)]
    assert [(b.delta_spent / DELTA, b.delta_remaining) for b in balances] == [
        (2, 0),
        (1, 0),
        (3, 0),
    ]
    assert ledger.entry(id).cost == {"a": (Fraction(1, 2), DELTA)}


def test_a_policy_without_delta_refuses_it(path):
    with pytest.raises(BudgetError, match="delta_budget"):
        select_keys(open_ledger(path), "a")


def test_delta_survives_renaming_and_being_left_out(path):
    select_keys(open_ledger(path, with_delta("a")), "a")
    without = open_ledger(path, policy("b"))
    assert budget_report(without.statements()["b"])["delta_spent"] == 1e-7
    renamed = open_ledger(path, with_delta("c", hides="pay"))
    assert renamed.balances()["c"].delta_remaining == 2 * DELTA


@pytest.mark.parametrize("name", ["a", "renamed"])
def test_each_pure_query_counts_half_its_square_in_rho(path, name):
    ledger = open_ledger(path)
    pay(ledger, ANN, a=2)
    pay(ledger, a=1)
    pay(ledger, ANN, a="1/2")
    ledger = open_ledger(path, policy(name, unit=Unit.RHO))
    pay(ledger, **{name: "1/4"})
    assert spent(ledger, ANN) == {name: 2 + Fraction(1, 8)}
    assert spent(ledger) == {name: 2 + Fraction(1, 2) + Fraction(1, 8) + Fraction(1, 4)}
    assert [entry.units for entry in ledger.history(2)] == [{"a": "epsilon"}, {name: "rho"}]


def test_a_merger_takes_the_largest_in_each_unit(path):
    ledger = open_ledger(path, policy("a"), policy("b", hides="pay"))
    pay(ledger, a=3)
    for _ in range(4):
        pay(ledger, b=1)
    assert spent(open_ledger(path, policy("c", hides="name"))) == {"c": 4}
    assert spent(open_ledger(path, policy("c", hides="name", unit=Unit.RHO))) == {"c": 4.5}


def test_the_way_back_is_open_until_rho_is_spent(path):
    pay(open_ledger(path), a=3)
    pay(open_ledger(path, RHO), a=0)
    assert spent(open_ledger(path)) == {"a": 3}


@pytest.mark.parametrize("pure", [policy("a"), policy("b"), policy("b", hides="name")])
def test_the_way_back_fails_closed(path, pure):
    still_running = open_ledger(path)
    pay(open_ledger(path, RHO), a="1/2")
    for attempt in (lambda: open_ledger(path, pure), lambda: pay(still_running, a=1)):
        with pytest.raises(ConfigError, match=r"has spent ρ = 0\.5.*\n.*\{rho: R\}"):
            attempt()
    assert spent(open_ledger(path, RHO)) == {"a": Fraction(1, 2)}


def test_an_analysts_budget_is_read_in_each_policys_terms(path):
    stated = policy("c", hides="name", unit=Unit.RHO, conversion_delta=DELTA)
    ledger = open_ledger(path, policy("b", hides="pay"), RHO, stated)
    totals = {name: balance.total for name, balance in ledger.balances(ANN).items()}
    assert totals == {"a": 3, "b": 3, "c": largest_rho(Fraction(3), DELTA)}
    with pytest.raises(BudgetError, match=r"policy c ρ = 0\.5, and analyst ann has 0\.15"):
        pay(ledger, ANN, c="1/2")


def test_a_budget_that_no_float_holds_is_still_reported(path):
    balance = open_ledger(path, policy("a", budget=10**999)).statements()["a"]
    assert budget_report(balance)["remaining"] > 1e308
