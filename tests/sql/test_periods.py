"""The periods that everyday queries are charged for. tests/properties shows that they suffice."""

import pytest

from dp4sql.errors import QueryError
from dp4sql.model.today import today
from dp4sql.plan.planner import plan_query
from tests.generate.times import timed_model

DAY = "DATE(c.seen) = '2025-01-02'"


def charged(sql, every="day"):
    return str(plan_query(timed_model(every)[1], sql).periods["p0"])


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("seen >= '2025-01-02' AND seen < '2025-01-03'", "2025-01-02"),
        ("seen BETWEEN '2025-01-02' AND '2025-01-03'", "2025-01-02 to 2025-01-03"),
        ("seen > '2025-01-02 23:59:59.999999'", "all days from 2025-01-03"),
        ("NOT (seen >= '2025-01-02' OR x > 1)", "all days up to 2025-01-01"),
        ("DATE(seen) IN ('2025-01-02', '2025-01-04')", "2025-01-02 and 2025-01-04"),
        ("DATE(seen) = '2025-01-02' OR x = 1", "all days"),
        ("DATE_TRUNC('month', seen) = '2024-02-01'", "2024-02-01 to 2024-02-29"),
        ("YEAR(seen) = 2024 AND MONTH(seen) = 12", "2024-12-01 to 2024-12-31"),
        ("MONTH(seen) = 12", "all days"),
        ("DATE(seen + INTERVAL 2 HOUR) = '2025-01-02'", "2025-01-01 to 2025-01-02"),
        ("DATE(seen) <> '2025-01-02'", "all days"),
    ],
)
def test_a_condition(condition, expected):
    assert charged(f"SELECT COUNT(*) FROM click WHERE {condition}") == expected


def test_a_query_that_no_period_would_pay_for_is_refused():
    with pytest.raises(QueryError, match="leave no day"):
        charged("SELECT COUNT(*) FROM click WHERE seen > '2025-01-03' AND seen < '2025-01-02'")


def test_yesterday():
    sql = "SELECT COUNT(*) FROM sale WHERE seen = CURRENT_DATE - 1"
    before, found, after = today(), charged(sql), today()
    assert found in {str(day.fromordinal(day.toordinal() - 1)) for day in (before, after)}


@pytest.mark.parametrize(
    ("every", "expected"),
    [("week", "the week of 2024-12-30"), ("month", "2025-01"), ("year", "2025")],
)
def test_a_day_is_charged_as_its_whole_period(every, expected):
    assert charged(f"SELECT COUNT(*) FROM click c WHERE {DAY}", every) == expected


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (f"item i JOIN click c ON c.id = i.click WHERE {DAY}", "2025-01-02"),
        (f"click c LEFT JOIN item i ON c.id = i.click WHERE {DAY}", "2025-01-02"),
        (f"item WHERE click IN (SELECT id FROM click c WHERE {DAY})", "2025-01-02"),
        (f"item i LEFT JOIN click c ON c.id = i.click AND {DAY}", "all days"),
        (f"click c JOIN person p ON p.id = c.person WHERE {DAY}", "all days"),
        (f"click c JOIN sale s USING (person) WHERE {DAY}", "all days"),
        (f"click c JOIN sale s USING (person) WHERE {DAY} AND s.seen = DATE(c.seen)", "2025-01-02"),
        (f"click c WHERE {DAY} AND x > (SELECT AVG(x) FROM click)", "all days"),
        (
            f"(SELECT DATE(seen) AS seen FROM click UNION ALL SELECT seen FROM sale) c WHERE {DAY}",
            "2025-01-02",
        ),
    ],
)
def test_other_scans(rows, expected):
    assert charged(f"SELECT COUNT(*) FROM {rows}") == expected


def test_groups_that_are_measured_and_not_shown_are_charged():
    grouped = "SELECT seen, COUNT(*) FROM sale {} GROUP BY 1 {}"
    assert charged(grouped.format("WHERE seen = '2025-01-02'", "")) == "2025-01-02"
    assert charged(grouped.format("", "HAVING seen = '2025-01-02'")) == "all days"
