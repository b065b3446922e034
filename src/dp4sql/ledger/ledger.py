"""Budgets, charges and stored answers."""

import logging
import math
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from dp4sql.errors import ConfigError
from dp4sql.ledger import amounts, entries, overruns, totals
from dp4sql.ledger.accounts import Account, Key, Settlement, blank_account, settle
from dp4sql.ledger.balances import Balance, Budget, Statement, check_affordable
from dp4sql.ledger.entries import Entry
from dp4sql.ledger.file import LedgerFile, latest_entry
from dp4sql.ledger.overruns import Standing
from dp4sql.ledger.spent import Spent
from dp4sql.ledger.tally import Tally
from dp4sql.model.periods import ALL_DAYS, Days, Periods
from dp4sql.model.policy import Cost, Policy, Unit

__all__ = ["UNDATED", "Analyst", "Balance", "Entry", "Ledger"]

UNDATED: Mapping[str, Days] = MappingProxyType({})

_log = logging.getLogger("dp4sql")


class Analyst(NamedTuple):
    name: str
    budget: Fraction
    """Under each policy, in the terms in which that policy's budget is stated."""

    @property
    def key(self) -> str:
        return self.name.casefold()


class Ledger:
    """Safe to share among threads, and its file among processes.

    A method that is given an analyst sees only what is theirs. Without one it sees everything.
    `days` has the days that a query reads, by policy. A policy that it lacks, or that has no
    `period`, is charged for all days.
    """

    def __init__(self, path: Path, policies: Mapping[str, Policy]) -> None:
        self._policies = policies
        self._units = {name: policy.unit for name, policy in policies.items()}
        self._blanks = {name: blank_account(name, policy) for name, policy in policies.items()}
        self._file = LedgerFile(path)
        try:
            with self._updating():
                pass  # Record any renaming now, before a later edit can hide it.
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def balances(
        self, analyst: Analyst | None = None, *, days: Mapping[str, Days] = UNDATED
    ) -> dict[str, Balance]:
        """What is left for a query that reads those days."""
        whole = self._whole(days)
        with self._reading(analyst) as budgets:
            return {name: budget.on(whole[name]) for name, budget in budgets.items()}

    def statements(self, analyst: Analyst | None = None) -> dict[str, Statement]:
        with self._reading(analyst) as budgets:
            return {name: budget.statement() for name, budget in budgets.items()}

    def require(
        self,
        cost: Mapping[str, Cost],
        analyst: Analyst | None = None,
        *,
        days: Mapping[str, Days] = UNDATED,
    ) -> None:
        """Refuse early what `charge` would refuse now. Nothing is charged or reserved."""
        with self._reading(analyst) as budgets:
            check_affordable(cost, self._whole(days), budgets, analyst.name if analyst else None)

    def charge(
        self,
        sql: str,
        params: str | None,
        cost: Mapping[str, Cost],
        analyst: Analyst | None = None,
        fingerprint: str | None = None,
        *,
        days: Mapping[str, Days] = UNDATED,
        most_overruns: int | None = None,
    ) -> int:
        """Returns the new entry's id once the charge is on disk. On an error, release nothing.

        With `most_overruns`, the query counts as one of the analyst's until `clear_overrun`.
        """
        with self._updating() as (db, accounts):
            shares = self._spend(db, accounts, cost, days, analyst, paid={})
            who, recorded = _key(analyst), amounts.encode_cost(cost, self._units)
            id = entries.add(db, sql, params, recorded, self.periods(cost, days), who, fingerprint)
            if who is not None:
                totals.write_shares(db, who, shares)
                if most_overruns:
                    overruns.add(db, who, most_overruns)
            return id

    def raise_charge(
        self,
        id: int,
        total: Mapping[str, Cost],
        analyst: Analyst | None = None,
        *,
        days: Mapping[str, Days] = UNDATED,
    ) -> None:
        """Charges an entry that has no answer yet what it lacks of `total`, or else nothing."""
        with self._updating() as (db, accounts):
            entry = entries.find(db, id, _key(analyst))
            if entry is None or entry.answered or entry.cost.keys() != total.keys():
                raise ValueError(f"entry {id} does not exist, is answered, or has other policies")
            if entry.periods != self.periods(entry.cost, days):
                raise ValueError(f"entry {id} was charged to other periods")
            rest = {name: cost.less(entry.cost[name]) for name, cost in total.items()}
            shares = self._spend(db, accounts, rest, days, analyst, paid=entry.cost)
            recorded = amounts.encode_cost(total, self._units)
            entries.set_cost(db, id, recorded, self.periods(total, days))
            if analyst:
                totals.write_shares(db, analyst.key, shares)

    def periods(self, cost: Mapping[str, Cost], days: Mapping[str, Days]) -> dict[str, Periods]:
        """Those that a charge goes to, for each policy that has a `period` and pays anything."""
        whole = self._whole(days)
        return {
            name: Periods(period.every, whole[name])
            for name, price in cost.items()
            if any(price) and (period := self._policies[name].period)
        }

    def _whole(self, days: Mapping[str, Days]) -> dict[str, Days]:
        return {
            name: days.get(name, ALL_DAYS).whole(policy.period.every) if policy.period else ALL_DAYS
            for name, policy in self._policies.items()
        }

    def _spend(
        self,
        db: sqlite3.Connection,
        accounts: dict[str, Account],
        cost: Mapping[str, Cost],
        days: Mapping[str, Days],
        analyst: Analyst | None,
        paid: Mapping[str, Cost],
    ) -> dict[Key, Tally]:
        """Adds to `accounts`, and returns the analyst's shares for the caller to write."""
        shares, whole = _read_shares(db, analyst), self._whole(days)
        budgets = self._budgets(accounts, analyst, shares)
        check_affordable(cost, whole, budgets, analyst.name if analyst else None)
        for name, price in cost.items():
            if not any(price):
                continue
            account, earlier = accounts[name], paid[name].amount if paid else Fraction(0)
            charge = Spent.of(price, self._units[name], earlier), account.calendar, whole[name]
            accounts[name] = account._replace(spent=account.spent.plus(*charge))
            if analyst:
                shares[account.key] = shares.get(account.key, Tally()).plus(*charge)
        return shares

    def standing(self, analyst: Analyst) -> Standing:
        with self._file.transaction(write=False) as db:
            return overruns.read(db, analyst.key)

    def clear_overrun(self, analyst: Analyst) -> None:
        with self._file.transaction(write=True) as db:
            overruns.clear_one(db, analyst.key)

    def resume(self, analyst: Analyst) -> None:
        """Lifts any suspension, and starts the count of overruns afresh."""
        with self._file.transaction(write=True) as db:
            overruns.clear_all(db, analyst.key)

    def store_answer(self, id: int, answer: str) -> None:
        with self._file.transaction(write=True) as db:
            entries.add_answer(db, id, answer)

    def history(
        self,
        limit: int | None = None,
        analyst: Analyst | None = None,
        *,
        most_text: float = math.inf,
    ) -> list[Entry]:
        """The last `limit` entries, or as many as have `most_text` characters, oldest first."""
        with self._file.transaction(write=False) as db:
            return entries.latest(db, limit, _key(analyst), most_text)

    def entry(self, id: int, analyst: Analyst | None = None) -> Entry | None:
        with self._file.transaction(write=False) as db:
            return entries.find(db, id, _key(analyst))

    def answer(self, id: int, analyst: Analyst | None = None) -> str | None:
        with self._file.transaction(write=False) as db:
            return entries.answer(db, id, _key(analyst))

    def latest_answered(self, fingerprint: str, analyst: Analyst | None) -> Entry | None:
        """Here None is the local user alone, who matches no analyst's entry."""
        with self._file.transaction(write=False) as db:
            return entries.latest_answered(db, fingerprint, _key(analyst))

    def _budgets(
        self, accounts: Mapping[str, Account], analyst: Analyst | None, shares: Mapping[Key, Tally]
    ) -> dict[str, Budget]:
        budgets = {}
        for name, account in accounts.items():
            policy = self._policies[name]
            limits = [(policy.budget, account.spent)]
            if analyst:
                limits.append((policy.in_unit(analyst.budget), shares.get(account.key, Tally())))
            timelines = [(total, spent.under(account.calendar)) for total, spent in limits]
            budgets[name] = Budget(policy, timelines)
        return budgets

    @contextmanager
    def _reading(self, analyst: Analyst | None) -> Iterator[dict[str, Budget]]:
        with self._file.transaction(write=False) as db:
            settled = self._settle(totals.read_accounts(db), has_history=False)
            shares = settled.inherit(_read_shares(db, analyst))
            yield self._budgets(settled.accounts, analyst, shares)

    @contextmanager
    def _updating(self) -> Iterator[tuple[sqlite3.Connection, dict[str, Account]]]:
        """Settles every time, since a process with another version of the file may have written."""
        with self._file.transaction(write=True) as db:
            stored = totals.read_accounts(db)
            settled = self._settle(stored, has_history=latest_entry(db) > 0)
            if settled.forerunners:
                for who in totals.analysts(db):
                    totals.write_shares(db, who, settled.inherit(totals.read_shares(db, who)))
            yield db, settled.accounts
            totals.write_accounts(db, stored, settled.accounts.values())
        for notice in settled.notices:
            _log.warning("%s", notice)

    def _settle(self, stored: list[Account], *, has_history: bool) -> Settlement:
        settled = settle(stored, self._blanks, self._units, has_history)
        for name, account in settled.accounts.items():
            if self._units[name] is Unit.EPSILON and not account.spent.total.is_pure:
                raise ConfigError(
                    f"policy {name} has a budget of pure ε, but it or a policy that it follows on "
                    f"from has spent ρ = {amounts.at_least(account.spent.total.rho)}, "
                    "which no pure ε covers\n"
                    "  Write its budget as `{rho: R}` or as `{epsilon: E, delta: D}`."
                )
        return settled


def _key(analyst: Analyst | None) -> str | None:
    return analyst.key if analyst else None


def _read_shares(db: sqlite3.Connection, analyst: Analyst | None) -> dict[Key, Tally]:
    who = _key(analyst)
    return {} if who is None else totals.read_shares(db, who)
