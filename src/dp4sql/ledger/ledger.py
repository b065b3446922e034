"""Budgets, charges and stored answers."""

import logging
import math
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from dp4sql.errors import ConfigError
from dp4sql.ledger import amounts, entries, overruns, totals
from dp4sql.ledger.accounts import Account, Key, Settlement, Spent, blank_account, settle
from dp4sql.ledger.balances import Balance, check_affordable
from dp4sql.ledger.entries import Entry
from dp4sql.ledger.file import LedgerFile, latest_entry
from dp4sql.ledger.overruns import Standing
from dp4sql.model.policy import Cost, Policy, Unit

__all__ = ["Analyst", "Balance", "Entry", "Ledger"]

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

    def balances(self, analyst: Analyst | None = None) -> dict[str, Balance]:
        with self._file.transaction(write=False) as db:
            settled = self._settle(totals.read_accounts(db), has_history=False)
            shares = settled.inherit(_read_shares(db, analyst))
        return self._balances(settled.accounts, analyst, shares)

    def require(self, cost: Mapping[str, Cost], analyst: Analyst | None = None) -> None:
        """Refuse early what `charge` would refuse now. Nothing is charged or reserved."""
        check_affordable(cost, self.balances(analyst), analyst.name if analyst else None)

    def charge(
        self,
        sql: str,
        params: str | None,
        cost: Mapping[str, Cost],
        analyst: Analyst | None = None,
        fingerprint: str | None = None,
        *,
        most_overruns: int | None = None,
    ) -> int:
        """Returns the new entry's id once the charge is on disk. On an error, release nothing.

        With `most_overruns`, the query counts as one of the analyst's until `clear_overrun`.
        """
        with self._updating() as (db, accounts):
            shares = self._spend(db, accounts, cost, analyst, paid={})
            who, recorded = _key(analyst), amounts.encode_cost(cost, self._units)
            id = entries.add(db, sql, params, recorded, who, fingerprint)
            if who is not None:
                totals.write_shares(db, who, shares)
                if most_overruns:
                    overruns.add(db, who, most_overruns)
            return id

    def raise_charge(
        self, id: int, total: Mapping[str, Cost], analyst: Analyst | None = None
    ) -> None:
        """Charges an entry that has no answer yet what it lacks of `total`, or else nothing."""
        with self._updating() as (db, accounts):
            entry = entries.find(db, id, _key(analyst))
            if entry is None or entry.answered or entry.cost.keys() != total.keys():
                raise ValueError(f"entry {id} does not exist, is answered, or has other policies")
            rest = {name: cost.less(entry.cost[name]) for name, cost in total.items()}
            shares = self._spend(db, accounts, rest, analyst, paid=entry.cost)
            entries.set_cost(db, id, amounts.encode_cost(total, self._units))
            if analyst:
                totals.write_shares(db, analyst.key, shares)

    def _spend(
        self,
        db: sqlite3.Connection,
        accounts: dict[str, Account],
        cost: Mapping[str, Cost],
        analyst: Analyst | None,
        paid: Mapping[str, Cost],
    ) -> dict[Key, Spent]:
        """Adds to `accounts`, and returns the analyst's shares for the caller to write."""
        shares = _read_shares(db, analyst)
        balances = self._balances(accounts, analyst, shares)
        check_affordable(cost, balances, analyst.name if analyst else None)
        for name, price in cost.items():
            account, unit = accounts[name], self._units[name]
            earlier = paid[name].amount if paid else Fraction(0)
            accounts[name] = account._replace(spent=account.spent.plus(price, unit, earlier))
            shares[account.key] = shares.get(account.key, Spent()).plus(price, unit, earlier)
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

    def _balances(
        self, accounts: Mapping[str, Account], analyst: Analyst | None, shares: Mapping[Key, Spent]
    ) -> dict[str, Balance]:
        whole = {name: Balance.of(self._policies[name], a.spent) for name, a in accounts.items()}
        if analyst is None:
            return whole
        return {
            name: whole[name].part(analyst.budget, shares.get(account.key, Spent()))
            for name, account in accounts.items()
        }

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
            if self._units[name] is Unit.EPSILON and not account.spent.is_pure:
                raise ConfigError(
                    f"policy {name} has a budget of pure ε, but it or a policy that it follows on "
                    f"from has spent ρ = {amounts.at_least(account.spent.rho)}, "
                    "which no pure ε covers\n"
                    "  Write its budget as `{rho: R}` or as `{epsilon: E, delta: D}`."
                )
        return settled


def _key(analyst: Analyst | None) -> str | None:
    return analyst.key if analyst else None


def _read_shares(db: sqlite3.Connection, analyst: Analyst | None) -> dict[Key, Spent]:
    who = _key(analyst)
    return {} if who is None else totals.read_shares(db, who)
