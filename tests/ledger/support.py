import itertools
import os
import signal
import sqlite3
import sys
from fractions import Fraction

from dp4sql.ledger.ledger import Ledger
from dp4sql.model.policy import Cost, Label, LabelKind, Policy

ONLY_READING = {"_connect", "_check_contents", "latest_entry", "checked_rows", "_account_rows"}


def policy(name, entity="person", hides="age", budget=10, **settings):
    labels = {entity: Label(LabelKind.REPLACE, frozenset({hides}))}
    return Policy(name, entity, Fraction(1), Fraction(budget), labels, **settings)


def open_ledger(path, *policies):
    return Ledger(path, {p.name: p for p in policies or [policy("a")]})


def costs(**amounts):
    return {name: Cost(Fraction(amount)) for name, amount in amounts.items()}


def pay(ledger, analyst=None, **cost):
    return ledger.charge("SELECT 1", None, costs(**cost), analyst)


def spent(ledger, analyst=None):
    return {name: balance.spent for name, balance in ledger.balances(analyst).items()}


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
