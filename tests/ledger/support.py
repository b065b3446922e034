from fractions import Fraction

from dp4sql.ledger.ledger import Ledger
from dp4sql.model.policy import Label, LabelKind, Policy


def policy(name, entity="person", hides="age", budget=10):
    labels = {entity: Label(LabelKind.REPLACE, frozenset({hides}))}
    return Policy(name, entity, Fraction(1), Fraction(budget), labels)


def open_ledger(path, *policies):
    return Ledger(path, {p.name: p for p in policies or [policy("a")]})


def pay(ledger, **cost):
    return ledger.charge("SELECT 1", None, {name: Fraction(c) for name, c in cost.items()})


def spent(ledger):
    return {name: balance.spent for name, balance in ledger.balances().items()}
