"""Indexed queries on a quiet and on a busy PostgreSQL: `python -m benchmarks.busy`."""

import json
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import psycopg

import dp4sql
from benchmarks.page import markdown, publish
from benchmarks.sizes import Size, read_size
from tests.backends import postgres

MILLIONS, RUNS = 1, 15
WRITES_A_SECOND = 10
_VISITS_EACH = 10

_ROWS = """
CREATE TABLE member AS SELECT id, (ARRAY['east', 'west'])[id % 2 + 1] AS region
FROM generate_series(0, {members} - 1) AS id;
CREATE TABLE visit AS SELECT id, (id::bigint * 7919 % {members})::int AS member_id,
  DATE '2024-01-01' + (id::bigint * 1000 / {rows})::int AS day, id % 997 AS page,
  (ARRAY['a', 'b', 'c'])[id % 3 + 1] AS site, (id % 10000 / 100.0)::numeric(8, 2) AS spent
FROM generate_series(0, {rows} - 1) AS id;
CREATE INDEX ON visit (day); CREATE INDEX ON visit (page); CREATE INDEX ON visit (member_id);"""
_KEYS = "ALTER TABLE member ADD PRIMARY KEY (id); ALTER TABLE visit ADD PRIMARY KEY (id);"
_NOT_NULL = "ALTER TABLE visit " + ", ".join(
    f"ALTER {column} SET NOT NULL" for column in ("member_id", "day", "page", "site", "spent")
)
_LINKED = """; ALTER TABLE member ALTER region SET NOT NULL;
ALTER TABLE visit ADD FOREIGN KEY (member_id) REFERENCES member"""
_WRITE = "INSERT INTO visit VALUES (%s, %s, '2023-12-31', 0, 'a', 1)"

_VISIT = {
    "member_id": "integer",
    "day": {"type": "date", "range": ["2023-01-01", "today"]},
    "page": {"type": "integer", "range": [0, 1000]},
    "site": {"type": "text", "values": ["a", "b", "c"]},
    "spent": {"type": "decimal", "scale": 2, "range": [0, 100]},
}
_BUDGET = {"epsilon": 1, "budget": 10**6}
_MEMBERS = {
    "tables": {
        "member": {
            "primary_key": "id",
            "columns": {"id": "integer", "region": {"type": "text", "values": ["east", "west"]}},
        },
        "visit": {
            "primary_key": "id",
            "foreign_keys": [{"columns": "member_id", "references": "member", "max_frequency": 20}],
            "columns": {"id": "integer", **_VISIT},
        },
    },
    "policies": {
        "p": {"entity": "member", **_BUDGET, "labels": {"member": "delete", "visit": "delete"}}
    },
}
_EVENTS = {
    "tables": {
        "visit": {"columns": {**_VISIT, "member_id": {"type": "integer", "max_frequency": 20}}}
    },
    "policies": {
        "p": {"entity": {"visit": ["member_id"]}, **_BUDGET, "labels": {"visit": "delete"}}
    },
}
SET_UPS = {
    "members and visits, all constraints": (_MEMBERS, _KEYS + _NOT_NULL + _LINKED),
    "members and visits, primary keys only": (_MEMBERS, _KEYS),
    "members and visits, no constraints": (_MEMBERS, ""),
    "events, `NOT NULL`": (_EVENTS, _NOT_NULL),
    "events, no constraints": (_EVENTS, ""),
}
QUERIES = {
    "one row": "SELECT COUNT(*) FROM visit WHERE day = '2025-06-01' AND page = 7",
    "a day's count": "SELECT COUNT(*) FROM visit WHERE day = '2025-06-01'",
    "a page's sum": "SELECT SUM(spent) FROM visit WHERE page = 7",
    "a week by site": "SELECT site, COUNT(*), SUM(spent) FROM visit "
    "WHERE day BETWEEN '2025-06-01' AND '2025-06-07' GROUP BY site",
    "a day by region": "SELECT region, COUNT(*) FROM visit JOIN member m ON m.id = member_id "
    "WHERE day = '2025-06-01' GROUP BY region",
}


def load(backend: postgres.Backend, constraints: str, rows: int) -> str:
    url = backend.store({}, {})["database"]
    backend.execute(url, _ROWS.format(rows=rows, members=rows // _VISITS_EACH) + constraints)
    # VACUUM marks a page as visible to all only once the commit is on disk.
    backend.execute(url, "CHECKPOINT")
    backend.execute(url, "VACUUM ANALYZE member, visit")
    return str(url)


def connect(folder: Path, url: str, declared: dict[str, object]) -> dp4sql.Database:
    config = Path(tempfile.mkdtemp(dir=folder)) / "dp4sql.yaml"
    config.write_text(json.dumps({"version": 2, "database": url, **declared}), "utf-8")
    return dp4sql.connect(config)


@contextmanager
def writing(url: str, first_id: int) -> Iterator[None]:
    """Adds visits of one member after another."""
    done = threading.Event()

    def write(server: psycopg.Connection) -> None:
        number = 0
        while not done.wait(1 / WRITES_A_SECOND):
            server.execute(_WRITE, (first_id + number, number % 1000))
            number += 1

    with psycopg.connect(url, autocommit=True) as server:
        writer = threading.Thread(target=write, args=[server])
        writer.start()
        try:
            yield
        finally:
            done.set()
            writer.join()


def measure(
    quiet: dp4sql.Database, busy: dp4sql.Database, queries: dict[str, str], runs: int
) -> dict[str, list[float]]:
    """The two take turns, a write apart, so that the busy one never meets a version twice."""
    times = defaultdict(list)
    for _ in range(1 + runs):
        for name, sql in queries.items():
            for db in (quiet, busy):
                time.sleep(1 / WRITES_A_SECOND)
                start = time.perf_counter()
                db.query(sql)
                times[name, db].append(time.perf_counter() - start)
    return {n: [statistics.median(times[n, db][1:]) for db in (quiet, busy)] for n in queries}


def main(arguments: Sequence[str] = ()) -> None:
    usual = Size(MILLIONS, RUNS)
    options = read_size("busy", arguments, usual, 0.01, "in millions of visits")
    rows, lines = int(options.scale_factor * 10**6), []
    with ExitStack() as held:
        folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
        # A write anywhere on a server makes it busy, so there are two with the same rows.
        servers = [held.enter_context(postgres.start(folder)) for _ in range(2)]
        urls = {
            title: [load(server, constraints, rows) for server in servers]
            for title, (_, constraints) in SET_UPS.items()
        }
        for title, (declared, _) in SET_UPS.items():
            queries = {n: q for n, q in QUERIES.items() if declared is _MEMBERS or "JOIN" not in q}
            quiet, busy = (connect(folder, url, declared) for url in urls[title])
            with quiet, busy, writing(urls[title][1], rows):
                found = measure(quiet, busy, queries, options.runs)
            lines += [
                [
                    title,
                    name,
                    f"{1000 * calm:.0f}",
                    f"{1000 * written:.0f}",
                    f"{written / calm:.2f}",
                ]
                for name, (calm, written) in found.items()
            ]
    text = markdown(["tables", "query", "quiet, ms", "busy, ms", "busy ÷ quiet"], lines)
    (partial(publish, "busy") if options == usual else print)(text)


if __name__ == "__main__":
    main(sys.argv[1:])
