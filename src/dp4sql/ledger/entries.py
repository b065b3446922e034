"""The history: one entry for each query that was charged, and its answer.

The local user's entries are known by their place in the history. An analyst's are known by a random
alias, since places would tell how many queries the others ran.
"""

import json
import math
import secrets
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime

from dp4sql.ledger import amounts
from dp4sql.ledger.totals import Damaged
from dp4sql.model.periods import Periods
from dp4sql.model.policy import Cost, Unit

_ALIASES = range(10**9, 2**31)
_LARGEST_INTEGER = 2**63 - 1
_IS_ANSWERED = "EXISTS (SELECT 1 FROM answers WHERE entry = id)"
_SELECT = f"SELECT COALESCE(alias, id), time, sql, params, cost, {_IS_ANSWERED}, analyst, periods"


@dataclass(frozen=True)
class Entry:
    id: int
    time: datetime
    sql: str
    params: str | None
    cost: Mapping[str, Cost]
    units: Mapping[str, Unit]
    """As they were at the time."""
    answered: bool
    analyst: str | None
    """In lower case. None is the local user."""
    periods: Mapping[str, Periods]
    """Of each policy that had a `period` and was charged."""


def add(
    db: sqlite3.Connection,
    sql: str,
    params: str | None,
    cost: str,
    periods: Mapping[str, Periods],
    analyst: str | None,
    fingerprint: str | None,
) -> int:
    alias = None if analyst is None else _unused_alias(db)
    time = datetime.now(UTC).isoformat()
    asked = _storable(sql), params and _storable(params)
    added = db.execute(
        "INSERT INTO entries (time, sql, params, cost, analyst, alias, fingerprint, periods) "
        "VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        [time, *asked, cost, analyst, alias, fingerprint, _encoded(periods)],
    )
    assert added.lastrowid
    return alias or added.lastrowid


def set_cost(db: sqlite3.Connection, id: int, cost: str, periods: Mapping[str, Periods]) -> None:
    condition, values = _known_as(id, None)
    update = f"UPDATE entries SET cost = ?, periods = ? WHERE {condition}"
    db.execute(update, [cost, _encoded(periods), *values])


def add_answer(db: sqlite3.Connection, id: int, answer: str) -> None:
    condition, values = _known_as(id, None)
    stored = db.execute(
        f"INSERT OR IGNORE INTO answers SELECT id, ? FROM entries WHERE {condition}",
        [_storable(answer), *values],
    )
    if not stored.rowcount:
        raise ValueError(f"entry {id} does not exist, or has its answer already")


def latest(
    db: sqlite3.Connection, limit: int | None, analyst: str | None, most_text: float
) -> list[Entry]:
    most = _LARGEST_INTEGER if limit is None else min(max(limit, 0), _LARGEST_INTEGER)
    if analyst is None:
        return _select(db, "TRUE", [], most, most_text)[::-1]
    return _select(db, "analyst = ?", [_storable(analyst)], most, most_text)[::-1]


def find(db: sqlite3.Connection, id: int, analyst: str | None) -> Entry | None:
    return next(iter(_select(db, *_known_as(id, analyst), 1)), None)


def latest_answered(db: sqlite3.Connection, fingerprint: str, analyst: str | None) -> Entry | None:
    condition = f"fingerprint = ? AND analyst IS ? AND {_IS_ANSWERED}"
    return next(iter(_select(db, condition, [fingerprint, analyst], 1)), None)


def answer(db: sqlite3.Connection, id: int, analyst: str | None) -> str | None:
    condition, values = _known_as(id, analyst)
    query = f"SELECT answer FROM entries JOIN answers ON entry = id WHERE {condition}"
    row = db.execute(query, values).fetchone()
    return str(row[0]) if row else None


def _known_as(id: int, analyst: str | None) -> tuple[str, list[object]]:
    if not 0 < id <= _LARGEST_INTEGER:
        return "FALSE", []
    if analyst is not None:
        return "alias = ? AND analyst = ?", [id, analyst]
    return "alias = ?" if id >= _ALIASES.start else "id = ? AND alias IS NULL", [id]


def _select(
    db: sqlite3.Connection,
    condition: str,
    values: Sequence[object],
    limit: int,
    most_text: float = math.inf,
) -> list[Entry]:
    query = f"{_SELECT} FROM entries WHERE {condition} ORDER BY id DESC LIMIT ?"
    rows = []
    try:
        with closing(db.execute(query, [*values, limit])) as cursor:
            for row in cursor:
                if (most_text := most_text - len(row[2]) - len(row[3] or "")) < 0:
                    break
                rows.append(row)
        return [
            Entry(
                id,
                datetime.fromisoformat(time),
                sql,
                params,
                *amounts.decode_cost(cost),
                bool(answered),
                analyst,
                {name: Periods.from_dict(p) for name, p in json.loads(periods or "{}").items()},
            )
            for id, time, sql, params, cost, answered, analyst, periods in rows
        ]
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise Damaged("an entry cannot be read") from error


def _encoded(periods: Mapping[str, Periods]) -> str | None:
    return json.dumps({name: own.to_dict() for name, own in periods.items()}) if periods else None


def _unused_alias(db: sqlite3.Connection) -> int:
    while True:
        alias = secrets.choice(_ALIASES)
        if not db.execute("SELECT 1 FROM entries WHERE alias = ?", [alias]).fetchone():
            return alias


def _storable(text: str) -> str:
    """Python passes undecodable bytes of a command line on as surrogates, which UTF-8 lacks."""
    return text.encode("utf-8", "backslashreplace").decode("utf-8")
