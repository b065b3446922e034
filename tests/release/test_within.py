"""`within` where the margin depends on the data: a trial, then the price that follows from it."""

import json
import math
import random
import statistics
from decimal import Decimal
from fractions import Fraction
from functools import cache

import pytest
from scipy import stats

import dp4sql
from dp4sql.config.loader import load_config
from dp4sql.engines.memory import MemoryEngine
from dp4sql.ledger.ledger import Analyst, Ledger
from dp4sql.mechanisms.draw import SAMPLERS, Drawn
from dp4sql.model.policy import Cost
from dp4sql.plan.budget.prices import cost_at
from dp4sql.release.execute import execute
from dp4sql.release.within import Purse
from tests.engines.support import spent, store
from tests.release import shop, visits
from tests.release.samplers import NOISELESS

ALARM = 1e-8
PEOPLE = 1_200
AVERAGE = "SELECT AVG(price) FROM purchase"
TRIAL = 0.25


class Unlimited(Purse):
    def __init__(self):
        self.paid = []

    def can_pay(self, total):
        return True

    def pay(self, total):
        self.paid.append(total["p"])


def text(version=2, **settings):
    document = json.loads(visits.text(**settings))
    columns = document["tables"]["visit"]["columns"]
    columns["paid"]["range"] = [0, 200]
    columns["city"] = {"type": "text", "values": ["large", "small", "tiny", "empty"]}
    return json.dumps({"version": version, **document})


@pytest.fixture(scope="module")
def run():
    rng = random.Random(1)
    ages = [rng.randint(20, 60) for _ in range(PEOPLE)]
    cities = ["tiny"] * 2 + ["small"] * 298 + ["large"] * (PEOPLE - 300)
    made = [
        (person, city, Decimal(min(20_000, int(rng.expovariate(1 / 2_000)))) / 100)
        for person, city in enumerate(cities)
        for _ in range(1 + person % 3)
    ]
    engine = MemoryEngine(visits.rows(ages, made))
    return cache(engine.run)


def answers(plan, run, times):
    return [execute(plan, run, SAMPLERS, purse=Unlimited()) for _ in range(times)]


def price(answer):
    return float(answer.plan.spending.cost["p"].amount)


def margin(answer, row=0):
    ends = answer.intervals[row][-1]
    return float(ends[1] - ends[0]) / 2 if ends else math.inf


def is_often(misses, rate):
    return stats.binom.sf(sum(misses) - 1, len(misses), rate) < ALARM


@pytest.mark.parametrize(
    ("version", "budget", "sql", "within"),
    [
        (1, 9, "SELECT AVG(age) FROM person", 0.1),
        (2, {"rho": 9}, "SELECT STDDEV(age) FROM person", 0.3),
        (2, 9, "SELECT 100.0 * COUNT(*) FILTER (age < 30) / COUNT(*) FROM person", 0.5),
        (1, 9, "SELECT SUM(paid) FROM visit", 300),
        (2, {"rho": 9}, "SELECT SUM(paid) FROM visit", 300),
        (2, 9, "SELECT SUM(paid) FROM visit", 1),
        (2, 9, "SELECT AVG(paid) FROM visit", 0.3),
    ],
)
def test_the_margin_is_met_and_covers_at_nearly_the_least_price(run, version, budget, sql, within):
    policy = text(version, budget=budget)
    found = answers(visits.plan(sql, policy, within=within), run, 15)
    ((true,),) = execute(visits.plan(sql, policy, epsilon=10**9), run, SAMPLERS).rows
    assert not is_often([margin(answer) > 1.01 * within for answer in found], 0.03)
    assert not is_often([abs(answer.rows[0][0] - true) > within for answer in found], 0.1)
    # The trials are the lesser part of the price, and the rest buys little more than was asked for.
    last = [
        sum(
            cost_at(m, a.plan.model.policies["p"], a.drawn.settings[m].scale)
            for m in a.plan.measurements
        )
        / price(a)
        for a in found
    ]
    assert statistics.median(last) > 0.5
    assert statistics.median(map(margin, found)) > 0.5 * within


