"""What the search measures of each kind of draw."""

from fractions import Fraction
from random import Random

import pytest

from dp4sql.audit import readings
from dp4sql.audit.distance import PUBLIC_PARTS
from dp4sql.audit.interpreter import Interpreter
from dp4sql.audit.search import audit
from dp4sql.mechanisms.true_totals import TrueTotals
from dp4sql.plan.planner import plan_query
from tests.audit.bank import DELETED, REPLACED
from tests.release.samplers import NOISELESS


def found(model, sql, **options):
    findings = audit(model, sql, effort=250, seed=0, **options)
    return {f.subject: f for f in findings if f.subject != PUBLIC_PARTS}


def bounds_reached(model, sql, **options):
    return {name: f.bound for name, f in found(model, sql, **options).items() if f.is_reached}


def test_a_clipped_total_counts_thresholds_and_its_threshold_counts_units():
    sql = "SELECT day, SUM(GREATEST(amount, 0)) AS paid FROM payment GROUP BY day"
    reached = {name.partition(": ")[2]: n for name, n in bounds_reached(REPLACED, sql).items()}
    assert reached == {"threshold": 1, "clipped": 2, "clipped, squared L2": 2}


def test_a_selection_is_pushed_to_its_limit_on_groups():
    assert bounds_reached(DELETED, "SELECT DISTINCT payee FROM payment") == {
        "GROUP BY payment.payee: weights": 1,
        "GROUP BY payment.payee: lone keys": 32,
        "GROUP BY payment.payee: a lone key's weight": 1,
    }


def test_ranks_move_where_a_count_cannot():
    sql = "SELECT MEDIAN(kind), COUNT(*) FROM account"
    assert bounds_reached(REPLACED, sql) == {"MEDIAN(kind): ranks": 2, "COUNT(*)": 0}


def test_clipping_can_be_asked_for():
    sql = "SELECT COUNT(*) FROM account"
    assert bounds_reached(DELETED, sql) == {"COUNT(*)": 2}
    assert bounds_reached(DELETED, sql, clip=True) == {
        "COUNT(*): threshold": 1,
        "COUNT(*): clipped": 1,
    }


def test_a_later_stage_is_judged_on_one_earlier_quantile():
    sql = "SELECT COUNT(*) FROM client WHERE age > (SELECT MEDIAN(age) FROM client)"
    assert bounds_reached(DELETED, sql) == {"MEDIAN(age): ranks": 1, "COUNT(*)": 1}


def test_no_level_is_worse_than_those_that_are_read(monkeypatch):
    random = Random(0)
    (release,) = plan_query(REPLACED, "SELECT day, SUM(amount) FROM payment GROUP BY day").steps
    (measurement,) = release.measured.values()

    def side():
        payments = [(random.randrange(3), random.randint(-90, 90), "", d % 3 + 1) for d in range(8)]
        accounts = [(number, number, 1) for number in range(3)]
        tables = {"payment": payments, "account": accounts, "client": []}
        return TrueTotals(release.views, lambda view: Interpreter().run(view, tables))

    def worst(sides):
        return [r.tightness for r in readings.of(measurement, "p", sides, True)]

    pairs = [(side(), side()) for _ in range(20)]
    at_some_levels = list(map(worst, pairs))
    monkeypatch.setattr(readings, "_telling_levels", lambda *_: range(120))

    assert at_some_levels == list(map(worst, pairs))
    assert len({tuple(tightness) for tightness in at_some_levels}) > 10


@pytest.mark.parametrize(
    "call",
    [
        "MIN(age)",
        "MAX(age)",
        "QUANTILE_CONT(age, 0.3)",
        "PERCENTILE_DISC(0.8) WITHIN GROUP (ORDER BY age DESC)",
    ],
)
def test_the_losses_that_the_sampler_gets_move_no_further_than_the_ranks(call):
    random = Random(0)
    (measurement,) = plan_query(DELETED, f"SELECT {call} FROM client").measurements

    def losses(counts, scale):
        """By draw and cell."""
        given = []

        def choose(lengths, of_runs, _):
            given.extend(loss for n, loss in zip(lengths, of_runs, strict=True) for _ in range(n))
            return 0

        measurement.cells(counts, scale, 0.05, NOISELESS._replace(choose=choose))
        return given

    reached = 0
    for _ in range(300):
        first = {
            cell: random.randint(1, 9) for cell in random.sample(range(10), random.randrange(6))
        }
        changed = {random.randrange(10): random.randrange(10) for _ in range(random.randint(1, 2))}
        second = {cell: rows for cell, rows in (first | changed).items() if rows}
        scale = Fraction(1, random.choice((2, 10, 100)))
        pairs = zip(losses(first, scale), losses(second, scale), strict=True)
        moved = max(abs(a - b) for a, b in pairs)
        assert moved <= readings.ranks_apart(first, second)
        reached += moved == readings.ranks_apart(first, second)
    assert reached > 50
