"""Keeps work on one version of the data for later processes. Any failure is only a miss.

An entry is a zip file, for the sake of its checksums. It appears by a rename, and is copied out
before it is used, so other processes may replace or remove it at any time.
"""

import hashlib
import json
import os
import shutil
import stat
import tempfile
import time
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb

READER_VERSION = 5
"""Raise it with any change to how values are read, surveyed or verified."""
_ABANDONED_SECONDS = 3600


class Cache:
    """Each subject has one entry, that of its latest version."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def get(self, subject: str, version: object, rows: Path | None = None) -> Any:
        """The notes that were put, or None. The file that came with them is copied to `rows`."""
        with suppress(Exception):  # A damaged archive raises errors of many kinds.
            if self._is_private():
                with zipfile.ZipFile(self._entry(subject)) as entry:
                    stored, notes = json.loads(entry.read("notes"))
                    if stored != _digest(version):
                        self._entry(subject).unlink()  # It may hold rows that were since erased.
                        return None
                    if rows:
                        with entry.open("rows") as source, rows.open("wb") as target:
                            shutil.copyfileobj(source, target, 1 << 20)
                    return notes
        return None

    def is_writable(self) -> bool:
        with suppress(OSError):
            self._folder.mkdir(mode=0o700, exist_ok=True)
            return self._is_private() and os.access(self._folder, os.W_OK)
        return False

    def put(self, subject: str, version: object, notes: object, rows: Path | None = None) -> None:
        if not self.is_writable():
            return
        with suppress(OSError):
            (self._folder / ".gitignore").write_text("*\n", "utf-8")
            handle, draft = tempfile.mkstemp(".draft", dir=self._folder)
            try:
                with os.fdopen(handle, "wb") as file, zipfile.ZipFile(file, "w") as entry:
                    entry.writestr("notes", json.dumps([_digest(version), notes]))
                    if rows:
                        entry.write(rows, "rows")
                Path(draft).replace(self._entry(subject))
            finally:
                Path(draft).unlink(missing_ok=True)

    def keep_only(self, subjects: list[str]) -> None:
        """Removes other entries, and the drafts of processes that died."""
        with suppress(OSError):
            if not self._is_private():
                return
            for entry in set(self._folder.glob("*.entry")) - set(map(self._entry, subjects)):
                entry.unlink(missing_ok=True)
            for draft in self._folder.glob("*.draft"):
                if draft.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    draft.unlink(missing_ok=True)

    def _entry(self, subject: str) -> Path:
        return self._folder / f"{hashlib.sha256(ascii(subject).encode()).hexdigest()[:32]}.entry"

    def _is_private(self) -> bool:
        """Whoever can write here can skip verification, and whoever can read here has the data."""
        found = self._folder.lstat()
        is_ours = os.name != "posix" or (found.st_uid == os.geteuid() and not found.st_mode & 0o077)
        return stat.S_ISDIR(found.st_mode) and is_ours


def _digest(version: object) -> str:
    return hashlib.sha256(ascii((READER_VERSION, duckdb.__version__, version)).encode()).hexdigest()
