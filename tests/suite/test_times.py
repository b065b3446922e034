"""Times outside their range or the calendar, and ranges that end today."""

import json
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime

import duckdb
import pytest

import dp4sql
from dp4sql.config.loader import parse_model
from dp4sql.curator.check import examine
from dp4sql.model import today
from tests.suite.support import connect, connect_to

EXACT = 10**7
RANGES = {"day": ["2025-12-29", "2025-12-31"], "seen": ["2025-12-29", "2025-12-31 23:59:59"]}


def policy_file(version=2, ranges=RANGES):
    columns = {
        "id": "integer",
        "day": {"type": "date", "range": ranges["day"]},
        "seen": {"type": "timestamp", "range": ranges["seen"]},
    }
    policy = {"entity": "t", "epsilon": 1, "budget": 10**12, "labels": {"t": "delete"}}
    tables = {"t": {"primary_key": "id", "columns": columns}}
    return json.dumps({"version": version, "tables": tables, "policies": {"p": policy}})


def rows_on(*days):
    times = [datetime.fromisoformat(f"{day} 12:00") for day in days for _ in range(10)]
    return {"t": [(n, time.date(), time) for n, time in enumerate(times, 1)]}


GROWN = rows_on("2025-12-30", "2025-12-31", "2026-01-02")


def answer(db, sql, **options):
    rows = db.query(sql, epsilon=EXACT, **options).rows
    return [tuple(round(v) if isinstance(v, float) else str(v) for v in row) for row in rows]


@pytest.fixture(scope="module")
def grown(backend, tmp_path_factory):
    with connect(backend, tmp_path_factory.mktemp("grown"), policy_file(), GROWN) as db:
        yield db


def counts(text):
    return [tuple(pair.split("=")) for pair in text.split()]


@pytest.mark.parametrize(
    ("key", "condition", "expected"),
    [
        ("day", "TRUE", "2025-12-29=0 2025-12-30=10 2025-12-31=10"),
        ("day", "day BETWEEN '2025-12-31' AND '2026-01-02'", "2025-12-31=10"),
        ("day", "day BETWEEN '2026-01-01' AND '2026-01-02'", "2026-01-01=0 2026-01-02=10"),
        ("day", "day IN ('2025-12-30', '2026-01-02')", "2025-12-30=10 2026-01-02=10"),
        ("day", "day > '2025-12-31'", ""),
        ("seen::date", "seen >= '2026-01-02' AND seen < '2026-01-03'", "2026-01-02=10"),
        ("YEAR(day)", "YEAR(day) IN (2025, 2026)", "2025=20 2026=10"),
        ("day > '2025-12-31'", "TRUE", "False=20 True=10"),
        ("IF(YEAR(day) = 2025, 'old', 'new')", "TRUE", "new=10 old=20"),
        ("IF(seen > '2026-01-01', 'new', 'old')", "TRUE", "new=10 old=20"),
    ],
)
def test_the_range_lists_bins_unless_the_query_says_otherwise(grown, key, condition, expected):
    sql = f"SELECT {key}, COUNT(*) FROM t WHERE {condition} GROUP BY 1"
    assert answer(grown, sql) == counts(expected)


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("COUNT(*) FROM t WHERE day = '2026-01-02'", "10"),
        ("COUNT(*) FROM t WHERE seen > '2026-01-01'", "10"),
        ("SUM((YEAR(day) > 2025)::int) FROM t", "10"),
        ("SUM(IF(day > '2026-01-01', id, 0)) FROM t", "255"),
        ("SUM(GREATEST(day - DATE '2025-12-31', 0)) FROM t", "20"),
        ("SUM(day - DATE '2025-12-29') FROM t", "50"),
        (
            "SUM(day - DATE '2025-12-29') FROM t WHERE day BETWEEN '1900-01-01' AND '2100-01-01'",
            "50",
        ),
        ("SUM(day - DATE '2025-12-29') FROM t WHERE day > '2025-12-31'", "40"),
        ("MAX(day) FROM t", "2025-12-31"),
        ("MEDIAN(day)::date FROM t WHERE day BETWEEN '2026-01-01' AND '2026-03-01'", "2026-01-02"),
        ("MAX(day) FILTER (WHERE day BETWEEN '2026-01-01' AND '2026-01-02') FROM t", "2026-01-02"),
    ],
)
def test_filters_see_a_time_as_it_is_and_its_range_bounds_what_is_summed(grown, sql, expected):
    assert answer(grown, f"SELECT {sql}") == [(expected,)]
    assert grown.explain(f"SELECT {sql}").to_dict()["cost"] == {"p": 1.0}


