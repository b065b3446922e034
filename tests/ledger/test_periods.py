"""Budgets that hold for each period, and edits of `period`."""

import random
import sqlite3
from contextlib import closing
from datetime import date, timedelta
from fractions import Fraction

import pytest

from dp4sql.errors import BudgetError, ConfigError
from dp4sql.ledger import timeline
from dp4sql.ledger.backup import back_up
from dp4sql.ledger.ledger import Analyst
from dp4sql.ledger.reports import budget_report
from dp4sql.model.periods import ALL_DAYS, Days, Every, Periods
from dp4sql.model.policy import Cost, Unit
from tests.ledger.support import costs, days, open_ledger, pay, policy, spent, timed

ANN, BO = Analyst("ann", Fraction(3)), Analyst("bo", Fraction(9))


@pytest.fixture
def small_pages(monkeypatch):
    monkeypatch.setattr(timeline, "STEPS_PER_PAGE", 3)


def spent_on(ledger, *texts, analyst=None):
    return [next(iter(spent(ledger, analyst, on=days(text)).values())) for text in texts]


def refusal(ledger, analyst=None, on=None, **cost):
    with pytest.raises(BudgetError) as early:
        ledger.require(costs(**cost), analyst, days={} if on is None else dict.fromkeys(cost, on))
    with pytest.raises(BudgetError) as late:
        pay(ledger, analyst, on, **cost)
    assert str(early.value) == str(late.value)
    return str(late.value).partition("\n")[0]


def test_each_day_has_its_own_budget(path):
    ledger = open_ledger(path, timed("a"))
    for day in ("2026-03-01", "2026-03-02", "2026-03-04"):
        pay(ledger, on=days(day), a=10)
    pay(ledger, on=days("2026-03-03"), a=4)
    assert refusal(ledger, on=days("2026-03-03..2026-03-09"), a=1).endswith(
        "ε = 1, and 0 of its 10 is left in 2026-03-04"
    )
    assert refusal(ledger, a=1).endswith(
        "is left in 2026-03-01 to 2026-03-02 and 2026-03-04 "
        "(it is charged to all days, which a filter on visit.seen avoids)"
    )
    pay(ledger, on=days("2026-03-03", "2026-03-05.."), a=6)
    assert spent_on(ledger, "2026-02-28", "2026-03-03", "9999-12-31") == [0, 10, 6]


def test_a_query_without_days_is_charged_to_future_periods_too(path):
    ledger = open_ledger(path, timed("a"), policy("b", hides="pay"))
    pay(ledger, a=7, b=1)
    pay(ledger, on=days("2026-03-01"), a=1, b=1)
    assert spent(ledger, on=days("3000-01-01")) == {"a": 7, "b": 2}
    assert [entry.periods for entry in ledger.history()] == [
        {"a": (Every.DAY, ALL_DAYS)},
        {"a": (Every.DAY, days("2026-03-01"))},
    ]


def test_a_day_pays_for_its_whole_period(path):
    ledger = open_ledger(path, timed("a", "week"))
    pay(ledger, on=days("2026-01-01"), a=10)
    assert refusal(ledger, on=days("2025-12-29"), a=1).endswith("in the week of 2025-12-29")
    assert spent_on(ledger, "2025-12-28", "2026-01-04", "2026-01-05") == [0, 10, 0]


def test_a_query_that_reads_no_day_takes_from_none(path):
    ledger = open_ledger(path, timed("a"))
    pay(ledger, a=10)
    pay(ledger, on=Days(), a=10)
    assert spent(ledger) == {"a": 10}
    assert refusal(ledger, ANN, Days(), a=4).endswith("has 3 left of their own 3")


def test_an_analysts_budget_holds_for_each_period(path):
    ledger, first, second = open_ledger(path, timed("a")), days("2026-03-01"), days("2026-03-02")
    pay(ledger, ANN, first, a=3)
    pay(ledger, BO, second, a=9)
    assert refusal(ledger, ANN, first | second, a=1).endswith("of their own 3 in 2026-03-01")
    assert refusal(ledger, ANN, second, a=2).endswith("all analysts together in 2026-03-02")
    report = budget_report(ledger.statements(ANN)["a"])
    assert [tuple(row.values()) for row in report.pop("periods")] == [
        (None, "2026-02-28", 0, 3, 3),
        ("2026-03-01", "2026-03-01", 3, 0, 0),
        ("2026-03-02", "2026-03-02", 0, 1, 1),
        ("2026-03-03", None, 0, 3, 3),
    ]
    assert report == {"total": 3, "spent": 3, "remaining": 0, "queries_left": 0, "every": "day"}


