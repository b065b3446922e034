"""Starts each system in its own pinned environment, and collects what it prints."""

import json
import os
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from benchmarks import tpch
from benchmarks.peers.harness import MARK, Job

_DUCKDB = "duckdb==2.0.1"
_TUMULT = ("tmlt-analytics==0.21.0", "tmlt-core==0.19.1", "pyspark==3.5.10")


@dataclass(frozen=True)
class System:
    name: str
    module: str
    packages: tuple[str, ...] = ()
    clip: bool = False

    @property
    def is_ours(self) -> bool:
        return self.module == "ours"

    def command(self) -> list[str]:
        if self.is_ours:
            return [sys.executable]
        packages = (f"--with={package}" for package in self.packages)
        isolated = ("--no-project", "--isolated", "--quiet", "--python=3.11")
        return ["uv", "run", *isolated, *packages, "python"]


SYSTEMS = (
    System("DP4SQL", "ours"),
    System("DP4SQL, `clip`", "ours", clip=True),
    System("SmartNoise", "smartnoise", ("smartnoise-sql==1.0.10", "opendp==0.14.2", _DUCKDB)),
    System("Tumult", "tumult", _TUMULT),
    System("Tumult, `get_bounds`", "tumult", _TUMULT, clip=True),
    System("Qrlew", "qrlew", ("pyqrlew==0.9.27", "dp-accounting==0.6.0", _DUCKDB)),
    System("OpenDP", "opendp_polars", ("opendp[polars]==0.16.0", "polars==1.36.1")),
)


def run(system: System, job: Job) -> dict[str, dict[str, Any]]:
    """An outcome for every query. Those that the process did not reach get its last words."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "job.json"
        path.write_text(json.dumps(asdict(replace(job, clip=system.clip)), default=str))
        command = [*system.command(), "-m", f"benchmarks.peers.{system.module}", str(path)]
        settings = {"PYTHONPATH": str(tpch.ROOT), "TMPDIR": folder, "SPARK_LOCAL_IP": "127.0.0.1"}
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, cwd=folder, env=os.environ | settings
            )
        except OSError as error:
            return {query: {"failure": str(error)} for query in job.texts}
    lines = (line for line in done.stdout.splitlines() if line.startswith(MARK))
    printed = {o.pop("query"): o for o in (json.loads(line.removeprefix(MARK)) for line in lines)}
    last_words = " ".join(done.stderr.split())[-200:] or f"exit status {done.returncode}"
    return {query: printed.get(query, {"failure": last_words}) for query in job.texts}
