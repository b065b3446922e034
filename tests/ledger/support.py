import itertools
import os
import signal
import sqlite3
import sys
from contextlib import closing
from datetime import date
from fractions import Fraction

from dp4sql.ledger.ledger import Ledger
from dp4sql.model.periods import Days, Every, Period
from dp4sql.model.policy import Cost, Label, LabelKind, Policy

ONLY_READING = {
    "_connect",
    "_check_contents",
    "latest_entry",
    "checked_rows",
    "_account_rows",
    "_read_page",
}

DAILY = """\
version: 2
database: data
tables:
  click:
    columns:
      user_id: {type: integer, max_frequency: 2}
      seen: date
      seconds: {type: integer, range: [0, 9]}
policies:
  users:
    entity: {click: [user_id]}
    period: {every: day, columns: {click: seen}}
    epsilon: 1
    budget: 2
    labels: {click: delete}
"""
CLICKS = "user_id,seen,seconds\n" + "".join(
    f"{n},2026-03-0{1 + n % 2},{n % 9}\n" for n in range(400)
)


def clicks_on(day):
    return f"SELECT COUNT(*) FROM click WHERE seen = DATE '{day}'"


def policy(name, entity="person", hides="age", budget=10, **settings):
    labels = {entity: Label(LabelKind.REPLACE, frozenset({hides}))}
    return Policy(name, entity, Fraction(1), Fraction(budget), labels, **settings)


def timed(name, every="day", columns=None, **settings):
    return policy(name, period=Period(Every(every), columns or {"visit": "seen"}), **settings)


def days(*texts):
    """Each is a day, or `first..last` with either end left out."""
    ends = [(text.split("..")[0], text.split("..")[-1]) for text in texts]
    return Days.of(
        (date.fromisoformat(a) if a else date.min, date.fromisoformat(b) if b else date.max)
        for a, b in ends
    )


def open_ledger(path, *policies):
    return Ledger(path, {p.name: p for p in policies or [policy("a")]})


def costs(**amounts):
    return {name: Cost(Fraction(amount)) for name, amount in amounts.items()}


def pay(ledger, analyst=None, on=None, **cost):
    on = {} if on is None else dict.fromkeys(cost, on)
    return ledger.charge("SELECT 1", None, costs(**cost), analyst, days=on)


def spent(ledger, analyst=None, on=None):
    on = {} if on is None else dict.fromkeys(ledger.balances(), on)
    return {name: balance.spent for name, balance in ledger.balances(analyst, days=on).items()}


def layout(path):
    with closing(sqlite3.connect(path)) as db:
        schema = db.execute("SELECT name, sql FROM sqlite_master ORDER BY name").fetchall()
        return db.execute("PRAGMA user_version").fetchone(), schema


def kill_at(step):
    """SIGKILL this process at its `step`th return from a call that can touch the disk."""
    steps = itertools.count()

    def watch(frame, event, function):
        is_reading = frame.f_code.co_name in ONLY_READING
        if event != "c_return" or is_reading:
            return
        is_sql = isinstance(getattr(function, "__self__", None), sqlite3.Connection)
        if (is_sql or function in (os.open, os.fsync, os.link, os.unlink)) and next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(watch)
