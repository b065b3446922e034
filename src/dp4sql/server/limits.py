"""Caps on what clients can take. docs/server.md lists them for users."""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from dp4sql.engines.isolation.process import Room

MAX_LOGIN_MESSAGE = 10_000
MAX_MESSAGE = 2**20
MAX_COLUMNS = 1_664
"""PostgreSQL's own, which clients are built for."""
MAX_PARAMETERS = 10_000
MAX_STATEMENTS = 1_000
MAX_STATEMENT_TEXT = 2_000_000
"""Characters in all of one connection's prepared statements."""
MAX_PORTALS = 64
MAX_VIEWS = 100
MAX_VIEW_TEXT = 200_000
"""Characters in all of one connection's temporary views."""
MAX_HELD_VALUES = 5_000_000
"""In an analyst's unread answers, parameters and described columns, on all connections."""
MAX_DAILY_BYTES = 10**9
"""That an analyst adds to the ledger."""
MAX_SAVEPOINTS = 200
MAX_NAME = 255
"""Characters in the name of a statement, portal or savepoint, and in a setting's value."""

_CONTAINER_MEMORY = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Limits:
    query_seconds: float = 300
    idle_seconds: float = 3_600
    login_seconds: float = 30
    drain_seconds: float = 20
    connections: int = 256
    """Logged in. As many again may be logging in."""
    workers: int = 16
    memory_bytes: int | None = None
    temp_bytes: int | None = None
    reply_seconds: float | None = None
    overruns: int = 3
    """Of the reply time, after which an analyst is suspended."""

    def room(self) -> Room:
        """For all queries together. The defaults leave space for the server and its ledger."""
        return Room(
            self.memory_bytes or _machine_memory() // 2,
            self.temp_bytes or max(shutil.disk_usage(tempfile.gettempdir()).free // 4, 1),
        )

    @property
    def connections_each(self) -> int:
        """No one analyst can take all connections, or all workers."""
        return max(1, self.connections // 4)

    @property
    def workers_each(self) -> int:
        return max(1, self.workers // 4)


def _machine_memory() -> int:
    sizes = [psutil.virtual_memory().total]
    for file in _CONTAINER_MEMORY:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(file).read_text()))
    return min(sizes)
