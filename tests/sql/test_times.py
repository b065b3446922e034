"""What times list, are charged for and are refused for. tests/suite holds their values."""

import json
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

import dp4sql
from dp4sql.algebra.zones import shifts
from dp4sql.engines.memory import MemoryEngine
from dp4sql.errors import QueryError
from dp4sql.plan.options import read_options
from dp4sql.plan.planner import plan_query
from tests.analysis.support import noiseless
from tests.engines.support import HUGE
from tests.generate.times import timed_model
from tests.release import shop

MODEL = timed_model("day")[1]
NEW_YORK = "America/New_York"
LOCAL = f"seen AT TIME ZONE 'UTC' AT TIME ZONE '{NEW_YORK}'"
US = "'YYYY-MM-DD HH24:MI:SS.US'"
ROWS = {"person": [], "click": [], "sale": [], "item": []}


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    times = [datetime(2025, 1, 9, 3, tzinfo=UTC)]
    monkeypatch.setattr("dp4sql.model.today._now", lambda: times[0])
    return times


@pytest.fixture
def db(tmp_path):
    with dp4sql.connect(shop.make(tmp_path)) as found:
        yield found


def planned(sql, zone="UTC", params=None):
    options = read_options(dialect="postgres", time_zone=zone)
    return plan_query(MODEL, sql, options=options, params=params, run_public=MemoryEngine(ROWS).run)


@pytest.mark.parametrize("zone", ["UTC", NEW_YORK, "GMT-02:00"])
@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (
            f"seen >= TO_TIMESTAMP('2025-01-02 00:00:00.000000', {US}) "
            f"AND seen < TO_TIMESTAMP('2025-01-04 00:00:00.000000', {US})",
            "2025-01-02 to 2025-01-03",
        ),
        ("seen >= MAKE_DATE(2025, 1, 2)", "all days from 2025-01-02"),
        ("seen >= TO_DATE('2025-01-02', 'YYYY-MM-DD')", "all days from 2025-01-02"),
        ("seen BETWEEN '2025-01-02T00:00:00Z' AND '2025-01-02T23:59:59.999Z'", "2025-01-02"),
        ("seen >= NOW() - INTERVAL '7 days 12 hours'", "all days from 2025-01-01"),
        ("seen < TO_TIMESTAMP(1735819200)", "all days up to 2025-01-02"),
        (f"{LOCAL} >= '2025-01-02 20:00'", "all days from 2025-01-03"),
        (f"({LOCAL})::date = '2025-01-02'", "2024-12-31 to 2025-01-04"),
    ],
)
def test_only_the_days_asked_for_are_charged(condition, zone, expected):
    plan = planned(f"SELECT COUNT(*) FROM click WHERE {condition}", zone)
    assert str(plan.periods["p0"]) == expected


def test_a_bound_in_an_hour_that_repeats_is_charged_a_few_days_more():
    plan = planned(
        "SELECT COUNT(*) FROM click WHERE seen >= '2024-11-03 05:30Z'::timestamptz", NEW_YORK
    )
    assert str(plan.periods["p0"]) == "all days from 2024-11-01"


@pytest.mark.parametrize(
    ("key", "zone", "expected"),
    [
        ("TO_CHAR(seen, 'YYYY-MM')", "UTC", ["2024-12", "2025-01"]),
        ("DATE_FORMAT(seen, '%e %M')", "UTC", ["1 January", "31 December"]),
        ("DATE_FORMAT(seen, 'yyyy MMM')", "UTC", ["2024 Dec", "2025 Jan"]),
        (f"TO_CHAR({LOCAL}, 'YYYY-MM-DD')", "UTC", ["2024-12-31"]),
        (f"EXTRACT(hour FROM {LOCAL})", "UTC", [18, 19]),
        (f"DATE_TRUNC('hour', {LOCAL})", "UTC", [datetime(2024, 12, 31, h) for h in (18, 19)]),
        ("DATE_TRUNC('day', seen AT TIME ZONE 'UTC')", NEW_YORK, [datetime(2024, 12, 31, 5)]),
        ("(seen AT TIME ZONE 'UTC')::date", "UTC-3", [date(2025, 1, 1)]),
        ("FLOOR(EXTRACT(epoch FROM seen) / 3600) * 3600", "UTC", [1735686000, 1735689600]),
        ("EXTRACT(day FROM NOW() - seen)", "UTC", [8]),
    ],
)
def test_groups_are_listed_for_the_time_asked_for(key, zone, expected):
    sql = f"""SELECT {key}, COUNT(*) FROM click
        WHERE seen >= '2024-12-31T23:00:00Z' AND seen < '2025-01-01T01:00:00Z' GROUP BY 1"""
    options = read_options(dialect="postgres", time_zone=zone)

    assert [row[0] for row in noiseless(MODEL, sql, ROWS, options=options)] == expected


