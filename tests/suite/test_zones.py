"""Formats, intervals and zones mean on every engine what they mean to a real PostgreSQL."""

import json
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from dp4sql.config.loader import parse_model
from dp4sql.plan.options import read_options
from dp4sql.release.path import Request
from tests.engines.support import policy
from tests.suite.support import connect

KINDS = {"t": "timestamp", "u": "timestamp", "d": "date", "n": "integer", "s": "text"}
COLUMNS = {"id": "integer", **{c: {"type": kind, "nullable": True} for c, kind in KINDS.items()}}
TABLES = {"moment": {"columns": COLUMNS}, "nobody": {"primary_key": "id", "columns": COLUMNS}}
LABELS = {"moment": "public", "nobody": "delete"}
TEXT = json.dumps({"tables": TABLES, "policies": {"p": policy("nobody", LABELS)}})
# Around the hours that New York skips and repeats, the ends of months, and 1970.
TIMES = [
    datetime.fromisoformat(text)
    for text in (
        *("2024-03-09 02:30", "2024-03-10 01:59:59.999999", "2024-03-10 02:30", "2024-03-10 03:05"),
        *("2024-03-10 07:00", "2024-11-03 01:30", "2024-11-03 05:30", "2024-11-03 06:10"),
        *("2024-07-01 12:00", "2023-01-31 23:00:00.25", "2024-02-29", "1969-12-31 23:59:58.5"),
        *("2021-01-03 00:05", "2085-07-04 13:14:15", "1944-06-06 06:30"),
    )
]
TEXTS = ("31/12/2023 23:59", "1-2-2024", "10.03.2024 2:30")
ROWS = {
    "moment": [
        *(
            (n, t, TIMES[n * 4 % 15], t.date(), n % 5 - 2, TEXTS[n % 3])
            for n, t in enumerate(TIMES)
        ),
        (15, None, TIMES[0], None, None, None),
        (16, TIMES[9], None, date(2000, 1, 1), 0, None),
    ],
    "nobody": [],
}
EXPRESSIONS = Path(__file__).with_name("times.sql").read_text("utf-8").splitlines()[1:]
AT_ONCE = 10


@pytest.fixture(scope="module")
def db(backend, tmp_path_factory):
    with connect(backend, tmp_path_factory.mktemp("zones"), TEXT, ROWS) as found:
        yield found


@pytest.fixture(scope="module")
def real(postgres):
    url = postgres.store(parse_model(TEXT).tables, ROWS)["database"]
    return lambda zone, sql: postgres.execute(f"{url}%20-cTimeZone%3D{zone}", sql)


def answer(db, zone: str, sql: str):
    options = read_options(dialect="postgres", time_zone=zone)
    return Request(db._config.model, db._source, sql, None, options).release(db._ledger).rows


def comparable(value):
    """An instant must have the same offset too."""
    if isinstance(value, datetime):
        return value.isoformat()
    return round(float(value), 5) if isinstance(value, Decimal | float) else value


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
@pytest.mark.parametrize("first", range(0, len(EXPRESSIONS), AT_ONCE))
def test_as_postgresql(db, real, zone, first, request):
    expressions = EXPRESSIONS[first : first + AT_ONCE]
    if request.node.callspec.params["backend"] == "spark":
        if zone == "UTC":
            pytest.skip("Spark is slow, and a named zone tests more")
        if first + AT_ONCE >= len(EXPRESSIONS):
            pytest.skip("Spark takes minutes over the last expressions: see docs/times.md")
    sql = f"SELECT {', '.join(expressions)}, id FROM moment ORDER BY id"
    ours, theirs = (
        {e: [comparable(row[place]) for row in rows] for place, e in enumerate(expressions)}
        for rows in (answer(db, zone, sql), real(zone, sql))
    )

    assert {e: (ours[e], theirs[e]) for e in ours if ours[e] != theirs[e]} == {}


def test_a_time_that_a_zone_moves_off_the_calendar_is_null(db):
    ends = "(VALUES (TIMESTAMP '0001-01-01'), (TIMESTAMP '9999-12-31 23:00')) v(e)"
    moved = "e AT TIME ZONE 'Asia/Tokyo' IS NULL, e AT TIME ZONE 'America/Lima' IS NULL"
    sql = f"SELECT {moved} FROM (SELECT COALESCE(t, e) e FROM moment, {ends} WHERE id = 15) x"

    assert answer(db, "UTC", sql) == [(False, True), (True, False)]
