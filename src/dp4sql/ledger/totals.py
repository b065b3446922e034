"""The running totals as they are stored, under checksums.

SQLite checks a page's structure but not its contents, so a total could drop unnoticed.
A tally names the pages of its timelines by their checksums, so its own checksum covers them too.
"""

import hashlib
import json
import sqlite3
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any

from dp4sql.ledger.accounts import Account, Key
from dp4sql.ledger.spent import decode, encode
from dp4sql.ledger.tally import Calendar, Tally
from dp4sql.ledger.timeline import Page, Timeline, digest_of
from dp4sql.model.periods import Every

_ACCOUNTS = ""
"""Holds the accounts' pages, as an analyst holds those of their shares."""
_MISMATCH = "its totals do not match their checksum"


class Damaged(Exception):
    """The ledger's contents cannot be right. The message says why."""


def read_accounts(db: sqlite3.Connection) -> list[Account]:
    return [
        Account(
            name,
            entity,
            labels,
            _decode_tally(db, _ACCOUNTS, spent),
            bool(is_current),
            period and _decode_calendar(json.loads(period)),
        )
        for name, entity, labels, spent, is_current, period in checked_rows(db)
    ]


def write_accounts(
    db: sqlite3.Connection, stored: Collection[Account], current: Collection[Account]
) -> None:
    wanted = {account.key: account._replace(is_current=False) for account in stored}
    wanted |= {account.key: account for account in current}
    if changed := [account for account in wanted.values() if account not in stored]:
        _keep_pages(db, _ACCOUNTS, (account.spent for account in wanted.values()))
        write_rows(db, list(map(_row, changed)))


def _row(account: Account) -> tuple[object, ...]:
    period = account.calendar and json.dumps(_plain(account.calendar))
    return *account.key, _encode_tally(account.spent), account.is_current, period


def checked_rows(db: sqlite3.Connection) -> list[Any]:
    rows = _account_rows(db)
    if _digest(rows) != db.execute("SELECT accounts_digest FROM ledger").fetchone()[0]:
        raise Damaged(_MISMATCH)
    return rows


def write_rows(db: sqlite3.Connection, rows: list[Any]) -> None:
    if rows:
        marks = ", ".join("?" * len(rows[0]))
        db.executemany(f"INSERT OR REPLACE INTO accounts VALUES ({marks})", rows)
        db.execute("UPDATE ledger SET accounts_digest = ?", [_digest(_account_rows(db))])


def analysts(db: sqlite3.Connection) -> list[str]:
    return [name for (name,) in db.execute("SELECT analyst FROM shares").fetchall()]


def read_shares(db: sqlite3.Connection, analyst: str) -> dict[Key, Tally]:
    """The part of each account that this analyst spent."""
    query = "SELECT spent, digest FROM shares WHERE analyst = ?"
    text, digest = db.execute(query, [analyst]).fetchone() or (None, None)
    if digest != _shares_digest(db, analyst, text):
        raise Damaged(_MISMATCH)
    stored = json.loads(text) if text else []
    return {
        (name, entity, labels): _decode_tally(db, analyst, spent)
        for name, entity, labels, spent in stored
    }


def write_shares(db: sqlite3.Connection, analyst: str, shares: Mapping[Key, Tally]) -> None:
    _keep_pages(db, analyst, shares.values())
    text = json.dumps([[*key, _encode_tally(spent)] for key, spent in shares.items()])
    db.execute(
        "INSERT OR REPLACE INTO shares VALUES (?, ?, ?)",
        [analyst, text, _shares_digest(db, analyst, text)],
    )


def check_all(db: sqlite3.Connection) -> None:
    """A charge checks only what it reads."""
    tallies = [account.spent for account in read_accounts(db)]
    tallies += [tally for analyst in analysts(db) for tally in read_shares(db, analyst).values()]
    for page in _pages(tallies):
        page.text()


def _encode_tally(tally: Tally) -> str:
    timelines = [
        [
            _plain(calendar),
            encode(t.everywhere),
            encode(t.peak),
            [[p.first, p.added, p.peak, p.digest] for p in t.pages],
        ]
        for calendar, t in tally.timelines.items()
    ]
    return encode(tally.total) + f";{json.dumps(timelines)}" * bool(timelines)


def _decode_tally(db: sqlite3.Connection, holder: str, text: str) -> Tally:
    total, _, listed = text.partition(";")
    timelines = {
        _decode_calendar(calendar): Timeline(
            decode(everywhere),
            decode(peak),
            tuple(
                Page(day, added, top, name, partial(_read_page, db, holder, name))
                for day, added, top, name in pages
            ),
        )
        for calendar, everywhere, peak, pages in json.loads(listed or "[]")
    }
    return Tally(decode(total), timelines)


def _plain(calendar: Calendar) -> list[Any]:
    return [calendar.every, sorted(calendar.columns)]


def _decode_calendar(plain: list[Any]) -> Calendar:
    every, columns = plain
    return Calendar(Every(every), frozenset(map(tuple, columns)))


def _pages(tallies: Iterable[Tally]) -> list[Page]:
    return [page for t in tallies for timeline in t.timelines.values() for page in timeline.pages]


def _read_page(db: sqlite3.Connection, holder: str, digest: str) -> str:
    query = "SELECT steps FROM pages WHERE holder = ? AND digest = ?"
    (text,) = db.execute(query, [holder, digest]).fetchone() or [None]
    if not isinstance(text, str) or digest_of(text) != digest:
        raise Damaged(_MISMATCH)
    return text


def _keep_pages(db: sqlite3.Connection, holder: str, tallies: Iterable[Tally]) -> None:
    """Leaves the holder with the pages of these tallies, and no others."""
    wanted = {page.digest: page for page in _pages(tallies)}
    query = "SELECT digest FROM pages WHERE holder = ?"
    stored = {digest for (digest,) in db.execute(query, [holder]).fetchall()}
    for digest in stored - wanted.keys():
        db.execute("DELETE FROM pages WHERE holder = ? AND digest = ?", [holder, digest])
    for digest in wanted.keys() - stored:
        db.execute("INSERT INTO pages VALUES (?, ?, ?)", [holder, digest, wanted[digest].text()])


def _account_rows(db: sqlite3.Connection) -> list[Any]:
    return db.execute("SELECT * FROM accounts ORDER BY 1, 2, 3").fetchall()


def _shares_digest(db: sqlite3.Connection, analyst: str, text: str | None) -> str | None:
    """Covers the analyst's last entry too, so that a lost row is noticed."""
    (last,) = db.execute("SELECT MAX(id) FROM entries WHERE analyst = ?", [analyst]).fetchone()
    return None if last is None and text is None else _digest([analyst, last, text])


def _digest(rows: list[Any]) -> str | None:
    return hashlib.sha256(ascii(rows).encode()).hexdigest() if rows else None
