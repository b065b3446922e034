"""One child process, as its parent sees it."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# What Python needs to start. The rest of the environment may hold the database's password.
_INHERITED = ("PYTHONHOME", "LD_LIBRARY_PATH", "HOME")


class Room(NamedTuple):
    """In bytes."""

    memory: int
    disk: int


class Process:
    """Runs a module that calls `child.serve`. The `scratch` folder goes with it."""

    def __init__(self, module: str, scratch: Path | None = None) -> None:
        import psutil  # Few commands need it, and it would slow the start of all.

        self._folders = [scratch] if scratch else []
        theirs, ours = os.pipe()
        self._lifeline = os.fdopen(ours, "wb")
        with os.fdopen(theirs, "rb"):
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", module, str(theirs), *self._folders],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs],
                env={name: os.environ[name] for name in _INHERITED if name in os.environ}
                | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the server, which drains first.
            )
        assert self._child.stdin and self._child.stdout
        self.requests, self.replies = self._child.stdin, self._child.stdout
        self._seen, self._unseen = psutil.Process(self._child.pid), psutil.Error
        self._at_start: int | None = None
        self._is_killed = False
        self.is_too_large = False
        """It was killed for what it took."""

    @property
    def is_alive(self) -> bool:
        return not self._is_killed and self._child.poll() is None

    def mark_started(self) -> None:
        """Only what it takes from now on is the queries' doing."""
        self._at_start = self._memory()

    def taken(self) -> Room:
        if self._at_start is None:
            return Room(0, 0)
        return Room(max(self._memory() - self._at_start, 0), sum(map(_size, self._folders)))

    def kill(self) -> None:
        """Any thread may call it. Whoever waits for a reply then finds the pipe closed."""
        self._is_killed = True
        self._child.kill()

    def stop(self) -> None:
        self.kill()
        self._child.wait()
        for pipe in (self.requests, self.replies, self._lifeline):
            with suppress(OSError):
                pipe.close()
        for folder in self._folders:
            shutil.rmtree(folder, ignore_errors=True)

    def _memory(self) -> int:
        try:
            found = self._seen.memory_info()
        except self._unseen:
            return 0
        return int(found.rss - getattr(found, "shared", 0))


def _size(folder: Path) -> int:
    total = 0
    for place, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += Path(place, name).lstat().st_size
    return total
