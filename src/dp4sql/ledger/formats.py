"""The ledger's formats. A new ledger is made in the first, and upgraded like any old one.

To change the format, add a step to `_UPGRADES`. Never edit an earlier one, and have each spell out
what it writes. The steps run in the caller's transaction, so they must not use `executescript`.
"""

import json
import secrets
import sqlite3
from fractions import Fraction

from dp4sql.ledger import amounts, totals

APPLICATION_ID = int.from_bytes(b"DP4S")

_FORMAT_1 = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE ledger (identity TEXT NOT NULL, accounts_digest TEXT);
CREATE TABLE accounts (
    name TEXT NOT NULL,
    entity TEXT NOT NULL,
    labels TEXT NOT NULL,
    spent TEXT NOT NULL,
    is_current INTEGER NOT NULL,
    PRIMARY KEY (name, entity, labels)
) WITHOUT ROWID;
CREATE TABLE entries (
    id INTEGER PRIMARY KEY,
    time TEXT NOT NULL,
    sql TEXT NOT NULL,
    params TEXT,
    cost TEXT NOT NULL
);
CREATE TABLE answers (entry INTEGER PRIMARY KEY REFERENCES entries, answer TEXT NOT NULL);
"""

_ADDED_IN_2 = """
ALTER TABLE entries ADD COLUMN analyst TEXT;
ALTER TABLE entries ADD COLUMN alias INTEGER;
ALTER TABLE entries ADD COLUMN fingerprint TEXT;
CREATE INDEX by_analyst ON entries (analyst) WHERE analyst IS NOT NULL;
CREATE UNIQUE INDEX by_alias ON entries (alias) WHERE alias IS NOT NULL;
CREATE INDEX by_fingerprint ON entries (fingerprint, analyst) WHERE fingerprint IS NOT NULL;
CREATE TABLE shares (
    analyst TEXT PRIMARY KEY,
    spent TEXT NOT NULL,
    digest TEXT NOT NULL
) WITHOUT ROWID
"""


def _add_analysts_and_units(db: sqlite3.Connection) -> None:
    accounts = totals.checked_rows(db)
    for statement in _ADDED_IN_2.split(";"):
        db.execute(statement)
    charges = []
    for id, text in db.execute("SELECT id, cost FROM entries").fetchall():
        try:
            cost = json.loads(text)
            charges.append(max(map(amounts.decode, cost.values()), default=Fraction(0)))
        except (ArithmeticError, AttributeError, TypeError, ValueError) as error:
            raise totals.Damaged("an entry cannot be read") from error
        with_units = {name: ["epsilon", amount, "0/1"] for name, amount in cost.items()}
        db.execute("UPDATE entries SET cost = ? WHERE id = ?", [json.dumps(with_units), id])
    charges.sort(reverse=True)
    rows = []
    for *key, epsilon, is_current in accounts:
        rho = amounts.encode(_most_rho(amounts.decode(epsilon), charges))
        rows.append((*key, f"{epsilon} {rho} 0/1 pure", is_current))
    totals.write_rows(db, rows)


def _most_rho(epsilon: Fraction, largest_first: list[Fraction]) -> Fraction:
    """Format 1 does not tell which entries make up an account, so assume the largest."""
    squares = Fraction(0)
    for charge in largest_first:
        part = min(charge, epsilon)
        squares, epsilon = squares + part**2, epsilon - part
    return (squares + epsilon**2) / 2


def _add_overruns(db: sqlite3.Connection) -> None:
    db.execute(
        "CREATE TABLE overruns "
        "(analyst TEXT PRIMARY KEY, count INTEGER NOT NULL, most INTEGER NOT NULL) WITHOUT ROWID"
    )


_ADDED_IN_4 = """
ALTER TABLE accounts ADD COLUMN period TEXT;
ALTER TABLE entries ADD COLUMN periods TEXT;
CREATE TABLE pages (
    holder TEXT NOT NULL,
    digest TEXT NOT NULL,
    steps TEXT NOT NULL,
    PRIMARY KEY (holder, digest)
)
"""


def _add_periods(db: sqlite3.Connection) -> None:
    """An earlier total stays as it is: a tally without timelines, which counts in every period."""
    accounts = totals.checked_rows(db)
    for statement in _ADDED_IN_4.split(";"):
        db.execute(statement)
    totals.write_rows(db, [(*account, None) for account in accounts])


_UPGRADES = (_add_analysts_and_units, _add_overruns, _add_periods)
FORMAT_VERSION = 1 + len(_UPGRADES)


def create(db: sqlite3.Connection) -> None:
    db.executescript(_FORMAT_1)
    db.execute("INSERT INTO ledger (identity) VALUES (?)", [secrets.token_hex(16)])
    upgrade(db, 1)


def upgrade(db: sqlite3.Connection, version: int) -> None:
    for step in _UPGRADES[version - 1 :]:
        step(db)
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