def test_notes_say_what_the_range_does(grown):
    (left_out,) = grown.query("SELECT day, COUNT(*) FROM t GROUP BY 1", epsilon=EXACT).notes
    assert "t.day is outside what is declared are left out" in left_out
    assert any("nearer end" in note for note in grown.query("SELECT MAX(day) FROM t").notes)


def test_version_1_clamps(backend, tmp_path):
    with connect(backend, tmp_path, policy_file(1), GROWN) as db:
        found = answer(db, "SELECT day, COUNT(*) FROM t GROUP BY 1")
    assert found == counts("2025-12-29=0 2025-12-30=10 2025-12-31=20")


NATIVE = ["2025-12-30", "200000-01-01", "infinity", "-infinity", "0044-03-15 (BC)"]
SPELT = [
    *NATIVE,
    *("+20000-01-01T00:00:00Z", "Infinity", "31/12/20000", "9999-12-31 23:00:00-05"),
    *("0044-03-15 12:00:00 BC", "-0044-03-15", "0000-06-01", "0001-01-01 01:00:00+05"),
]


def values(times, day="text", seen="text"):
    rows = (f"({n}, '{time}'::{day}, '{time}'::{seen})" for n, time in enumerate(times))
    return f"SELECT * FROM (VALUES {', '.join(rows)}) AS v(id, day, seen)"


STORED = {
    "text": values(SPELT),
    "times": values(NATIVE, "date", "timestamp"),
    "swapped": values(NATIVE, "timestamptz", "date"),
}


@pytest.fixture(
    params=[
        *("csv-text", "sqlite-text", "duckdb-times", "duckdb-swapped", "parquet-times"),
        *(f"postgres-{form}" for form in STORED),
        *(pytest.param(f"spark-{form}", marks=pytest.mark.spark) for form in STORED),
    ]
)
def far(request, tmp_path):
    """Where they are stored, and how many lie on each side of the calendar."""
    place, form = request.param.split("-")
    sql, file = STORED[form], tmp_path / f"t.{'parquet' if place == 'spark' else place}"
    stored = {"database": str(file)}
    if place == "postgres":
        backend = request.getfixturevalue(place)
        stored = backend.store({}, {})
        sql = sql if form == "text" else sql.replace("(BC)", "BC")
        backend.execute(stored["database"], f"CREATE TABLE t AS {sql}")
    elif place == "sqlite":
        with closing(sqlite3.connect(file)) as connection, connection:
            connection.execute("CREATE TABLE t (id, day, seen)")
            connection.executemany("INSERT INTO t VALUES (?, ?, ?)", duckdb.sql(sql).fetchall())
    elif place == "duckdb":
        with duckdb.connect(file) as connection:
            connection.execute(f"SET TimeZone = UTC; CREATE TABLE t AS {sql}")
    else:
        with duckdb.connect() as connection:
            connection.execute(f"SET TimeZone = UTC; COPY ({sql}) TO '{file}'")
        if place == "spark":
            stored = request.getfixturevalue(place).store_parquet({}, tmp_path)
    return stored, 6 if form == "text" else 2


def test_a_time_beyond_the_calendar_is_the_nearest_within_it(far, tmp_path):
    stored, each_side = far
    ends = (
        "seen = '0001-01-01'",
        "seen = '9999-12-31 23:59:59.999999'",
        "day = '0001-01-01'",
        "day = '9999-12-31'",
    )
    work = "seen + INTERVAL 1 MONTH, day + 1, day - 1, DATE_TRUNC('week', seen), YEAR(day), seen"
    with connect_to(stored, tmp_path, policy_file()) as db:
        sides = ", ".join(f"COUNT(*) FILTER (WHERE {end})" for end in ends)
        assert answer(db, f"SELECT {sides} FROM t") == [(str(each_side),) * 4]
        assert answer(db, "SELECT YEAR(seen), COUNT(*) FROM t GROUP BY 1") == counts("2025=1")
        worked = f"SELECT COUNT(*) FROM t WHERE CONCAT({work}, DATE_DIFF('second', day, seen)) > ''"
        assert answer(db, worked) == [(str(2 * each_side + 1),)]
        with db._source.snapshot() as snapshot:
            surveys = snapshot.survey(db._config.model.tables["t"], ["day", "seen"])
        assert (surveys["seen"].unreadable, surveys["seen"].far) == (0, 2 * each_side)
    with connect_to(stored, tmp_path, policy_file(1)) as db, pytest.raises(dp4sql.DataError):
        db.query("SELECT COUNT(*) FROM t WHERE seen > '2025-01-01'")


