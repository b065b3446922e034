"""Keys of one column list exactly the groups of a table that holds every value of that column."""

import json
from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest

from dp4sql.config.loader import parse_model
from dp4sql.engines.memory import MemoryEngine
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import list_bins
from dp4sql.sql.bind import bind_sql
from tests.engines.support import policy

FIRST_HOUR = datetime(2023, 12, 20, 7)
COLUMNS = {
    "day": (
        {"type": "date", "range": ["2021-03-15", "2025-02-10"]},
        [date(2021, 3, 15) + timedelta(n) for n in range(1429)],
    ),
    "seen": (
        {"type": "timestamp", "range": ["2023-12-20 07:00:00", "2024-02-08 07:00:00"]},
        [FIRST_HOUR + timedelta(minutes=30 * n) for n in range(2401)],
    ),
    "x": ({"type": "integer", "range": [-35, 1000], "nullable": True}, [None, *range(-35, 1001)]),
    "price": (
        {"type": "decimal", "scale": 2, "range": [0, 100000]},
        [Decimal(n) * 25 + cent for n in range(4000) for cent in (0, Decimal("0.01"))] + [100000],
    ),
    "ratio": ({"type": "float", "range": [-2, 3]}, [n / 64 for n in range(-128, 193)]),
    "code": ({"type": "text", "values": ["ab", "ac", "bc"]}, ["ab", "ac", "bc"]),
}


def model(columns, version=1):
    table = {"primary_key": "id", "columns": {"id": "integer", **columns}}
    text = {"tables": {"t": table}, "policies": {"p": policy("t", {"t": "delete"})}}
    return parse_model(json.dumps({"version": version, **text}))


def listed(sql, of):
    (bins,) = list_bins(plan_query(of, sql), MemoryEngine({}).run).values()
    return bins


@pytest.mark.parametrize(
    ("column", "keys", "source"),
    [
        ("day", "YEAR(day), MONTH(day), MONTHNAME(day)", "t"),
        ("day", "QUARTER(day), STRFTIME(day, '%Y-%m')", "t WHERE YEAR(day) <> 2023"),
        ("day", "DAYOFWEEK(day), DAYNAME(day)", "t"),
        ("day", "WEEK(day), MONTH(day + INTERVAL 1 MONTH)", "t"),
        ("day", "MONTH(day)", "t WHERE day BETWEEN '2022-11-30' AND '2023-02-01'"),
        ("day", "DATE_TRUNC('month', day)", "t WHERE YEAR(day) = 2024 OR day = '2021-04-04'"),
        ("day", "YEAR(day), day", "t WHERE DAY(day) = 31"),
        ("day", "y, MONTH(d)", "(SELECT day AS d, YEAR(day) AS y FROM t) s WHERE y + 1 > 2024"),
        ("day", "y, m", "(SELECT id, YEAR(day) y, MONTH(day) m FROM t GROUP BY ALL) s"),
        ("seen", "YEAR(seen), MONTH(seen), DAY(seen)", "t"),
        ("seen", "seen::DATE, HOUR(seen)", "t WHERE seen < '2023-12-22 03:00:00'"),
        ("seen", "HOUR(seen), HOUR(seen + INTERVAL 90 MINUTE)", "t"),
        ("seen", "DAYNAME(seen), seen > '2024-02-05 12:00:00'", "t"),
        ("x", "x // 10, x % 2", "t WHERE x <> 11 AND x < 13"),
        ("x", "x // 100, x IS NULL, x IN (7, 250)", "t"),
        ("x", "CASE WHEN x < 18 THEN 'young' ELSE 'old' END, x", "t"),
        ("x", "ABS(x) // 20, SIGN(x), 100 // x > 4", "t"),
        ("x", "(x * 9223372036854775807) IS NULL, x > 0", "t"),
        ("price", "FLOOR(price / 10000) * 10000, price > 25000, price = 70000", "t"),
        ("ratio", "FLOOR(ratio * 2), ROUND(ratio), ratio <= 0.25", "t"),
        ("code", "LEFT(code, 1), RIGHT(code, 1)", "t"),
    ],
)
@pytest.mark.parametrize("version", [1, 2])
def test_just_the_groups_that_can_occur_are_listed(column, keys, source, version):
    declared, values = COLUMNS[column]
    of = model({column: declared}, version)
    sql = f"SELECT {keys}, COUNT(*) FROM {source} GROUP BY ALL"
    query = bind_sql(sql, of.tables, None)
    rows = MemoryEngine({"t": list(enumerate(values))}).run(query.view)
    places = [query.view.columns.index(key) for key in query.outputs[:-1]]

    assert sorted(listed(sql, of), key=repr) == sorted(
        (tuple(row[place] for place in places) for row in rows), key=repr
    )


def test_a_key_that_changes_too_often_does_not_hold_back_the_others():
    of = model({"seen": {"type": "timestamp", "range": ["2020-01-01", "2023-12-31"]}})
    keys = "YEAR(seen), MONTH(seen), MONTHNAME(seen), SECOND(seen), SECOND(seen) < 30"

    assert len(listed(f"SELECT {keys}, COUNT(*) FROM t GROUP BY ALL", of)) == 48 * 60


def test_a_lone_key_keeps_the_groups_of_values_outside_an_unverified_range():
    of = model({"id": {"type": "integer", "range": [1, 1000]}})

    assert len(listed("SELECT id > 5000, COUNT(*) FROM t GROUP BY 1", of)) == 2