def test_empty_and_tiny_groups_are_noted_and_not_paid_for(run):
    sql = "SELECT city, AVG(paid) AS paid FROM visit {} GROUP BY city ORDER BY city"
    every, real = (
        answers(visits.plan(sql.format(where), text(1), within=3), run, 15)
        for where in ("", "WHERE city IN ('large', 'small')")
    )
    assert not is_often([max(margin(a, 1), margin(a, 2)) > 3.03 for a in every], 0.05)
    assert statistics.median(map(price, every)) < 3 * statistics.median(map(price, real))
    for answer in every:
        is_missed = any(
            v is not None and margin(answer, n) > 3.15 for n, (_, v) in enumerate(answer.rows)
        )
        assert any("paid is not within ±3 in row" in note for note in answer.notes) == is_missed
    assert any("is not within" in note for answer in every for note in answer.notes)


def test_an_exact_branch_of_a_union_misses_no_margin(run):
    plan = visits.plan("SELECT AVG(age) FROM person UNION ALL SELECT 1", text(), within=1)
    answer = execute(plan, run, NOISELESS, purse=Unlimited())
    assert [margin(answer, row) <= 1 for row in (0, 1)] == [False, True]
    assert not answer.notes


def test_a_limit_by_a_noisy_column_pays_for_the_rows_that_it_cuts(run):
    sql = "SELECT AVG(age) AS a FROM person GROUP BY age < 25 ORDER BY a DESC"
    cut, whole = (
        price(
            execute(visits.plan(sql + end, text(), within=0.5), run, NOISELESS, purse=Unlimited())
        )
        for end in (" LIMIT 1", "")
    )
    assert cut == whole


def test_groups_are_chosen_once_and_delta_is_paid_once(run, monkeypatch):
    sql = "SELECT city, AVG(paid) FROM visit GROUP BY city"
    document = json.loads(text(delta=1e-6, delta_budget=1e-6))
    document["tables"]["visit"]["columns"]["city"] = "text"
    plan, purse, made = visits.plan(sql, json.dumps(document), within=0.01), Unlimited(), []
    (selection,) = {release.selection for release in plan.releases} - {None}
    draw = type(selection).draw
    monkeypatch.setattr(type(selection), "draw", lambda *a: made.append(1) or draw(*a))
    assert [row[0] for row in execute(plan, run, SAMPLERS, purse=purse).rows] == ["large", "small"]
    assert len(purse.paid) > 1 and made == [1]
    assert {cost.delta for cost in purse.paid} == {Fraction(1, 10**6)}


def test_every_draw_is_paid_for_before_it_is_made(run, monkeypatch):
    plan = visits.plan("SELECT AVG(paid), SUM(paid) FROM visit", text(), within=0.5)
    purse, make, lost = Unlimited(), Drawn.make, [0]
    purse.paid.append(plan.spending.cost["p"])

    def counted(drawn, draw, *rest):
        if draw not in drawn:
            lost[0] += draw.price("p").epsilon / drawn.settings[draw].scale
            assert lost[0] <= purse.paid[-1].amount
        make(drawn, draw, *rest)

    monkeypatch.setattr(Drawn, "make", counted)
    assert price(execute(plan, run, SAMPLERS, purse=purse)) == pytest.approx(lost[0])
    assert len(purse.paid) > 2


def test_the_answer_hides_a_person_at_the_price_that_was_charged(monkeypatch):
    """An outcome that was charged at most ε is at most e^ε times as likely on one neighbour."""
    most = 1.5
    plan = visits.plan("SELECT COUNT(*) * COUNT(*) FROM person", visits.text(), within=700)
    runs = [cache(MemoryEngine(visits.rows([30] * people)).run) for people in (101, 100)]

    def is_broken(times=110):
        here, there = (
            [(a.rows[0][0] > 100**2, price(a)) for a in answers(plan, run, times)] for run in runs
        )
        cheap = stats.binomtest(sum(high and paid <= most for high, paid in here), times)
        other = stats.binomtest(sum(high for high, _ in there), times)
        return (
            cheap.proportion_ci(1 - ALARM).low
            > math.exp(most) * other.proportion_ci(1 - ALARM).high
        )

    assert not is_broken()
    again = Drawn.again
    monkeypatch.setattr(
        Drawn,
        "again",
        lambda self, fresh: again(
            self, {d: s._replace(scale=s.scale / 20) for d, s in fresh.items()}
        ),
    )
    assert is_broken()