def test_delta_and_rho_hold_for_each_period(path):
    delta = Fraction(1, 10**7)
    ledger = open_ledger(path, timed("a", "month", unit=Unit.RHO, delta_budget=delta))
    cost = {"a": Cost(Fraction(6), delta)}
    for day in ("2026-03-31", "2026-04-01"):
        ledger.charge("SELECT 1", None, cost, days={"a": days(day)})
    with pytest.raises(BudgetError, match=r"0 of its 1e-7 is left in 2026-03\n"):
        ledger.require(cost, days={"a": days("..2026-03-01")})
    assert refusal(ledger, on=days("2026-04-30"), a=5).endswith("4 of its 10 is left in 2026-04")
    assert ledger.balances()["a"].queries_left == 8


def test_the_rest_of_a_charge_goes_to_the_same_periods(path):
    ledger, on = open_ledger(path, timed("a"), timed("b", hides="pay")), days("2026-03-01")
    id, both = pay(ledger, ANN, on, a=1, b=0), {"a": on, "b": on}
    with pytest.raises(ValueError, match="other periods"):
        ledger.raise_charge(id, costs(a=2, b=1), ANN, days={"a": days("2026-03-02")})
    with pytest.raises(BudgetError, match="in 2026-03-01"):
        ledger.raise_charge(id, costs(a=4, b=1), ANN, days=both)
    ledger.raise_charge(id, costs(a=3, b=1), ANN, days=both)
    assert ledger.entry(id).periods == {"a": (Every.DAY, on), "b": (Every.DAY, on)}
    in_rho = open_ledger(path, timed("a", unit=Unit.RHO))
    assert spent_on(in_rho, "2026-03-01", "2026-03-02", analyst=ANN) == [Fraction(9, 2), 0]


PROBES = ("2026-03-29", "2026-03-30", "2026-03-31", "2026-04-01", "2026-04-06", "2027-01-01")
"""A Sunday, a week that lies in two months, the next Monday, and the next year."""
TWO_TABLES = {"visit": "seen", "sale": "sold"}


@pytest.mark.parametrize(
    ("edited", "expected", "notice"),
    [
        pytest.param(timed("a"), [1, 3, 2, 4, 0, 0], "", id="unchanged"),
        pytest.param(timed("a", hides="pay"), [1, 3, 2, 4, 0, 0], "", id="labels"),
        pytest.param(timed("z"), [1, 3, 2, 4, 0, 0], "z takes over the 4", id="renamed"),
        pytest.param(timed("a", columns={"VISIT": "Seen"}), [1, 3, 2, 4, 0, 0], "", id="capitals"),
        pytest.param(timed("a", unit=Unit.RHO), [0.5, 2.5, 2, 8, 0, 0], "", id="rho"),
        pytest.param(timed("a", "week"), [1, 7, 7, 7, 0, 0], "several days together", id="week"),
        pytest.param(timed("a", "month"), [3, 3, 3, 4, 4, 0], "at most 4", id="month"),
        pytest.param(timed("z", "year"), [7, 7, 7, 7, 7, 0], "z has a new `period`", id="year"),
        pytest.param(policy("a"), [7] * 6, "sum of all its charges, 7", id="removed"),
        pytest.param(timed("a", columns={"visit": "left"}), [7] * 6, "at most 7", id="column"),
        pytest.param(timed("a", columns=TWO_TABLES), [1, 3, 2, 4, 0, 0], "new", id="one more"),
    ],
)
def test_an_edit_and_its_undoing(path, caplog, edited, expected, notice):
    ledger = open_ledger(path, timed("a"))
    for on, amount in (
        ("2026-03-29..2026-03-30", 1),
        ("2026-03-30..2026-03-31", 2),
        (PROBES[3], 4),
    ):
        pay(ledger, BO, days(on), a=amount)
    caplog.clear()
    ledger = open_ledger(path, edited)
    assert notice in caplog.text if notice else not caplog.text
    caplog.clear()
    ledger = open_ledger(path, edited)
    assert not caplog.text
    assert spent_on(ledger, *PROBES) == spent_on(ledger, *PROBES, analyst=BO) == expected
    assert spent_on(open_ledger(path, timed("a")), *PROBES) == [1, 3, 2, 4, 0, 0]


def test_what_was_spent_without_a_period_counts_in_every_period(path, caplog):
    pay(open_ledger(path), ANN, days("2026-03-01"), a=2)
    ledger = open_ledger(path, timed("a"))
    assert "each day has spent the sum of the charges that may have read it" in caplog.text
    assert spent_on(ledger, "1999-01-01", "2999-01-01", analyst=ANN) == [2, 2]


def test_dropping_one_of_two_time_columns_forgets_the_days(path):
    pay(open_ledger(path, timed("a", columns=TWO_TABLES)), on=days("2026-03-01"), a=2)
    assert spent_on(open_ledger(path, timed("a")), "2026-03-02") == [2]


def test_rho_in_one_period_closes_the_way_back(path):
    pay(open_ledger(path, timed("a", unit=Unit.RHO)), on=days("2026-03-01"), a=2)
    with pytest.raises(ConfigError, match="no pure ε covers"):
        open_ledger(path, timed("a"))


