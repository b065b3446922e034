"""The running totals as they are stored, under checksums.

SQLite checks a page's structure but not its contents, so a total could drop unnoticed.
"""

import hashlib
import json
import sqlite3
from collections.abc import Collection, Mapping
from typing import Any

from dp4sql.ledger import amounts
from dp4sql.ledger.accounts import Account, Key, Spent

_MISMATCH = "its totals do not match their checksum"


class Damaged(Exception):
    """The ledger's contents cannot be right. The message says why."""


def read_accounts(db: sqlite3.Connection) -> list[Account]:
    return [
        Account(name, entity, labels, decode_spent(spent), bool(is_current))
        for name, entity, labels, spent, is_current in checked_rows(db)
    ]


def write_accounts(
    db: sqlite3.Connection, stored: Collection[Account], current: Collection[Account]
) -> None:
    wanted = {account.key: account._replace(is_current=False) for account in stored}
    wanted |= {account.key: account for account in current}
    changed = [account for account in wanted.values() if account not in stored]
    write_rows(db, [(*a.key, encode_spent(a.spent), a.is_current) for a in changed])


def checked_rows(db: sqlite3.Connection) -> list[Any]:
    rows = _account_rows(db)
    if _digest(rows) != db.execute("SELECT accounts_digest FROM ledger").fetchone()[0]:
        raise Damaged(_MISMATCH)
    return rows


def write_rows(db: sqlite3.Connection, rows: list[Any]) -> None:
    if rows:
        db.executemany("INSERT OR REPLACE INTO accounts VALUES (?, ?, ?, ?, ?)", rows)
        db.execute("UPDATE ledger SET accounts_digest = ?", [_digest(_account_rows(db))])


def analysts(db: sqlite3.Connection) -> list[str]:
    return [name for (name,) in db.execute("SELECT analyst FROM shares").fetchall()]


def read_shares(db: sqlite3.Connection, analyst: str) -> dict[Key, Spent]:
    """The part of each account that this analyst spent."""
    query = "SELECT spent, digest FROM shares WHERE analyst = ?"
    text, digest = db.execute(query, [analyst]).fetchone() or (None, None)
    if digest != _shares_digest(db, analyst, text):
        raise Damaged(_MISMATCH)
    stored = json.loads(text) if text else []
    return {(name, entity, labels): decode_spent(spent) for name, entity, labels, spent in stored}


def write_shares(db: sqlite3.Connection, analyst: str, shares: Mapping[Key, Spent]) -> None:
    text = json.dumps([[*key, encode_spent(spent)] for key, spent in shares.items()])
    db.execute(
        "INSERT OR REPLACE INTO shares VALUES (?, ?, ?)",
        [analyst, text, _shares_digest(db, analyst, text)],
    )


def encode_spent(spent: Spent) -> str:
    figures = map(amounts.encode, (spent.epsilon, spent.rho, spent.delta))
    return " ".join([*figures, "pure" if spent.is_pure else "zcdp"])


def decode_spent(text: str) -> Spent:
    *figures, kind = text.split()
    epsilon, rho, delta = map(amounts.decode, figures)
    return Spent(epsilon, rho, delta, kind == "pure")


def _account_rows(db: sqlite3.Connection) -> list[Any]:
    query = "SELECT name, entity, labels, spent, is_current FROM accounts ORDER BY 1, 2, 3"
    return db.execute(query).fetchall()


def _shares_digest(db: sqlite3.Connection, analyst: str, text: str | None) -> str | None:
    """Covers the analyst's last entry too, so that a lost row is noticed."""
    (last,) = db.execute("SELECT MAX(id) FROM entries WHERE analyst = ?", [analyst]).fetchone()
    return None if last is None and text is None else _digest([analyst, last, text])


def _digest(rows: list[Any]) -> str | None:
    return hashlib.sha256(ascii(rows).encode()).hexdigest() if rows else None
