"""Keys, owned parents, periods and dirty rows, from the policy file to the answer."""

from datetime import datetime

import pytest

import dp4sql
from tests.audit.clicks import DAILY, KEYED, text
from tests.engines.support import HUGE
from tests.suite.support import connect

FIRST, SECOND = datetime(2025, 1, 1, 23, 59, 59), datetime(2025, 1, 2)
CLEAN = {
    "site": [(0, 5), (1, 5), (2, 6)],
    # Nobody lives at the last address.
    "address": [(10, 1), (11, 1), (12, 2), (13, 3)],
    "person": [(0, 10), (1, 11), (2, 12), (3, None)],
    "click": [(n, n // 2, n % 3, (FIRST, SECOND)[n % 2], 1) for n in range(8)],
    "detail": [(0,), (0,), (1,)],
}
DIRTY = CLEAN | {
    "click": [
        *CLEAN["click"],
        *((n, 0, 0, FIRST, 1) for n in range(100, 140)),
        (200, 99, 0, FIRST, 1),
    ],
    "detail": [*CLEAN["detail"], (200,), (999,)],
}
EVENTS = {"sale": [(0, 3), (7, 4)], **{name: CLEAN[name] for name in ("site", "click", "detail")}}


def answers(db, *queries):
    return [db.query(sql, HUGE).rows for sql in queries]


def test_an_owned_table_has_only_the_rows_that_are_named(backend, tmp_path):
    with connect(backend, tmp_path, text(), CLEAN) as db:
        assert answers(
            db,
            "SELECT COUNT(*) FROM address",
            "SELECT zone, SUM(x) FROM click c JOIN person p ON p.id = c.person "
            "JOIN address a ON a.id = p.address WHERE zone IN (1, 2, 3) GROUP BY 1 ORDER BY 1",
        ) == [[(3,)], [(1, 4), (2, 2), (3, 0)]]
        with pytest.raises(dp4sql.QueryError, match="private rows of address"):
            db.query("SELECT * FROM address")


def test_an_owned_row_that_two_name_is_refused(backend, tmp_path):
    shared = CLEAN | {"person": [(0, 10), (1, 10), (2, 12), (3, None)]}
    with connect(backend, tmp_path, text(), shared) as db:
        assert answers(db, "SELECT COUNT(*) FROM click") == [[(8,)]]
        with pytest.raises(dp4sql.DataError):
            db.query("SELECT COUNT(*) FROM address")


@pytest.mark.parametrize(
    ("key", "most"),
    [
        (KEYED, 2),
        ({"click": ["person", "CAST(seen AS DATE)"]}, 1),
        ({"click": ["site.host", "person // 2"]}, 3),
    ],
)
def test_max_rows_counts_by_the_key(backend, tmp_path, key, most):
    labels = {"click": {"replace": ["x"]}, "detail": "public", "sale": "public"}
    with connect(backend, tmp_path, text(key, labels, max_rows={"click": most}), EVENTS) as db:
        assert db.query("SELECT SUM(x) FROM click", HUGE, clip=False).rows == [(8,)]
        assert db.query("SELECT SUM(x) FROM click", HUGE, clip=True).rows == [(8,)]
    crowded = EVENTS | {"click": [*CLEAN["click"], (8, 0, 0, FIRST, 1)]}
    with (
        connect(backend, tmp_path, text(key, labels, max_rows={"click": most}), crowded) as db,
        pytest.raises(dp4sql.DataError),
    ):
        db.query("SELECT SUM(x) FROM click", clip=False)


def test_dirty_rows_are_cut_and_nothing_tells(backend, tmp_path):
    queries = (
        "SELECT COUNT(*) FROM click",
        "SELECT COUNT(*) FROM click WHERE seen >= DATE '2025-01-02'",
        "SELECT COUNT(*) FROM detail",
        "SELECT COUNT(DISTINCT person) FROM click",
    )
    seen = []
    for rows, expected in ((CLEAN, [8, 4, 3, 4]), (DIRTY, [9, 4, 3, 4])):
        with connect(backend, tmp_path, text(most=3, clip=False), rows) as db:
            results = [db.query(sql, HUGE) for sql in queries]
            assert [result.rows[0][0] for result in results] == expected
            seen.append(
                [(r.notes, r.cost) for r in results] + [db.explain(q).to_dict() for q in queries]
            )
    assert seen[0] == seen[1]


def test_version_1_still_refuses_dirty_rows(backend, tmp_path):
    with (
        connect(backend, tmp_path, text(most=3, version=1), DIRTY) as db,
        pytest.raises(dp4sql.DataError),
    ):
        db.query("SELECT COUNT(*) FROM click")


def test_cuts_count_within_one_period(backend, tmp_path):
    with connect(backend, tmp_path, text(most=1, period=DAILY), DIRTY) as db:
        assert answers(
            db,
            "SELECT COUNT(*) FROM click",
            "SELECT COUNT(*) FROM click WHERE CAST(seen AS DATE) = DATE '2025-01-01'",
        ) == [[(8,)], [(4,)]]


def test_a_spent_day_leaves_the_next(backend, tmp_path):
    sql = "SELECT COUNT(*) FROM click WHERE CAST(seen AS DATE) = ?"
    with connect(backend, tmp_path, text(period=DAILY, budget=1), CLEAN) as db:
        db.query(sql, params=[FIRST.date()])
        for spent in (sql.replace("= ?", "<= DATE '2025-01-02'"), "SELECT COUNT(*) FROM person"):
            with pytest.raises(dp4sql.BudgetError, match="2025-01-01"):
                db.query(spent)
        days = db.query(sql, params=[SECOND.date()]).periods["p0"]["days"]
        assert days == [["2025-01-02", "2025-01-02"]]
