"""Which past spending counts against a policy, however the policy file has been edited.

There is one account for each name and definition (entity and labels) that a policy has ever had,
and none is removed. An account is *current* if the last writer's file had that policy. A policy
without a current account starts from the most that any of its forerunners has spent.
"""

import json
import math
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from dp4sql.ledger import amounts
from dp4sql.model.policy import Cost, Policy, Unit

Key = tuple[str, str, str]

_FINEST = 10**500
"""Any ε that a query can name is a multiple of 1 / this, and so is half its square."""


class Spent(NamedTuple):
    """Kept in both units, so that a policy can move from ε to ρ."""

    epsilon: Fraction = Fraction(0)
    rho: Fraction = Fraction(0)
    delta: Fraction = Fraction(0)
    is_pure: bool = True
    """False once ρ has been charged. `epsilon` then bounds nothing."""

    def amount(self, unit: Unit) -> Fraction:
        return self.epsilon if unit is Unit.EPSILON else self.rho

    def plus(self, cost: Cost, unit: Unit, earlier: Fraction = Fraction(0)) -> "Spent":
        """ε-DP implies (ε² / 2)-zCDP (Bun and Steinke, 2016).

        `earlier` is what the same query has paid. A query's ε is squared as a whole, since its
        charges need not be divided as its losses are.
        """
        squared = (earlier + cost.amount) ** 2 - earlier**2
        is_epsilon = unit is Unit.EPSILON
        return Spent(
            _sum(self.epsilon, cost.amount) if is_epsilon else self.epsilon,
            _sum(self.rho, squared / 2 if is_epsilon else cost.amount),
            _sum(self.delta, cost.delta),
            self.is_pure and (is_epsilon or not cost.amount),
        )


def _sum(spent: Fraction, cost: Fraction) -> Fraction:
    """Unlike denominators would make a total ever longer, and each charge slower."""
    total = spent + cost
    return total if total.denominator <= _FINEST else Fraction(math.ceil(total * _FINEST), _FINEST)


def most(candidates: Iterable[Spent]) -> Spent:
    epsilons, rhos, deltas, purities = zip(Spent(), *candidates, strict=True)
    return Spent(max(epsilons), max(rhos), max(deltas), all(purities))


class Account(NamedTuple):
    name: str
    entity: str
    labels: str
    spent: Spent
    is_current: bool

    @property
    def key(self) -> Key:
        return self.name, self.entity, self.labels


class Settlement(NamedTuple):
    accounts: dict[str, Account]
    """Of each policy in the file."""
    forerunners: dict[Key, list[Key]]
    """For each of those accounts that was not current."""
    notices: list[str]
    """What the curator should be told."""

    def inherit(self, shares: Mapping[Key, Spent]) -> dict[Key, Spent]:
        """An analyst's part of each account passes on just as the whole does."""
        return dict(shares) | {
            heir: most(shares[key] for key in keys if key in shares)
            for heir, keys in self.forerunners.items()
        }


def blank_account(name: str, policy: Policy) -> Account:
    """The definition is spelt one way, whatever the order and case of the file."""
    labels = {
        table.casefold(): [label.kind, *sorted(column.casefold() for column in label.replaced)]
        for table, label in policy.labels.items()
    }
    text = json.dumps(labels, sort_keys=True)
    return Account(name, policy.entity.casefold(), text, Spent(), is_current=True)


def settle(
    stored: Collection[Account],
    blanks: Mapping[str, Account],
    units: Mapping[str, Unit],
    has_history: bool,
) -> Settlement:
    current = {account.key: account for account in stored if account.is_current}
    were_in_file = {(account.name, account.entity) for account in current.values()}
    are_in_file = {(blank.name, blank.entity) for blank in blanks.values()}
    gone = [account for account in stored if (account.name, account.entity) not in are_in_file]
    accounts, lineage, notices = {}, {}, []
    for name, blank in blanks.items():
        if blank.key in current:
            accounts[name] = current[blank.key]
            continue
        forerunners = [
            account
            for account in stored
            if account.name == name or (account.entity, account.labels) == blank.key[1:]
        ]
        is_newcomer = (name, blank.entity) not in were_in_file
        if is_newcomer:
            forerunners += [account for account in gone if account.entity == blank.entity]
        accounts[name] = blank._replace(spent=most(account.spent for account in forerunners))
        lineage[blank.key] = [account.key for account in forerunners]
        unit = units[name]
        source = max([blank, *forerunners], key=lambda a: (a.spent.amount(unit), a.name == name))
        spent = amounts.at_least(source.spent.amount(unit))
        if source.name != name:
            notices.append(f"policy {name} takes over the {spent} that policy {source.name} spent")
        elif is_newcomer and has_history:
            notices.append(
                f"policy {name} starts with {spent} spent: queries that were answered while it "
                f"did not cover {blank.entity} are not counted against it"
            )
    return Settlement(accounts, lineage, notices)
