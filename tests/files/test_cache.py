"""Each `read` is a new connection, as each run of the command line is."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from dp4sql import DataError
from dp4sql.engines import verify
from dp4sql.engines.embedded import layout, loading
from dp4sql.engines.files.cache import Cache
from tests.files.support import ROWS, as_csv, read


@pytest.fixture
def cache(tmp_path):
    (tmp_path / "t.csv").write_text(as_csv(), "utf-8")
    return tmp_path / "dp4sql.ledger-cache"


@pytest.fixture
def work(monkeypatch):
    """The names of the costly functions, as they are called."""
    calls = []

    def watch(module, name):
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args: calls.append(name) or real(*args))

    watch(loading, "load_cells")
    watch(verify, "_found")
    return calls


def test_only_the_first_connection_parses_and_verifies(tmp_path, cache, work):
    assert read(tmp_path) == ROWS
    assert set(work) == {"load_cells", "_found"}
    work.clear()
    assert read(tmp_path) == ROWS
    assert work == []
    assert [file.stat().st_mode & 0o077 for file in (cache, *cache.glob("*.entry"))] == [0, 0, 0]


def test_an_entry_serves_one_version_and_one_set_of_declarations(tmp_path, cache):
    file = tmp_path / "t.csv"
    file.write_text("x\n1.000\n")
    assert read(tmp_path, {"x": "float"}) == [(1,)]
    assert read(tmp_path, {"x": "float"}, format={"decimal": ","}) == [(1000,)]
    assert read(tmp_path, {"x": {"type": "float", "range": [2, 3]}}) == [(2,)]
    assert read(tmp_path, {"x": "float"}) == [(1,)]
    before = file.stat()
    file.write_text("x\nwrong\n")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    for _ in range(2):
        with pytest.raises(DataError, match="breaks a declaration"):
            read(tmp_path, {"x": "float"})
    assert len(list(cache.glob("*.entry"))) == 2


def test_entries_of_tables_that_are_gone_are_removed(tmp_path, cache):
    Cache(cache).put("table old", 1, [])
    assert Cache(cache).get("table old", 1) == []
    read(tmp_path)
    assert Cache(cache).get("table old", 1) is None


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b.replace(b"0", b"1")])
def test_a_damaged_entry_is_made_again(tmp_path, cache, work, damage):
    read(tmp_path)
    for entry in cache.glob("*.entry"):
        entry.write_bytes(damage(entry.read_bytes()))
    assert read(tmp_path) == read(tmp_path) == ROWS
    assert work.count("load_cells") == 2


def test_a_folder_that_cannot_be_made_is_done_without(tmp_path, cache):
    cache.write_text("mine")
    assert read(tmp_path) == ROWS
    assert cache.read_text() == "mine"


def test_a_folder_that_others_can_enter_is_neither_trusted_nor_filled(tmp_path, cache, work):
    read(tmp_path)
    cache.chmod(0o777)
    before = {file: file.stat().st_ino for file in cache.iterdir()}
    assert read(tmp_path) == ROWS
    assert work.count("load_cells") == 2
    assert {file: file.stat().st_ino for file in cache.iterdir()} == before


def test_nothing_is_kept_while_a_write_could_go_unnoticed(tmp_path, cache, monkeypatch):
    second = (time.time_ns() // 10**9 + 1) * 10**9
    monkeypatch.setattr(time, "time_ns", lambda: second)
    monkeypatch.setattr(layout, "_stamp", lambda _, target: layout.Stamp(target, changed=second))
    assert read(tmp_path) == ROWS
    assert not cache.exists()


def test_racing_writers_never_mix_their_entries(tmp_path):
    def race(version):
        cache, mine, copy = Cache(tmp_path / "c"), tmp_path / f"{version}", tmp_path / f"{version}c"
        mine.write_text(str(version) * 50_000)
        seen = set()
        for _ in range(30):
            cache.put("t", version, version, mine)
            if (notes := cache.get("t", version, copy)) is not None:
                seen.add((notes, copy.read_text()))
        return seen <= {(version, mine.read_text())}

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(race, range(4)))
    assert not list((tmp_path / "c").glob("*.draft"))
