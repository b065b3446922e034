"""Measures every figure in the docs again: `python -m benchmarks`."""

import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from benchmarks.page import publish

SECTIONS = (
    *("tables", "accuracy", "paper", "peers", "clipping", "speed"),
    *("planning", "postgres", "busy", "scaling", "spark", "server", "reply_time", "ledger"),
)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"Measured on {os.cpu_count()} cores ({next(names, platform.machine())}) with "
        f"{memory:.0f} GiB, under {platform.system()}, Python {platform.python_version()}, "
        f"DuckDB {version('duckdb')} and OpenDP {version('opendp')}."
    )


def main() -> int:
    """Each section has a process of its own, so that none warms or crowds another."""
    publish("machine", machine())
    commands = ([sys.executable, "-m", f"benchmarks.{name}"] for name in SECTIONS)
    return max(subprocess.run(command).returncode != 0 for command in commands)


if __name__ == "__main__":
    sys.exit(main())
