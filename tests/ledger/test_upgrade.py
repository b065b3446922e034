"""Upgrading a ledger of format 1. tests/released has files that the releases really wrote."""

import hashlib
import itertools
import json
import sqlite3
from contextlib import closing
from fractions import Fraction

import pytest

from dp4sql.errors import ConfigError
from dp4sql.ledger import formats
from dp4sql.ledger.backup import back_up
from dp4sql.ledger.file import LedgerFile
from dp4sql.ledger.ledger import Analyst
from dp4sql.model.policy import Unit
from tests.ledger.support import costs, kill_at, layout, open_ledger, pay, policy, spent

FORMAT_1 = """
PRAGMA application_id = 0x44503453;
PRAGMA user_version = 1;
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
ACCOUNTS = [
    ("a", "person", '{"person": ["replace", "age"]}', "10/3", 1),
    ("old", "person", '{"person": ["replace", "age"]}', "2/1", 0),
]
COSTS = [{"old": "2/1"}, {"a": "1/3"}, {"a": "0/1"}, {"a": "1/1"}]
TIME = "2026-01-31T12:00:00+00:00"


@pytest.fixture
def old(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(FORMAT_1)
        digest = hashlib.sha256(ascii(ACCOUNTS).encode()).hexdigest()
        db.execute("INSERT INTO ledger VALUES ('f00d', ?)", [digest])
        db.executemany("INSERT INTO accounts VALUES (?, ?, ?, ?, ?)", ACCOUNTS)
        db.executemany(
            "INSERT INTO entries VALUES (NULL, ?, 'SELECT ?', '[1]', ?)",
            [(TIME, json.dumps(cost)) for cost in COSTS],
        )
        db.execute("INSERT INTO answers VALUES (2, 'stored')")
    return path


def test_it_opens_whole(old, tmp_path, caplog):
    ledger = open_ledger(old)
    assert (spent(ledger), caplog.text) == ({"a": Fraction(10, 3)}, "")
    assert [(e.id, e.cost, e.answered) for e in ledger.history()] == [
        (id, costs(**cost), id == 2) for id, cost in enumerate(COSTS, 1)
    ]
    entry = ledger.entry(2)
    assert (entry.time.isoformat(), entry.sql, entry.params) == (TIME, "SELECT ?", "[1]")
    assert (entry.units, entry.analyst, ledger.answer(2)) == ({"a": "epsilon"}, None, "stored")
    assert pay(ledger, a=1) == 5
    pay(ledger, Analyst("ann", Fraction(1)), a=1)
    open_ledger(tmp_path / "new")
    assert layout(old) == layout(tmp_path / "new")


def test_its_queries_carry_over_to_rho_across_a_renaming(old):
    ledger = open_ledger(old, policy("a", unit=Unit.RHO))
    assert spent(ledger) == {"a": (4 + Fraction(1, 9) + 1) / 2}


def test_an_upgrade_that_fails_changes_nothing(old, monkeypatch):
    def fail(db):
        db.execute("PRAGMA user_version = 3")
        raise KeyboardInterrupt

    before = old.read_bytes()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(formats, "_UPGRADES", (*formats._UPGRADES, fail))
        open_ledger(old)
    assert old.read_bytes() == before
    assert spent(open_ledger(old)) == {"a": Fraction(10, 3)}


@pytest.mark.parametrize(
    ("was", "now", "message"), [(b"10/3", b"10/7", "checksum"), (b'"1/3"', b'"1_3"', "an entry")]
)
def test_damage_is_not_given_a_new_checksum(old, was, now, message):
    old.write_bytes(damaged := old.read_bytes().replace(was, now))
    with pytest.raises(ConfigError, match=message):
        open_ledger(old)
    assert old.read_bytes() == damaged


def test_reading_alone_does_not_upgrade(old):
    with closing(LedgerFile(old)) as file, file.transaction(write=False):
        pass
    assert layout(old)[0] == (1,)


def test_the_old_file_put_back_while_in_use(old):
    before, ledger = old.read_bytes(), open_ledger(old)
    old.write_bytes(before)
    with pytest.raises(ConfigError, match="was replaced"):
        pay(ledger, a=1)


def test_it_can_be_backed_up(old, tmp_path):
    assert back_up(old, tmp_path / "copy") == len(COSTS)
    assert spent(open_ledger(tmp_path / "copy")) == {"a": Fraction(10, 3)}


def test_a_kill_at_any_step_of_the_upgrade_loses_nothing(old, fork):
    def upgrade(step):
        kill_at(step)
        open_ledger(old)

    before, versions = old.read_bytes(), set()
    for step in itertools.count():
        old.write_bytes(before)
        victim = fork.Process(target=upgrade, args=(step,))
        victim.start()
        victim.join()
        versions.add(layout(old)[0])
        with closing(open_ledger(old)) as ledger:
            assert (spent(ledger), len(ledger.history())) == ({"a": Fraction(10, 3)}, len(COSTS))
        if victim.exitcode >= 0:
            break
    assert (victim.exitcode, versions) == (0, {(1,), (4,)})
