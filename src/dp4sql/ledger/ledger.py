"""Budgets, charges and stored answers."""

import hashlib
import logging
import sqlite3
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

from dp4sql.errors import BudgetError
from dp4sql.ledger import amounts
from dp4sql.ledger.accounts import Account, blank_account, settle
from dp4sql.ledger.file import LedgerFile, latest_entry
from dp4sql.model.policy import Policy

_MAX_ID = 2**63 - 1
_SELECT_ENTRIES = """
SELECT id, time, sql, params, cost, EXISTS (SELECT 1 FROM answers WHERE entry = id) FROM entries
"""

_log = logging.getLogger("dp4sql")


@dataclass(frozen=True)
class Balance:
    total: Fraction
    spent: Fraction

    @property
    def remaining(self) -> Fraction:
        """A lowered budget or a renamed policy can leave more spent than the total."""
        return max(self.total - self.spent, Fraction(0))


@dataclass(frozen=True)
class Entry:
    id: int
    time: datetime
    sql: str
    params: str | None
    cost: Mapping[str, Fraction]
    answered: bool


class Ledger:
    """Safe to share among threads, and its file among processes."""

    def __init__(self, path: Path, policies: Mapping[str, Policy]) -> None:
        self._budgets = {name: policy.budget for name, policy in policies.items()}
        self._blanks = {name: blank_account(name, policy) for name, policy in policies.items()}
        self._file = LedgerFile(path)
        with self._updating():
            pass  # Record any renaming now, before a later edit can hide it.

    def close(self) -> None:
        self._file.close()

    def balances(self) -> dict[str, Balance]:
        with self._file.transaction(write=False) as db:
            accounts, _ = settle(self._read_accounts(db), self._blanks, has_history=False)
        return self._balances(accounts)

    def require(self, cost: Mapping[str, Fraction]) -> None:
        """Refuse early what `charge` would refuse now. Nothing is charged or reserved."""
        _check_affordable(cost, self.balances())

    def charge(self, sql: str, params: str | None, cost: Mapping[str, Fraction]) -> int:
        """Returns the new entry's id once the charge is on disk. On an error, release nothing."""
        with self._updating() as (db, accounts):
            _check_affordable(cost, self._balances(accounts))
            for name, amount in cost.items():
                accounts[name] = accounts[name]._replace(spent=accounts[name].spent + amount)
            db.execute(
                "INSERT INTO entries (time, sql, params, cost) VALUES (?, ?, ?, ?)",
                [
                    datetime.now(UTC).isoformat(),
                    _storable(sql),
                    params and _storable(params),
                    amounts.encode_cost(cost),
                ],
            )
            return latest_entry(db)

    def store_answer(self, entry: int, answer: str) -> None:
        with self._file.transaction(write=True) as db:
            stored = db.execute(
                "INSERT OR IGNORE INTO answers SELECT id, ? FROM entries WHERE id = ?",
                [_storable(answer), entry],
            )
            if not stored.rowcount:
                raise ValueError(f"entry {entry} does not exist, or has its answer already")

    def history(self, limit: int | None = None) -> list[Entry]:
        """The last `limit` entries, oldest first."""
        most = _MAX_ID if limit is None else min(max(limit, 0), _MAX_ID)
        return self._entries("ORDER BY id DESC LIMIT ?", most)[::-1]

    def entry(self, id: int) -> Entry | None:
        found = self._entries("WHERE id = ?", id) if 0 < id <= _MAX_ID else []
        return found[0] if found else None

    def answer(self, id: int) -> str | None:
        if not 0 < id <= _MAX_ID:
            return None
        with self._file.transaction(write=False) as db:
            row = db.execute("SELECT answer FROM answers WHERE entry = ?", [id]).fetchone()
        return str(row[0]) if row else None

    def _balances(self, accounts: Mapping[str, Account]) -> dict[str, Balance]:
        return {name: Balance(total, accounts[name].spent) for name, total in self._budgets.items()}

    def _entries(self, clause: str, parameter: int) -> list[Entry]:
        with self._file.transaction(write=False) as db:
            rows = db.execute(_SELECT_ENTRIES + clause, [parameter]).fetchall()
        try:
            return [
                Entry(
                    id, datetime.fromisoformat(at), sql, params, amounts.decode_cost(cost), bool(a)
                )
                for id, at, sql, params, cost, a in rows
            ]
        except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
            raise self._file.error("is corrupt: an entry cannot be read") from error

    @contextmanager
    def _updating(self) -> Iterator[tuple[sqlite3.Connection, dict[str, Account]]]:
        """Settles every time, since a process with another version of the file may have written."""
        with self._file.transaction(write=True) as db:
            stored = self._read_accounts(db)
            accounts, notices = settle(stored, self._blanks, has_history=latest_entry(db) > 0)
            yield db, accounts
            _write_accounts(db, stored, accounts.values())
        for notice in notices:
            _log.warning("%s", notice)

    def _read_accounts(self, db: sqlite3.Connection) -> list[Account]:
        rows = _account_rows(db)
        if _digest(rows) != db.execute("SELECT accounts_digest FROM ledger").fetchone()[0]:
            raise self._file.error("is corrupt: its totals do not match their checksum")
        return [
            Account(name, entity, labels, amounts.decode(spent), bool(is_current))
            for name, entity, labels, spent, is_current in rows
        ]


def _check_affordable(cost: Mapping[str, Fraction], balances: Mapping[str, Balance]) -> None:
    if any(name not in balances or amount < 0 for name, amount in cost.items()):
        raise ValueError("a cost is negative, or names an unknown policy")
    short = {name: balances[name] for name in cost if cost[name] > balances[name].remaining}
    if not short:
        return
    reasons = "; ".join(
        f"the query costs policy {name} ε = {amounts.at_least(cost[name])}, and "
        f"{amounts.at_most(balance.remaining)} of its {amounts.at_most(balance.total)} is left"
        for name, balance in short.items()
    )
    remedy = (
        "Ask with a smaller epsilon (--epsilon), or have the curator raise the policy's `budget`."
        if all(balance.remaining for balance in short.values())
        else "Have the curator raise the policy's `budget`. Earlier answers are free in `history`."
    )
    raise BudgetError(f"not enough budget: {reasons}\n  {remedy}")


def _write_accounts(
    db: sqlite3.Connection, stored: Collection[Account], current: Collection[Account]
) -> None:
    wanted = {account.key: account._replace(is_current=False) for account in stored}
    wanted |= {account.key: account for account in current}
    if changed := [account for account in wanted.values() if account not in stored]:
        db.executemany(
            "INSERT OR REPLACE INTO accounts VALUES (?, ?, ?, ?, ?)",
            [(*a.key, amounts.encode(a.spent), a.is_current) for a in changed],
        )
        db.execute("UPDATE ledger SET accounts_digest = ?", [_digest(_account_rows(db))])


def _account_rows(db: sqlite3.Connection) -> list[Any]:
    query = "SELECT name, entity, labels, spent, is_current FROM accounts ORDER BY 1, 2, 3"
    return db.execute(query).fetchall()


def _digest(rows: list[Any]) -> str | None:
    """SQLite checks a page's structure but not its contents, so a total could drop unnoticed."""
    return hashlib.sha256(ascii(rows).encode()).hexdigest() if rows else None


def _storable(text: str) -> str:
    """Python passes undecodable bytes of a command line on as surrogates, which UTF-8 lacks."""
    return text.encode("utf-8", "backslashreplace").decode("utf-8")