@pytest.mark.parametrize(
    ("written", "reason"),
    [
        ("TO_CHAR(x, '999')", "TO_CHAR of integer"),
        ("TO_CHAR(seen, 'YYYY-MM-DDTHH24')", "because of THH"),
        ("TO_CHAR(seen, 'SSSS')", "because of SSSS"),
        ("DATE_FORMAT(seen, '%U')", "because of %U"),
        ("MAKE_DATE(2023, 2, 29)", "is not a date"),
        ("MAKE_DATE(2023, 2, 1.5)", "whole constants"),
        ("TO_DATE('2023-02-29', 'YYYY-MM-DD')", "is not a time in this format"),
        ("TO_TIMESTAMP('1 PM', 'HH12 AM')", "because of its hour of 12"),
        ("seen AT TIME ZONE 'Mars/Olympus'", "is not known"),
        ("seen AT TIME ZONE 'CET'", "is not known"),
        ("seen AT TIME ZONE x::text", "must be a constant"),
        ("AGE(seen)", "months or years"),
        ("AVG(AGE(seen))", "months or years"),
        ("INTERVAL '1 month' / 2", "months or years"),
        ("seen + INTERVAL '1.5 months'", "fraction of a month"),
        ("seen + INTERVAL '1 day 2'", "not an interval"),
        ("seen - INTERVAL '1 day' + '1 hour'", "syntax error"),
        ("NOW() - seen > 3", "an interval is needed"),
        ("(NOW() - seen)::text", "interval in a cast"),
        ("SQRT(NOW() - seen)", "interval in SQRT"),
        ("STDDEV(NOW() - seen)", "interval in STDDEV"),
        ("NOW() || 'x'", "timestamptz in"),
        ("NOW() + NOW()", "cannot compute"),
        ("x IN (SELECT NOW() - seen FROM click)", "cannot mix an interval"),
        ("seen IN (SELECT NOW())", "unless the time zone is UTC"),
        ("seen FROM click UNION SELECT NOW()", "unless the time zone is UTC"),
    ],
)
def test_a_refusal(written, reason):
    with pytest.raises(QueryError, match=reason):
        planned(f"SELECT {written} FROM click", NEW_YORK)


def test_only_a_query_that_needs_the_zone_is_refused_for_it():
    planned("SELECT COUNT(*) FROM click WHERE seen > '2025-01-01'", "Nowhere")
    with pytest.raises(QueryError, match="'Nowhere' is not known"):
        planned("SELECT COUNT(*) FROM click WHERE seen > CURRENT_DATE", "Nowhere")


@pytest.mark.parametrize("name", ["Africa/Casablanca", "Pacific/Apia", "Europe/London"])
def test_a_table_of_offsets_is_zoneinfo_s(name):
    table = shifts("to_local", name)
    moments = [start + timedelta(seconds=step) for start in table.starts for step in (-1, 0, 10**6)]
    local = (m.replace(tzinfo=UTC).astimezone(ZoneInfo(name)).replace(tzinfo=None) for m in moments)

    assert moments and list(map(table.shifted, moments)) == list(local)


def test_a_query_has_one_present_and_the_next_has_its_own(db, monkeypatch):
    ticks = (datetime(2025, 1, 1, tzinfo=UTC) + timedelta(seconds=n) for n in range(99))
    monkeypatch.setattr("dp4sql.model.today._now", lambda: next(ticks))
    sql = "SELECT NOW(), (SELECT CURRENT_TIMESTAMP)"
    (first,), (second,) = db.query(sql).rows, db.query(sql).rows

    assert first[0] == first[1] < second[0] == second[1]


@pytest.mark.parametrize(("version", "next_day"), [(1, True), (2, False)])
def test_how_long_an_answer_that_read_the_clock_is_reused(tmp_path, clock, version, next_day):
    path = shop.make(tmp_path)
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": version}))
    sql, start = "SELECT COUNT(*) FROM purchase WHERE id < DAY(NOW())", clock[0]
    reused = []
    with dp4sql.connect(path) as db:
        for hours in (0, 20, 21):
            clock[0] = start + timedelta(hours=hours)
            reused.append(db.query(sql, reuse=True).reused)

    assert reused == [False, True, next_day]


def test_parameters(db):
    noon = datetime(2024, 1, 1, 12, tzinfo=timezone(timedelta(hours=2)))
    step = timedelta(days=-2, microseconds=1)
    result = db.query(
        "SELECT $1 + $2, $2, DATE_TRUNC($3, $1::timestamp)", params=[noon, step, "hour"]
    )

    assert result.rows == [(noon + step, step, datetime(2024, 1, 1, 10))]
    assert result.types == ["timestamptz", "interval", "timestamp"]
    assert result.to_dict()["rows"][0][:2] == [
        "2023-12-30T10:00:00.000001+00:00",
        "-PT172799.999999S",
    ]


def test_a_noisy_interval_is_shown_and_stored(db):
    sql = "SELECT SUM(age * INTERVAL '1 hour'), NOW() FROM customer"
    result = db.query(sql, HUGE, reuse=True)
    again = db.query(sql, HUGE, reuse=True)

    assert result.rows[0][0] == timedelta(hours=sum(range(30)))
    assert "18 days 03:00:00" in repr(result)
    assert (again.reused, again.rows, again.intervals) == (True, result.rows, result.intervals)
