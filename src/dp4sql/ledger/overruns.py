"""Counts each analyst's queries that were charged under a reply time, and not answered within it.

A query is counted with its charge and cleared afterwards, so crashing the server hides none.
"""

import sqlite3
from typing import NamedTuple


class Standing(NamedTuple):
    overruns: int = 0
    is_suspended: bool = False


def read(db: sqlite3.Connection, analyst: str) -> Standing:
    query = "SELECT count, count >= most FROM overruns WHERE analyst = ?"
    row = db.execute(query, [analyst]).fetchone()
    return Standing(row[0], bool(row[1])) if row else Standing()


def add(db: sqlite3.Connection, analyst: str, most: int) -> None:
    """`most` is stored, so that a server with other flags keeps the suspension.

    A lower one than before suspends at the next overrun, and not at the next query.
    """
    count = read(db, analyst).overruns + 1
    db.execute("REPLACE INTO overruns VALUES (?, ?, ?)", [analyst, count, max(most, count)])


def clear_one(db: sqlite3.Connection, analyst: str) -> None:
    db.execute("UPDATE overruns SET count = MAX(count - 1, 0) WHERE analyst = ?", [analyst])


def clear_all(db: sqlite3.Connection, analyst: str) -> None:
    db.execute("DELETE FROM overruns WHERE analyst = ?", [analyst])
