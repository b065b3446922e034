"""A budget for each day, from the policy file to what the commands show."""

import csv
import json
from contextlib import closing
from datetime import date, timedelta
from fractions import Fraction

import pytest

import dp4sql
from dp4sql.cli.shell.prompt import label
from dp4sql.config.loader import load_config
from dp4sql.ledger.ledger import Analyst, Ledger
from tests.cli.support import write_shop
from tests.ledger.support import CLICKS, DAILY, clicks_on, days, pay


@pytest.fixture(autouse=True)
def daily(shop):
    write_shop(shop, DAILY, click=CLICKS)


def rows(table):
    return [" ".join(line.split()) for line in table.splitlines()[2:]]


def test_a_dashboard_goes_on_after_a_day_is_spent(cli):
    for left in (1, 0):
        told = cli("query", clicks_on("2026-03-01")).err
        assert f"Cost: users ε = 1 for 2026-03-01 ({left} left)." in told
    assert "0 of its 2 is left in 2026-03-01\n" in cli("query", clicks_on("2026-03-01")).err
    assert "a filter on click.seen avoids" in cli("query", "SELECT COUNT(*) FROM click").err
    assert "for 2026-03-02 (1 left)" in cli("query", clicks_on("2026-03-02")).err
    assert rows(cli("budget").out) == [
        "users all days up to 2026-02-28 2 0 2 2",
        "users 2026-03-01 2 2 0 0",
        "users 2026-03-02 2 1 1 1",
        "users all days from 2026-03-03 2 0 2 2",
    ]
    assert "users ε = 1 for 2026-03-02" in rows(cli("history").out)[-1]
    assert label(json.loads(cli("budget", "--format=json").out)) == "ε 0 to 2 left"


def test_every_report_of_a_query_names_the_same_periods():
    sql = "SELECT COUNT(*) FROM click WHERE seen >= DATE '2026-03-02'"
    with dp4sql.connect() as db:
        result = db.query(sql)
        reports = db.explain(sql).to_dict(), result.to_dict(), db.recall(1).to_dict(), *db.history()
        for report in reports:
            assert report["periods"] == {"users": {"every": "day", "days": [["2026-03-02", None]]}}
        assert "for all days from 2026-03-02" in result._repr_html_()
        assert db.query(sql, reuse=True).periods == {}


def test_what_follows_a_trial_is_paid_by_the_same_day(shop):
    write_shop(shop, DAILY.replace("budget: 2", "budget: 1e9"), click=CLICKS)
    with dp4sql.connect() as db:
        db.query(clicks_on("2026-03-02"), 10**9)
        sql = clicks_on("2026-03-01").replace("COUNT(*)", "AVG(seconds)")
        result = db.query(sql, within=0.5)
        assert result.cost["users"] > db.explain(sql, within=0.5).to_dict()["cost"]["users"]
        spent = [row["spent"] for row in db.budget()["users"]["periods"]]
        assert spent == [0, result.cost["users"], 10**9, 0]


@pytest.mark.parametrize("command", [("budget",), ("analyst", "list")], ids=" ".join)
def test_many_days_are_shown_in_a_few_rows(cli, command):
    cli("analyst", "add", "ann", "--budget", "2", "--password-stdin", stdin=b"pencil")
    config = load_config("dp4sql.yaml")
    with closing(Ledger(config.ledger, config.model.policies)) as ledger:
        for n in range(20):
            day = date(2026, 3, 1) + timedelta(n)
            pay(ledger, Analyst("ann", Fraction(2)), days(str(day)), users=Fraction(20 - n, 10))
    shown = rows(cli(*command).out)
    assert len(shown) == 9
    assert shown[0].endswith("users all days up to 2026-03-13, at worst 2 2 0 0")
    assert len(rows(cli(*command, "--periods").out)) == 22
    (worst,) = csv.DictReader(cli(*command, "--format=csv").out.splitlines())
    assert (worst["remaining"], worst["every"]) == ("0.0", "day")
    listed = list(csv.DictReader(cli(*command, "--periods", "--format=csv").out.splitlines()))
    assert [(row["first"], row["spent"]) for row in listed[-2:]] == [
        ("2026-03-20", "0.1"),
        ("2026-03-21", "0.0"),
    ]
