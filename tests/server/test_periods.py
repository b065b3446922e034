"""An analyst's budget for each day, over the wire."""

from datetime import date

import psycopg
import pytest

from tests.cli.support import write_shop
from tests.ledger.support import CLICKS, DAILY, clicks_on
from tests.server.support import serving


def test_an_analyst_is_charged_and_told_by_day(tmp_path):
    with serving(write_shop(tmp_path, DAILY, click=CLICKS)) as server:
        server.add("carol", 1)
        server.ask(clicks_on("2026-03-02"), user="bob", options="-c dp4sql.epsilon=1.5")
        with server.connect("carol") as connection:
            notices = []
            connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
            connection.execute(clicks_on("2026-03-01"))
            with pytest.raises(psycopg.errors.ConfigurationLimitExceeded, match="seen avoids"):
                connection.execute("SELECT COUNT(*) FROM click")
            connection.execute("SET dp4sql.epsilon = 0.25")
            connection.execute(clicks_on("2026-03-02"))
        assert any("users ε = 0.25 for 2026-03-02 (0.25 remaining)" in text for text in notices)
        worst = "SELECT every, spent, remaining, policy_remaining, queries_left FROM dp4sql.budget"
        assert server.ask(worst, user="carol") == [("day", 1, 0, 0.25, 0)]
        by_day = "SELECT first_day, last_day, spent, queries_left FROM dp4sql.budget_periods"
        assert server.ask(by_day, user="carol") == [
            (None, date(2026, 2, 28), 0, 1),
            (date(2026, 3, 1), date(2026, 3, 1), 1, 0),
            (date(2026, 3, 2), date(2026, 3, 2), 0.25, 0),
            (date(2026, 3, 3), None, 0, 1),
        ]
        assert server.ask("SELECT periods FROM dp4sql.history", user="bob") == [("2026-03-02",)]