def test_every_report_agrees_on_the_total(tmp_path):
    policies = {"p": shop.presence(), "q": shop.prices(budget={"rho": 1e9})}
    with dp4sql.connect(shop.make(tmp_path, 400, **policies)) as db:
        trial = db.explain(AVERAGE, within=0.01).to_dict()
        assert trial["trial"] and any("trial" in note for note in trial["notes"])
        assert spent(db) == {"p": 0, "q": 0}
        result = db.query(AVERAGE, within=0.01)
        assert all(result.cost[name] > trial["cost"][name] > 0 for name in policies)
        assert not any("trial" in note for note in result.notes)
        (entry,) = db.history()
        assert result.cost == entry["cost"] == db.recall(result.id).cost == spent(db)
        assert db.query(AVERAGE, within=0.01, reuse=True).rows == result.rows
        assert spent(db) == result.cost


def test_an_average_with_a_public_count_needs_no_trial(tmp_path):
    sql = "SELECT store, AVG(price) AS a FROM purchase GROUP BY store HAVING AVG(price) > 1"
    with dp4sql.connect(shop.make(tmp_path, p=shop.prices())) as db:
        facts, result = db.explain(sql, within=0.1).to_dict(), db.query(sql, within=0.1)
    assert not facts["trial"] and result.cost == facts["cost"]
    assert [(high - low) / 2 for _, (low, high) in result.intervals] == [
        pytest.approx(0.1, rel=0.01)
    ] * 3


def test_min_epsilon_is_paid_once(tmp_path):
    with dp4sql.connect(shop.make(tmp_path, 400, p=shop.presence(min_epsilon=0.9))) as db:
        result = db.query(AVERAGE, within=0.5)
        assert result.cost == spent(db) == {"p": 0.9}
        assert "min_epsilon" in result.notes[0]
        assert not any("min_epsilon" in note for note in db.query(AVERAGE, within=0.001).notes)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [({"budget": 2}, "1.75 of its 2 is left"), ({"max_epsilon": 2}, "max_epsilon of 2")],
)
def test_a_price_that_cannot_be_paid_costs_only_the_trial(tmp_path, limit, reason):
    with dp4sql.connect(shop.make(tmp_path, 400, p=shop.presence(**limit))) as db:
        both = rf"{reason}.*trial for within cost policy p ε = 0.25,.* would cost policy p ε = \d+"
        with pytest.raises(dp4sql.BudgetError, match=both):
            db.query(AVERAGE, within=0.0001)
        assert spent(db) == {"p": TRIAL}
        assert [(e["cost"], e["answered"]) for e in db.history()] == [({"p": TRIAL}, False)]


def test_data_that_changed_under_the_trial_sets_no_price(tmp_path, monkeypatch):
    charge = Ledger.charge

    def then_change(*args, **days):
        return [charge(*args, **days), store(tmp_path, shop.script(5), "parquet")][0]

    with dp4sql.connect(shop.make(tmp_path, 400)) as db:
        monkeypatch.setattr(Ledger, "charge", then_change)
        with pytest.raises(dp4sql.EngineError, match="the data changed"):
            db.query(AVERAGE, within=0.01)
        assert spent(db) == {"presence": TRIAL}


def test_a_raised_charge_is_the_analysts_and_counts_as_one_query_in_rho(tmp_path):
    def opened(**settings):
        config = load_config(shop.make(tmp_path, p=shop.presence(**settings)))
        return Ledger(config.ledger, config.model.policies)

    ledger, alice = opened(), Analyst("alice", Fraction(3))
    id = ledger.charge("sql", None, {"p": Cost(Fraction(1))}, alice)
    with pytest.raises(dp4sql.BudgetError, match="alice has 2 left"):
        ledger.raise_charge(id, {"p": Cost(Fraction(4))}, alice)
    for total, who in ((0, alice), (2, Analyst("bob", Fraction(3)))):
        with pytest.raises(ValueError, match=r"negative|does not exist"):
            ledger.raise_charge(id, {"p": Cost(Fraction(total))}, who)
    ledger.raise_charge(id, {"p": Cost(Fraction(3))}, alice)
    assert ledger.balances(alice)["p"].spent == ledger.entry(id, alice).cost["p"].amount == 3
    ledger.close()
    ledger = opened(budget={"rho": 10})
    assert ledger.balances()["p"].spent == Fraction(9, 2)
    ledger.close()
