"""The search has teeth for each kind of draw: it finds a planted fault, and nothing without it."""

import pytest

from dp4sql.audit.search import Search
from tests.analysis import mechanism_faults as faults
from tests.audit.bank import DELETED, REPLACED, REPOINTED, adaptive

BY_DAY = "SELECT day, SUM(ABS(amount)) FROM payment GROUP BY day"
BY_PAYEE = "SELECT DISTINCT payee FROM payment"
JOINED = "FROM payment JOIN account a ON account = a.id JOIN client c ON client = c.id"
CASES = [
    (faults.altered_unit_once, REPLACED, BY_DAY, {"clipped"}),
    (faults.altered_unit_once, REPLACED, BY_PAYEE, {"weights"}),
    (
        faults.repointed_rows_stay,
        REPOINTED,
        f"SELECT day, SUM(amount) {JOINED} WHERE vip GROUP BY day",
        {"clipped", "threshold"},
    ),
    (faults.shares_rounded_up, DELETED, BY_DAY, {"clipped", "threshold"}),
    (faults.norm_per_bin, DELETED, BY_DAY, {"clipped", "threshold"}),
    (faults.norm_per_bin, DELETED, "SELECT MEDIAN(day) FROM payment", {"clipped ranks"}),
    (faults.rank_from_count, REPLACED, "SELECT MEDIAN(age) FROM client", {"ranks"}),
    (
        faults.l2_without_moved_keys,
        REPLACED,
        "SELECT vip, SUM(age + 20) FROM client GROUP BY vip",
        {"squared L2"},
    ),
    (
        faults.l2_without_signs,
        REPLACED,
        "SELECT day, SUM(amount) FROM payment GROUP BY day",
        {"clipped, squared L2"},
    ),
    (faults.no_limit_on_groups, DELETED, BY_PAYEE, {"lone keys", "weights"}),
    (
        faults.one_changed_unit,
        REPOINTED,
        f"SELECT payee, SUM(amount) {JOINED} WHERE vip GROUP BY payee",
        {"threshold", "a lone key's weight"},
    ),
    (faults.losses_add_up, adaptive(DELETED), BY_DAY, {"threshold at a rank"}),
    (
        faults.one_changed_unit,
        adaptive(REPOINTED),
        f"SELECT COUNT(*), SUM(amount) {JOINED} WHERE vip",
        {"threshold at a rank"},
    ),
    (faults.altered_unit_once, adaptive(REPLACED), "SELECT AVG(day) FROM payment", {"centre"}),
    (
        faults.whole_weights,
        adaptive(DELETED),
        "SELECT COUNT(DISTINCT payee) FROM payment",
        {"clipped"},
    ),
    (
        faults.cells_are_no_key,
        REPLACED,
        "SELECT COUNT(*) FILTER (age < 3), COUNT(*) FILTER (age > 3) FROM client",
        {"totals"},
    ),
    (
        faults.one_bin_for_all,
        adaptive(DELETED),
        f"SELECT day > 3, COUNT(DISTINCT client) {JOINED} GROUP BY 1",
        {"totals"},
    ),
    (
        faults.moved_row_once,
        adaptive(REPLACED),
        "SELECT MIN(age), MEDIAN(age) FROM client",
        {"rows by cell", "rows by cell, squared L2"},
    ),
    (
        faults.norm_per_bin,
        adaptive(DELETED),
        "SELECT MIN(day), MAX(day) FROM payment",
        {"rows by cell"},
    ),
    (faults.altered_unit_once, adaptive(REPLACED), BY_PAYEE, {"weights, squared L2"}),
    (faults.weights_rounded_up, adaptive(DELETED), BY_PAYEE, {"weights, squared L2"}),
    (faults.lone_keys_at_their_lightest, adaptive(DELETED), BY_PAYEE, {"a lone key's weight"}),
]


def broken_aspects(model, sql):
    search = Search(model, sql, effort=250, seed=0, most_rows=120)
    readings = (trial.readings[name] for name, trial in search.climb(model.policies["p"]).items())
    return {reading.aspect for reading in readings if reading.distance > reading.bound}


@pytest.mark.parametrize(
    ("fault", "model", "sql", "aspects"), CASES, ids=lambda part: getattr(part, "__name__", "")
)
def test_the_search_finds_the_fault(fault, model, sql, aspects, monkeypatch):
    assert broken_aspects(model, sql) == set()

    fault(monkeypatch)

    assert broken_aspects(model, sql) >= aspects
