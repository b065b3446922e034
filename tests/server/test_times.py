"""Instants and intervals over the wire."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest

from tests.release import shop
from tests.server.support import serving

NOON, STEP = datetime(2024, 7, 1, 12, tzinfo=UTC), timedelta(days=-2, microseconds=5)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    path = shop.make(tmp_path_factory.mktemp("times"))
    path.write_text(json.dumps({**json.loads(path.read_text()), "version": 2}))
    with serving(path) as found:
        yield found


@pytest.mark.parametrize("mark", ["%t", "%b"])
def test_values_go_there_and_back(site, mark):
    sql = f"SELECT {mark} + {mark}, {mark}, ({mark})::timestamp FROM store WHERE id = 0"
    with site.connect() as connection:
        connection.execute("SET TIME ZONE 'Asia/Kolkata'")
        cursor = connection.execute(sql, [NOON, STEP, STEP, NOON], binary=mark == "%b")

        assert cursor.fetchall() == [(NOON + STEP, STEP, datetime(2024, 7, 1, 17, 30))]
        assert [column.type_code for column in cursor.description] == [1184, 1186, 1114]


def test_the_text_is_postgresql_s(site):
    values = (
        "TIMESTAMPTZ '2024-07-01 12:00:00.5Z', INTERVAL '-1 day -02:00:00.25', INTERVAL '1 day'"
    )
    sql = f"SELECT {values} FROM store WHERE id = 0"
    done = site.psql("-Atq", "-c", "SET TIME ZONE 'America/New_York'", "-c", sql)

    assert done.stdout.strip() == "2024-07-01 08:00:00.5-04|-1 days -02:00:00.25|1 day"


def test_a_client_that_asks_for_the_types_first(site):
    sql = """SELECT DATE_TRUNC($1, $2::timestamptz + $3) AT TIME ZONE $4, TO_CHAR($5::date, $6),
        $7::interval, NOW() - $7::interval > $2 FROM store WHERE id = 0"""
    values = ["day", NOON, STEP, "Asia/Tokyo", date(2024, 2, 3), "Mon", STEP]
    row = site.with_asyncpg(lambda connection: connection.fetchrow(sql, *values))

    assert tuple(row) == (datetime(2024, 6, 29, 9), "Feb", STEP, True)


def test_a_noisy_interval_has_a_margin(site):
    notices = []
    with site.connect() as connection:
        connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
        sql = "SELECT SUM(age * INTERVAL '1 second') AS total FROM customer"
        (total,) = connection.execute(sql).fetchone()

    assert isinstance(total, timedelta)
    assert any("total ± 0" in notice and ":" in notice for notice in notices), notices
