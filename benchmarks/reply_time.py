"""Tries to read a private bit from the clock: `python -m benchmarks.reply_time`."""

import json
import math
import random
import statistics
import tempfile
from pathlib import Path

import duckdb

from benchmarks.page import markdown, publish
from benchmarks.server import milliseconds, served

SALARY, REPLY_SECONDS, PROBES, WARM_UP = 110_623, 1, 200, 4
PROBE = (
    "SELECT COUNT(*) FROM staff s, shop a, shop b "
    "WHERE s.id = 2 AND s.salary >= {} AND (a.id + b.id + s.salary) % 7 = 3"
)
"""The shops are paired up only if the salary is that high."""
FREE = "SELECT SUM(id) FROM shop"
TABLES = {
    "staff": {
        "primary_key": "id",
        "columns": {"id": "integer", "salary": {"type": "integer", "range": [0, 262_143]}},
    },
    "shop": {"primary_key": "id", "columns": {"id": "integer"}},
}
POLICY = {
    "entity": "staff",
    "epsilon": 1,
    "budget": 1,
    "labels": {"staff": {"replace": ["salary"]}, "shop": "public"},
}

Times = dict[bool, list[float]]
"""Milliseconds, by whether the branch was the slow one."""


def deploy(folder: Path) -> Path:
    staff = f"SELECT range AS id, {SALARY} + 999 * (range - 2) AS salary FROM range(100)"
    duckdb.sql(staff).write_parquet(str(folder / "staff.parquet"))
    duckdb.sql("SELECT range AS id FROM range(1200)").write_parquet(str(folder / "shop.parquet"))
    config = folder / "dp4sql.yaml"
    config.write_text(json.dumps({"database": ".", "tables": TABLES, "policies": {"p": POLICY}}))
    return config


def probe(*flags: str) -> tuple[Times, Times]:
    """The times of the probes, in random order, and of a free query sent right after each."""
    branches = [True, False] * (PROBES // 2)
    random.shuffle(branches)
    replies: Times = {True: [], False: []}
    later: Times = {True: [], False: []}
    with (
        tempfile.TemporaryDirectory() as folder,
        served(deploy(Path(folder)), *flags) as (_, connect),
        connect() as client,
    ):

        def ask(sql: str) -> float:
            return milliseconds(lambda: client.execute(sql, prepare=False))

        for turn, is_slow in enumerate([True, False] * (WARM_UP // 2) + branches):
            taken = ask(PROBE.format(SALARY if is_slow else SALARY + 1)), ask(FREE)
            if turn >= WARM_UP:
                replies[is_slow].append(taken[0])
                later[is_slow].append(taken[1])
    return replies, later


def row(title: str, times: Times) -> list[str]:
    """The share of pairs is Mann and Whitney's U, near normal if the branches are alike."""
    slow, fast = times[True], times[False]
    pairs = len(slow) * len(fast)
    share = sum((a > b) + (a == b) / 2 for a in slow for b in fast) / pairs
    deviation = math.sqrt((len(slow) + len(fast) + 1) / (12 * pairs))
    medians = statistics.median(fast), statistics.median(slow)
    return [
        title,
        *(f"{median:,.1f}" for median in medians),
        f"{medians[1] / medians[0]:.3f}",
        f"{share:.0%} ± {1.96 * deviation:.0%}" if 0 < share < 1 else f"{share:.0%}",
    ]


def main() -> None:
    unheld, _ = probe()
    held, later = probe("--reply-time", str(REPLY_SECONDS))
    rows = [
        row("the reply, without the flag", unheld),
        row(f"the reply, with `--reply-time {REPLY_SECONDS}`", held),
        row("a free query right after that", later),
    ]
    header = ["timed", "fast branch, ms", "slow branch, ms", "slow ÷ fast", "slow one is later"]
    publish("reply time", markdown(header, rows))


if __name__ == "__main__":
    main()
