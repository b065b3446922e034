"""What a child process does for itself. It imports little, so that it starts fast."""

import os
import resource
import shutil
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn


def serve(work: Callable[[], None]) -> None:
    """Ends with `work`, or with the parent, even in the middle of a statement.

    The process's arguments are a pipe that only the parent holds open, and any folder to remove.
    """
    lifeline, *folders = sys.argv[1:]

    def end() -> NoReturn:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def watch() -> None:
        os.read(int(lifeline), 1)
        end()

    threading.Thread(target=watch).start()
    try:
        work()
    finally:
        end()


def cap_growth(size: int) -> None:
    """DuckDB's own limit leaves out the values in flight, and the plan."""
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if sys.platform == "linux":
        most = size + int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        if (hard := resource.getrlimit(resource.RLIMIT_DATA)[1]) != resource.RLIM_INFINITY:
            most = min(most, hard)
        resource.setrlimit(resource.RLIMIT_DATA, (most, most))
