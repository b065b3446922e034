"""What runs in every system's process: reads a job, times releases, prints a JSON line a query.

The peers' environments import this, so it uses the standard library alone.
"""

import json
import re
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.peers.tasks import Rows, Task, tasks

EPSILON = 1.0
FEWEST_RELEASES = 5
MARK = "result: "
_DATE = re.compile(r"CAST\(('[-\d]+') AS date\)|DATE ('[-\d]+')")


@dataclass(frozen=True)
class Job:
    files: dict[str, str]
    """The Parquet file of each table and each pre-join."""
    tables: dict[str, Any]
    """As declared in the policy file."""
    texts: dict[str, str]
    small_data: str
    """Where the standard texts are tried."""
    runs: int
    seconds: float
    """After this long, a query gets no more than the fewest releases."""
    clip: bool


@dataclass(frozen=True)
class SetUp:
    release: Callable[[], tuple[Rows, float]]
    """The answer, and the ε that the system's own accounting gives for it."""
    source: str | None = None
    delta: float = 0
    noise: tuple[str, float] | None = None
    """The distribution and its scale, as the system reports them, if all cells share one."""


def serve(
    set_up: Callable[[Job, str, Task], SetUp | None],
    run_text: Callable[[Job, str], object] | None = None,
) -> None:
    """`set_up` gives None for a query that this variant of a system has nothing to add to."""
    job = Job(**json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
    for query, task in tasks(job.tables).items():
        written = _as_written(run_text, job, job.texts[query]) if run_text else "no SQL"
        try:
            start = time.perf_counter()
            if ready := set_up(job, query, task):
                outcome = {"set_up": time.perf_counter() - start, **_measure(job, ready)}
            else:
                outcome = {"is_skipped": True}
        except Exception as error:
            outcome = {"failure": _summary(error)}
        line = json.dumps({"query": query, "as_written": written, **outcome}, default=float)
        print(f"\n{MARK}{line}", flush=True)


def _measure(job: Job, ready: SetUp) -> dict[str, Any]:
    answers, epsilons, seconds = [], [], []
    while len(answers) < job.runs and (
        len(answers) < FEWEST_RELEASES or sum(seconds) < job.seconds
    ):
        start = time.perf_counter()
        rows, epsilon = ready.release()
        seconds.append(time.perf_counter() - start)
        answers.append(rows)
        epsilons.append(epsilon)
    facts = {"source": ready.source, "delta": ready.delta, "noise": ready.noise}
    return {"answers": answers, "epsilons": epsilons, "seconds": seconds, **facts}


def _as_written(run_text: Callable[[Job, str], object], job: Job, text: str) -> str:
    """A second try spells dates as plain strings, so that one small gap does not hide the rest."""
    for verdict, spelling in (("yes", text), ("with dates as strings", _DATE.sub(r"\1\2", text))):
        try:
            run_text(job, spelling)
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # A panic in Rust is no Exception.
            reason = _summary(error)
        else:
            return verdict
    return f"no: {reason}"


def _summary(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
