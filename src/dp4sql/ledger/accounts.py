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
from dp4sql.model.policy import Policy


class Account(NamedTuple):
    name: str
    entity: str
    labels: str
    spent: Fraction
    is_current: bool

    @property
    def key(self) -> tuple[str, str, str]:
        return self.name, self.entity, self.labels


def blank_account(name: str, policy: Policy) -> Account:
    """The definition is spelt one way, whatever the order and case of the file."""
    labels = {
        table.casefold(): [label.kind, *sorted(column.casefold() for column in label.replaced)]
        for table, label in policy.labels.items()
    }
    text = json.dumps(labels, sort_keys=True)
    return Account(name, policy.entity.casefold(), text, Fraction(0), is_current=True)


def settle(
    stored: Collection[Account], blanks: Mapping[str, Account], has_history: bool
) -> tuple[dict[str, Account], list[str]]:
    """The account of each policy in the file, and what the curator should be told about them."""
    current = {account.key: account for account in stored if account.is_current}
    were_in_file = {(account.name, account.entity) for account in current.values()}
    are_in_file = {(blank.name, blank.entity) for blank in blanks.values()}
    gone = [account for account in stored if (account.name, account.entity) not in are_in_file]
    accounts, notices = {}, []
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
        source = max([blank, *forerunners], key=lambda a: (a.spent, a.name == name))
        accounts[name] = blank._replace(spent=source.spent)
        spent = amounts.at_least(source.spent)
        if source.name != name:
            notices.append(f"policy {name} takes over the {spent} that policy {source.name} spent")
        elif is_newcomer and has_history:
            notices.append(
                f"policy {name} starts with {spent} spent: queries that were answered while it "
                f"did not cover {blank.entity} are not counted against it"
            )
    return accounts, notices
