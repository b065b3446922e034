"""Which past spending counts against a policy, however the policy file has been edited.

There is one account for each name and definition (entity and labels) that a policy has ever had,
and none is removed. An account is *current* if the last writer's file had that policy. A policy
without a current account starts from the most that any of its forerunners has spent.
"""

import json
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

from dp4sql.ledger import amounts
from dp4sql.ledger.tally import Calendar, Tally, largest
from dp4sql.model.periods import ALL_DAYS, Every
from dp4sql.model.policy import Policy, Unit

Key = tuple[str, str, str]


class Account(NamedTuple):
    name: str
    entity: str
    labels: str
    spent: Tally
    is_current: bool
    calendar: Calendar | None
    """The policy's `period` when it was last in the file. Only the notices rest on it."""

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

    def inherit(self, shares: Mapping[Key, Tally]) -> dict[Key, Tally]:
        """An analyst's part of each account passes on just as the whole does."""
        return dict(shares) | {
            heir: largest(shares[key] for key in keys if key in shares)
            for heir, keys in self.forerunners.items()
        }


def blank_account(name: str, policy: Policy) -> Account:
    """The definition is spelt one way, whatever the order and case of the file."""
    labels = {
        table.casefold(): [label.kind, *sorted(column.casefold() for column in label.replaced)]
        for table, label in policy.labels.items()
    }
    text = json.dumps(labels, sort_keys=True)
    return Account(name, policy.entity.casefold(), text, Tally(), True, Calendar.of(policy.period))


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
            accounts[name] = current[blank.key]._replace(calendar=blank.calendar)
            notices += _new_period(current[blank.key], accounts[name], units[name])
            continue
        forerunners = [
            account
            for account in stored
            if account.name == name or (account.entity, account.labels) == blank.key[1:]
        ]
        is_newcomer = (name, blank.entity) not in were_in_file
        if is_newcomer:
            forerunners += [account for account in gone if account.entity == blank.entity]
        accounts[name] = blank._replace(spent=largest(account.spent for account in forerunners))
        lineage[blank.key] = [account.key for account in forerunners]
        unit = units[name]
        source = max(
            [*forerunners, blank],
            key=lambda a: (_most(a, blank.calendar, unit), a.name == name, a.is_current),
        )
        spent = amounts.at_least(_most(source, blank.calendar, unit))
        if source.name != name:
            notices.append(f"policy {name} takes over the {spent} that policy {source.name} spent")
        elif is_newcomer and has_history:
            notices.append(
                f"policy {name} starts with {spent} spent: queries that were answered while it "
                f"did not cover {blank.entity} are not counted against it"
            )
        notices += _new_period(source, accounts[name], unit)
    return Settlement(accounts, lineage, notices)


def _most(account: Account, calendar: Calendar | None, unit: Unit) -> Fraction:
    """That any one period has spent."""
    return account.spent.under(calendar).most(ALL_DAYS).amount(unit)


def _new_period(before: Account, account: Account, unit: Unit) -> list[str]:
    was, now = before.calendar, account.calendar
    if was == now or not (amount := _most(account, now, unit)):
        return []
    spent = amounts.at_least(amount)
    if now is None:
        notice = f"has no `period` any more, and has spent the sum of all its charges, {spent}"
    else:
        notice = (
            f"has a new `period`: each {now.every} has spent the sum of the charges that may have "
            f"read it, at most {spent}"
        )
    if was and not (now and _lies_within(now.every, was.every)):
        notice += (
            f". Those queries hid one {was.every} of an entity's rows, so each may have revealed "
            f"more than its charge about several {was.every}s together"
        )
    return [f"policy {account.name} {notice}"]


def _lies_within(inner: Every, outer: Every) -> bool:
    return inner in (outer, Every.DAY) or (inner, outer) == (Every.MONTH, Every.YEAR)
