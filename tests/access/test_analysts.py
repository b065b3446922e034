import errno
import os
import stat
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest

from dp4sql.access import verifiers
from dp4sql.access.analysts import Analysts
from dp4sql.errors import ConfigError, Error
from tests.access.support import accepts


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "analysts"


@pytest.fixture
def analysts(path):
    analysts = Analysts(path)
    analysts.add("Ann", "pencil", Fraction(1, 3))
    return analysts


def test_only_a_verifier_is_kept_and_only_for_its_owner(analysts, path):
    login = Analysts(path).get("aNN")
    assert login.analyst == ("Ann", Fraction(1, 3))
    assert (accepts(login.verifier, "pencil"), accepts(login.verifier, "Pencil")) == (True, False)
    assert "pencil" not in path.read_text()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("password", "hashed"),
    [
        ("I\u00adX\u00a0\u2168", "IX IX"),
        ("e\u0301", "\u00e9"),
        ("tab\t\u2168", "tab\t\u2168"),
        ("\U0001f511\u2168", "\U0001f511\u2168"),
        ("\u0627" + "1", "\u0627" + "1"),
        ("\u00ad", "\u00ad"),
    ],
)
def test_what_saslprep_refuses_is_hashed_as_it_is(password, hashed):
    assert verifiers._prepared(password) == hashed.encode()


def test_a_change_by_another_process_shows_at_once(analysts, path):
    other = Analysts(path)
    for budget in range(5):
        other.set("ann", budget=Fraction(budget))
        assert analysts.get("ann").analyst == ("Ann", budget)
    assert accepts(analysts.get("ann").verifier, "pencil")
    other.set("ann", password="pen")
    assert (analysts.list(), accepts(analysts.get("ann").verifier, "pen")) == ([("Ann", 4)], True)
    other.remove("ANN")
    assert (analysts.get("ann"), analysts.list()) == (None, [])


def test_a_mock_verifier_is_stable_and_shaped_like_a_real_one(analysts, path, tmp_path):
    mock, real = analysts.mock_verifier("eve"), analysts.get("ann").verifier
    Analysts(path).add("bo", "pencil", Fraction(1))
    assert Analysts(path).mock_verifier("EVE") == mock
    assert (len(mock.salt), mock.iterations) == (len(real.salt), real.iterations)
    others = analysts.mock_verifier("eve\udcff"), Analysts(tmp_path / "x").mock_verifier("eve")
    assert mock.salt not in [other.salt for other in others]


def test_concurrent_commands_lose_nothing(path):
    names = [f"user{n:02}" for n in range(16)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: Analysts(path).add(name, "pencil", Fraction(1)), names))
    assert [analyst.name for analyst in Analysts(path).list()] == names


@pytest.mark.parametrize(
    ("name", "password", "budget", "message"),
    [
        ("ANN", "x", 1, "Ann exists already"),
        *((name, "x", 1, "cannot be an analyst's name") for name in ("", "a b", "a\n", "a" * 64)),
        *(("bo", password, 1, "password is empty") for password in ("", "a\0", "a" * 1001)),
        ("bo", "x", -1, "cannot be negative"),
    ],
)
def test_refusals_change_nothing(analysts, path, name, password, budget, message):
    before = path.read_bytes()
    with pytest.raises(Error, match=message):
        analysts.add(name, password, Fraction(budget))
    assert path.read_bytes() == before


def edit(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.chmod(0o640), "open to other users.*\n.*chmod 600"),
        (lambda path: path.chmod(0o602), "open to other users"),
        (lambda path: path.write_bytes(b""), "is damaged"),
        (lambda path: path.write_bytes(b"[" * 10**6), "is damaged"),
        (edit("SCRAM-SHA-256", "md5"), "is damaged"),
        (edit("1/3", "1/0"), "is damaged"),
        (edit('analysts": 1', 'analysts": 2'), "newer format"),
    ],
)
def test_an_unsafe_or_damaged_file_is_refused_and_left_alone(analysts, path, damage, message):
    analysts.get("ann")
    damage(path)
    before = path.read_bytes()
    for use in (lambda: analysts.get("ann"), lambda: analysts.add("bo", "x", Fraction(1))):
        with pytest.raises(ConfigError, match=message):
            use()
    assert path.read_bytes() == before


def test_a_full_disk_keeps_the_old_file(analysts, path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ConfigError, match="No space left"):
        analysts.remove("ann")
    assert (len(analysts.list()), list(path.parent.iterdir())) == (1, [path])