def set_clock(monkeypatch, text):
    monkeypatch.setattr(today, "_now", lambda: datetime.fromisoformat(text).replace(tzinfo=UTC))


@pytest.mark.parametrize(("version", "last"), [(1, 20), (2, 10)])
def test_today_moves_on_in_an_open_connection(backend, tmp_path, monkeypatch, version, last):
    set_clock(monkeypatch, "2025-12-31 23:59:59")
    text = policy_file(version, dict.fromkeys(RANGES, ("2025-12-30", "today")))
    by_day = [f"SELECT {key}, COUNT(*) FROM t GROUP BY 1" for key in ("day", "seen::date")]
    current = "SELECT COUNT(*) FROM t WHERE day = CURRENT_DATE"
    with connect(backend, tmp_path, text, rows_on("2025-12-30", "2025-12-31", "2026-01-01")) as db:
        for sql in by_day:
            assert answer(db, sql) == counts(f"2025-12-30=10 2025-12-31={last}")
        assert answer(db, current) == [(str(last),)]
        set_clock(monkeypatch, "2026-01-01 00:00:00")
        assert len(answer(db, by_day[0], reuse=True)) == 2
        for sql in by_day:
            assert answer(db, sql) == counts("2025-12-30=10 2025-12-31=10 2026-01-01=10")
        assert answer(db, current) == [("10",)]
        assert db.budget()["p"]["spent"] == 6 * EXACT


def test_each_new_day_has_its_own_budget_under_a_keyed_entity(backend, tmp_path, monkeypatch):
    file = json.loads(policy_file(2, dict.fromkeys(RANGES, ("2025-12-30", "today"))))
    period = {"every": "day", "columns": {"t": "seen"}}
    file["policies"]["p"] |= {"entity": {"t": ["id"]}, "period": period, "budget": EXACT}
    sql = "SELECT seen::date, COUNT(*) FROM t WHERE seen >= CURRENT_DATE "
    sql += "AND seen < CURRENT_DATE + 1 GROUP BY 1"
    set_clock(monkeypatch, "2025-12-31 12:00")
    with connect(backend, tmp_path, json.dumps(file), GROWN) as db:
        assert answer(db, sql) == counts("2025-12-31=10")
        with pytest.raises(dp4sql.BudgetError):
            answer(db, sql)
        set_clock(monkeypatch, "2026-01-02 12:00")
        assert answer(db, sql) == counts("2026-01-02=10")


def test_check_tells_the_curator(tmp_path):
    duckdb.sql(STORED["times"]).write_csv(str(tmp_path / "t.csv"))
    config = tmp_path / "dp4sql.yaml"
    config.write_text(json.dumps({**json.loads(policy_file()), "database": "."}))
    found = {(f.level, f.reason) for f in examine(config).findings if "t.seen" in f.reason}
    assert found == {
        ("warning", "t.seen has 4 values outside its range"),
        ("warning", "t.seen has 4 values outside the years 1 to 9999"),
    }


def test_a_range_keeps_one_model_for_a_day_and_never_shrinks():
    model = parse_model(policy_file(2, dict.fromkeys(RANGES, ("2020-01-01", "today"))))
    later = today.as_of(model, date(9000, 1, 2))
    assert later.tables["t"].columns["seen"].range[1] == datetime(9000, 1, 2, 23, 59, 59, 999999)
    assert today.as_of(model, date(9000, 1, 2)) is today.as_of(model, date(9000, 1, 1)) is later


@pytest.mark.parametrize(
    ("ends", "complaint"),
    [(["today", "9000-01-01"], "cannot start there"), (["9000-01-01", "today"], "above its end")],
)
def test_today_is_only_an_end(ends, complaint):
    with pytest.raises(dp4sql.ConfigError, match=complaint):
        parse_model(policy_file(2, {**RANGES, "day": ends}))
