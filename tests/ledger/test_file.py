import errno
import os
import shutil
import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest

from dp4sql.errors import ConfigError
from dp4sql.ledger import file
from tests.ledger.support import costs, open_ledger, pay, spent


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def test_a_missing_ledger_is_created_privately_and_announced_once(tmp_path, caplog):
    path = tmp_path / "state" / "dp4sql.ledger"
    first, second = open_ledger(path), open_ledger(path)
    assert {stat.S_IMODE(file.stat().st_mode) for file in path.parent.iterdir()} == {0o600}
    first.close()
    second.close()
    assert [(r.name, r.levelname) for r in caplog.records] == [("dp4sql", "WARNING")]
    assert f"created the ledger {path}" in caplog.text
    assert list(path.parent.iterdir()) == [path]


DAMAGE = {
    "emptied": (lambda p: p.write_bytes(b""), "is empty"),
    "text": (lambda p: p.write_text("spent: 0\n" * 99), "not a DP4SQL ledger"),
    "truncated": (lambda p: os.truncate(p, 5000), "is corrupt"),
    "zeroed": (lambda p: p.write_bytes(p.read_bytes()[:4096].ljust(20480, b"\0")), "is corrupt"),
    "one digit": (lambda p: p.write_bytes(p.read_bytes().replace(b"7/3", b"1/3")), "checksum"),
    "no accounts": (lambda p: run_sql(p, "DELETE FROM accounts"), "checksum"),
    "no table": (lambda p: run_sql(p, "DROP TABLE entries"), "is corrupt"),
    "foreign": (lambda p: run_sql(p, "PRAGMA application_id = 0"), "not a DP4SQL ledger"),
    "newer": (lambda p: run_sql(p, "PRAGMA user_version = 5"), "newer format 5"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_ledger_is_refused_and_left_alone(path, name):
    damage, message = DAMAGE[name]
    ledger = open_ledger(path)
    pay(ledger, a="7/3")
    damage(path)
    contents = path.read_bytes()
    with pytest.raises(ConfigError, match=message):
        open_ledger(path)
    with pytest.raises(ConfigError, match=message):
        pay(ledger, a=1)
    assert path.read_bytes() == contents


def test_a_damaged_entry(path):
    ledger = open_ledger(path)
    pay(ledger, a=1)
    run_sql(path, "UPDATE entries SET cost = '[]'")
    with pytest.raises(ConfigError, match="an entry cannot be read"):
        ledger.history()


def test_a_folder_is_not_a_ledger(tmp_path):
    with pytest.raises(ConfigError, match="is not a file"):
        open_ledger(tmp_path)


def test_a_journal_without_its_ledger(path):
    Path(f"{path}-journal").write_bytes(b"x")
    with pytest.raises(ConfigError, match="shows that there was one"):
        open_ledger(path)
    assert not path.exists()


def test_deleted_while_open(path):
    ledger = open_ledger(path)
    path.unlink()
    with pytest.raises(ConfigError, match="deleted or moved"):
        pay(ledger, a=1)
    assert not path.exists()
    fresh = open_ledger(path)
    with pytest.raises(ConfigError, match="was replaced"):
        pay(ledger, a=1)
    assert spent(fresh) == {"a": 0}


@pytest.mark.parametrize("restore", [os.replace, shutil.copyfile])
def test_an_old_copy_restored_while_open(path, tmp_path, restore):
    ledger = open_ledger(path)
    backup = shutil.copyfile(path, tmp_path / "backup")
    pay(ledger, a=1)
    restore(backup, path)
    with pytest.raises(ConfigError, match="was replaced"):
        pay(ledger, a=1)
    assert open_ledger(path).history() == []


def test_another_ledger_copied_over_it_while_open(path, tmp_path):
    ledger = open_ledger(path)
    open_ledger(tmp_path / "other")
    shutil.copyfile(tmp_path / "other", path)
    with pytest.raises(ConfigError, match="was replaced"):
        pay(ledger, a=1)


@pytest.mark.parametrize("lock", ["BEGIN IMMEDIATE", "BEGIN; SELECT * FROM entries"])
def test_a_lock_timeout_charges_nothing(path, monkeypatch, lock):
    monkeypatch.setattr(file, "LOCK_TIMEOUT_SECONDS", 0.01)
    ledger = open_ledger(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as rival:
        rival.executescript(lock)
        with pytest.raises(ConfigError, match="is locked"):
            pay(ledger, a=1)
    pay(ledger, a=2)
    assert spent(ledger) == {"a": 2}


def test_a_full_disk_charges_nothing(path, monkeypatch):
    open_ledger(path).close()
    connect = sqlite3.connect

    def unable_to_grow(*args, **kwargs):
        db = connect(*args, **kwargs)
        db.execute("PRAGMA max_page_count = 1")
        return db

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", unable_to_grow)
        ledger = open_ledger(path)
        with pytest.raises(ConfigError, match="the disk is full"):
            ledger.charge("x" * 50_000, None, costs(a=10))
    assert (spent(ledger), ledger.history()) == ({"a": 0}, [])


def test_a_full_disk_leaves_no_half_made_ledger(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ConfigError, match="No space left"):
        open_ledger(path)
    assert list(path.parent.iterdir()) == []


def test_the_file_alone_holds_every_charge_while_in_use(path, tmp_path):
    ledger = open_ledger(path)
    ledger.store_answer(pay(ledger, a=3), "{}")
    copy = open_ledger(shutil.copyfile(path, tmp_path / "copy"))
    assert (spent(copy), copy.answer(1)) == ({"a": 3}, "{}")


def test_closing_does_not_disturb_a_rival_that_is_writing(path):
    ledger = open_ledger(path)
    with closing(sqlite3.connect(path, isolation_level=None)) as rival:
        rival.executescript("BEGIN IMMEDIATE; CREATE TABLE scratch (x)")
        ledger.close()
        assert Path(f"{path}-journal").exists()
