"""Clipping, open-ended groups, statistics, ρ, reuse and accuracy, over the wire."""

from contextlib import contextmanager

import pytest

from tests.release import shop
from tests.server.support import COUNT, EXACTLY, serving

SETTINGS = {"budget": {"rho": 1e90}, "delta": 1e-9, "delta_budget": 1e-6}


@pytest.fixture
def site(tmp_path):
    with serving(shop.make(tmp_path, p=shop.presence(**SETTINGS))) as found:
        for name in ("ann", "ben"):
            found.add(name, 10**90)
        yield found


@contextmanager
def listening(site, user="ann", **settings):
    notices = []
    with site.connect(user, **settings) as connection:
        connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        yield connection, notices


@pytest.mark.parametrize(
    ("sql", "rows", "notice"),
    [
        ("SELECT SUM(id) FROM purchase", [(1770,)], "is clipped at"),
        ("SELECT id // 30, COUNT(*) FROM purchase GROUP BY 1", [(0, 30), (1, 30)], "withheld"),
        ("SELECT MAX(age), VAR_POP(age // 15) FROM customer", [(29, 0.25)], "extreme quantile"),
    ],
)
def test_a_departure_arrives_as_a_notice(site, sql, rows, notice):
    with listening(site, options=EXACTLY) as (connection, notices):
        assert connection.execute(sql, binary=True).fetchall() == [pytest.approx(r) for r in rows]
        plan = [line for (line,) in connection.execute(f"EXPLAIN {sql}")]
    assert any(notice in text for text in notices) and any("ρ" in text for text in notices)
    assert any(notice in line for line in plan)


def test_the_remainder_arrives_as_a_notice(site):
    with listening(site, options=EXACTLY) as (connection, notices):
        connection.execute("SET dp4sql.remainder = on")
        sql = "SELECT id // 59, COUNT(*) FROM purchase GROUP BY 1"
        assert connection.execute(sql).fetchall() == [(0, 59)]
    assert any("The remainder" in text and "COUNT(*) = 1 ± 0" in text for text in notices)


def test_within_sets_the_interval(site):
    with listening(site) as (connection, _):
        for setting in ("within = 7", "confidence = 0.99", "intervals = on"):
            connection.execute(f"SET dp4sql.{setting}")
        ((count, low, high),) = connection.execute(COUNT).fetchall()
    assert (count - low, high - count) == (7, 7)


def test_an_analyst_reuses_only_their_own_answer(site):
    sql, options = "SELECT SUM(weight) FROM purchase", "-c dp4sql.reuse=on"
    first, other, again = (site.ask(sql, user=u, options=options) for u in ("ann", "ben", "ann"))
    assert first == again != other
    assert [entry.analyst for entry in site.history()] == ["ann", "ben"]


@pytest.mark.parametrize("binary", [False, True])
def test_a_list_of_quantiles_is_an_array(site, binary):
    sql = "SELECT PERCENTILE_DISC(ARRAY[%s, 0.25]) WITHIN GROUP (ORDER BY age) AS q FROM customer"
    with listening(site, options=EXACTLY) as (connection, notices):
        connection.execute("SET dp4sql.intervals = on")
        cursor = connection.execute(sql, [0.75], binary=binary)
        columns, ((values, lows, highs),) = cursor.description, cursor.fetchall()
        again = connection.execute(f"SELECT * FROM dp4sql.answer({site.history()[0].id})")
        assert again.fetchall() == [(values, lows, highs)]
    assert [(c.name, c.type_code) for c in columns] == [(n, 1016) for n in ("q", "q_low", "q_high")]
    assert (values, lows, highs) == ([22, 7], [21, 6], [23, 8])
    assert any("Noise, at 95%: q " in text for text in notices)