def test_merged_policies_take_each_periods_largest(path):
    ledger = open_ledger(path, timed("a"), timed("b", hides="pay"), policy("c", hides="sex"))
    pay(ledger, on=days("2026-03-01"), a=5, b=2, c=1)
    pay(ledger, on=days("2026-03-02"), a=1, b=4)
    merged = open_ledger(path, timed("z", hides="name"))
    assert spent_on(merged, "2026-03-01", "2026-03-02", "2026-03-03") == [5, 4, 1]
    assert spent(merged) == {"z": 5}


@pytest.mark.parametrize("seed", range(4))
def test_a_period_has_spent_the_sum_of_the_charges_that_may_have_read_it(path, seed, small_pages):
    """Against a plain list of the charges, while several versions of the file take turns."""
    draw, start, charges = random.Random(seed), date(2025, 12, 1), []
    columns = [{"visit": "seen"}] * 4 + [{"visit": "left"}, TWO_TABLES]
    versions = [policy("a", budget=10**6)] + [
        timed(draw.choice("az"), every, draw.choice(columns), budget=10**6)
        for every in [*Every] * 2
    ]
    ledgers = {version: open_ledger(path, version) for version in versions}

    def stretch():
        first = start + timedelta(draw.randrange(90))
        last = first + timedelta(draw.choice((0, 0, 0, 1, 6, 40)))
        return draw.choice([(first, last)] * 10 + [(date.min, last), (first, date.max)])

    def touches(charged, on, period, day):
        if not (charged and period and charged.columns.items() <= period.columns.items()):
            return True
        return (on.whole(charged.every) & Days.of([(day, day)]).whole(period.every)).stretches

    for _ in range(40):
        version, who = draw.choice(versions), draw.choice((None, Analyst("ann", Fraction(10**6))))
        on, amount = Days.of(stretch() for _ in range(draw.randint(1, 3))), draw.randint(1, 99)
        pay(ledgers[version], who, on, **{version.name: amount})
        charges.append((version.period, on, amount, who))
    for version, ledger in ledgers.items():
        for who in {who for *_, who in charges}:
            balance, periods = ledger.statements(who)[version.name]
            periods = periods or [((date.min, date.max), balance)]
            assert balance.spent == max(own.spent for _, own in periods)
            for on in (Days.of([stretch()]) for _ in range(5)):
                touched = (own.spent for each, own in periods if (Days.of([each]) & on).stretches)
                assert spent(ledger, who, on) == {version.name: max(touched)}
            for day in (date.min, *(start + timedelta(n) for n in range(-9, 140)), date.max):
                assert [own.spent for (a, b), own in periods if a <= day <= b] == [
                    sum(
                        amount
                        for charged, on, amount, payer in charges
                        if who in (None, payer) and touches(charged, on, version.period, day)
                    )
                ]


def page_count(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT COUNT(*) FROM pages").fetchone()[0]


def test_days_that_spent_the_same_share_a_step_and_old_pages_go(path, small_pages):
    ledger = open_ledger(path, timed("a"))
    for day in range(2, 16):
        pay(ledger, on=days(f"2026-03-{day:02}"), a=1)
    assert len(ledger.statements()["a"].periods) == 3
    assert page_count(path) <= 2 * len(Every)


@pytest.mark.parametrize("holder", ["", "ann"])
@pytest.mark.parametrize(
    "damage", ["DELETE FROM pages", "UPDATE pages SET steps = replace(steps, '3/1', '1/1')"]
)
def test_a_damaged_page_is_noticed(path, tmp_path, damage, holder):
    ledger = open_ledger(path, timed("a"))
    pay(ledger, ANN, days("2026-03-01"), a=3)
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.execute(f"{damage} WHERE holder = ?", [holder])
    with pytest.raises(ConfigError, match="checksum"):
        pay(ledger, ANN, days("2026-03-01"), a=1)
    with pytest.raises(ConfigError, match="checksum"):
        back_up(path, tmp_path / "copy")


@pytest.mark.parametrize(
    ("every", "on", "text"),
    [
        ("day", [], "no day"),
        ("week", [".."], "all weeks"),
        ("month", ["..2026-03-05"], "all months up to 2026-03"),
        ("year", ["2026-03-05.."], "all years from 2026"),
        ("week", ["2026-03-05..2026-03-09"], "the week of 2026-03-02 to the week of 2026-03-09"),
        (
            "year",
            [f"{year}-01-01" for year in range(2000, 2009, 2)],
            "2000 and 2002 and 2004 and some of 2006 to 2008",
        ),
    ],
)
def test_periods_in_words_and_as_plain_data(every, on, text):
    periods = Periods(Every(every), days(*on).whole(Every(every)))
    assert str(periods) == text
    assert Periods.from_dict(periods.to_dict()) == periods
