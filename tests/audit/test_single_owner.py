"""`single_owner`: its bounds, and the search on data that obeys it and on data that does not."""

import json
from contextlib import suppress

import pytest

from dp4sql.analysis.places import Places
from dp4sql.audit.legality import is_legal
from dp4sql.audit.search import Search
from dp4sql.config.loader import parse_model
from dp4sql.engines.memory import MemoryEngine
from dp4sql.errors import QueryError
from dp4sql.model.ownership import Ownership
from dp4sql.plan import assumptions, requirements
from dp4sql.plan.planner import plan_query
from dp4sql.plan.rewrites import cuts
from tests.audit.rentals import DELETED, EVERY_PATH, PUBLIC_PAYMENTS, REPLACED, REPOINTED, model

COUNT = "SELECT COUNT(*) FROM payment"
SUM = "SELECT SUM(amount) FROM payment"
JOINED = "FROM rental r JOIN payment p ON p.rental = r.id"
RENTERS = f"SELECT COUNT(DISTINCT r.customer) {JOINED}"
OF_THE_OLD = f"SELECT COUNT(*) {JOINED} JOIN customer c ON c.id = r.customer WHERE age > 1"
REFUNDS = "SELECT COUNT(*) FROM refund"
BY_RENTAL = ("rental", DELETED | {"customer": "public"})


def bound(of, sql):
    (measurement,) = plan_query(of, sql).measurements
    return measurement.sensitivity["p0"]


def changed_units(of, sql):
    clipping = plan_query(of, sql).measurements[0].clipping
    return clipping.levels.unit, clipping.threshold.sensitivity["p0"]


def test_a_row_is_counted_once():
    assert bound(model(most=3, agree=False), COUNT) == 3 + 3 * 3
    assert bound(model(most=3), COUNT) == 3
    assert bound(model(most=3), REFUNDS) == 3 * 3
    assert bound(model(), RENTERS) == 1


def test_a_path_that_can_be_null_bounds_only_its_own_rows():
    assert bound(model(most=3, nullable=["payment.customer"]), COUNT) == 3 * 3
    assert bound(model(most=3, nullable=EVERY_PATH), COUNT) == 3 + 3 * 3


@pytest.mark.parametrize(
    "nullable", [(), ["payment.rental"], ["payment.customer"], ["rental.customer"], EVERY_PATH]
)
@pytest.mark.parametrize("sql", [SUM, f"SELECT SUM(amount) {JOINED}", REFUNDS])
def test_without_frequencies_one_customer_changes(sql, nullable):
    for version in (1, 2):
        assert changed_units(model(nullable=nullable, version=version), sql) == ("customer", 1)


def test_without_the_declaration_rows_have_two_owners():
    with pytest.raises(QueryError, match="max_frequency"):
        plan_query(model(agree=False), SUM)


@pytest.mark.parametrize(
    ("policies", "is_cut"),
    [
        ([("customer", DELETED)], True),
        ([("customer", DELETED), BY_RENTAL], True),
        ([("customer", DELETED), ("customer", REPLACED)], True),
        ([("customer", REPLACED)], False),
        ([("customer", PUBLIC_PAYMENTS)], False),
        ([("customer", REPOINTED)], False),
        ([("customer", DELETED), ("customer", REPOINTED)], False),
        ([("customer", DELETED | {"refund": {"replace": ["payment"]}})], False),
    ],
)
def test_it_is_cut_or_else_verified_and_holds_either_way(policies, is_cut):
    declared = model(*policies, most=2)
    disagreeing = {
        "customer": [(1, 0), (2, 0)],
        "rental": [(1, 1, 1)],
        "payment": [(1, 2, 1, 5)],
        "refund": [],
    }
    checks = {r.check for r in plan_query(declared, OF_THE_OLD).requirements}
    assert ("single_owner" not in checks) == is_legal(declared, disagreeing) == is_cut
    assert not is_broken(declared, OF_THE_OLD, effort=100)


def test_a_key_that_was_partly_null_can_name_others_once_it_is_whole():
    def key(columns, parent):
        return {"columns": columns, "references": parent, "max_frequency": 5}

    tables = {
        "customer": {"primary_key": "id", "columns": {"id": "integer"}},
        "rental": {
            "primary_key": ["customer", "number"],
            "foreign_keys": [key("customer", "customer")],
            "columns": {"customer": "integer", "number": "integer"},
        },
        "payment": {
            "single_owner": "customer",
            "foreign_keys": [key("payer", "customer"), key(["renter", "number"], "rental")],
            "columns": {
                "payer": "integer",
                "renter": "integer",
                "number": {"type": "integer", "nullable": True},
            },
        },
    }
    labels = dict.fromkeys(tables, "public") | {"payment": {"replace": ["payer", "number"]}}
    policy = {"entity": "customer", "epsilon": 1, "budget": 1, "labels": labels}
    declared = parse_model(json.dumps({"tables": tables, "policies": {"p0": policy}}))
    others = range(1, 6)
    public = {"customer": [(n,) for n in (0, *others)], "rental": [(n, 1) for n in others]}
    before = public | {"payment": [(0, n, None) for n in others]}
    after = public | {"payment": [(n, n, 1) for n in others]}
    sql = "SELECT COUNT(DISTINCT renter) FROM payment WHERE number = 1"

    (view,) = plan_query(declared, sql).releases[0].views

    assert is_legal(declared, before)
    assert is_legal(declared, after)
    assert [MemoryEngine(rows).run(view) for rows in (before, after)] == [[(0,)], [(5,)]]
    assert bound(declared, sql) >= 5


def is_broken(of, sql, effort=200):
    search = Search(of, sql, effort=effort, seed=0, most_rows=60)
    return any(
        search.finding(trial, name, trial.readings[name]).is_violation
        for policy in of.policies.values()
        for name, trial in search.climb(policy).items()
    )


def nothing_is_cut(monkeypatch):
    monkeypatch.setattr(cuts.Cuts, "apply", lambda _, view: view)


def rows_below_stay(monkeypatch):
    monkeypatch.setattr(cuts, "owned_tables", lambda _, table: [table])


def cut_under_any_label(monkeypatch):
    for module in (requirements, assumptions):
        monkeypatch.setattr(module, "is_cut", lambda _, r: r.check == "single_owner")


def no_path_is_null(monkeypatch):
    monkeypatch.setattr(Ownership, "_is_sure", lambda *_: True)


def owners_never_change(monkeypatch):
    monkeypatch.setattr(Places, "_is_repointed", lambda *_: False)


MOVED = REPLACED | {"payment": {"replace": ["customer", "rental", "amount"]}}
FAULTS = [
    (nothing_is_cut, model(most=2), COUNT),
    (nothing_is_cut, model(), SUM),
    (
        nothing_is_cut,
        model(),
        "SELECT CAST(amount AS TEXT) || id, COUNT(*) FROM payment GROUP BY 1",
    ),
    (nothing_is_cut, model(version=2), "SELECT AVG(amount), COUNT(DISTINCT id) FROM payment"),
    (rows_below_stay, model(most=2), REFUNDS),
    (cut_under_any_label, model(("customer", MOVED), most=2), "SELECT COUNT(rental) FROM payment"),
    (no_path_is_null, model(most=2, nullable=EVERY_PATH), COUNT),
    (
        owners_never_change,
        model(("customer", MOVED), nullable=EVERY_PATH),
        "SELECT amount > 4, COUNT(*) FROM payment GROUP BY 1",
    ),
]


@pytest.mark.parametrize(("fault", "of", "sql"), FAULTS, ids=lambda p: getattr(p, "__name__", ""))
def test_the_search_finds_a_planted_fault(fault, of, sql, monkeypatch):
    with suppress(QueryError):  # A fault may be that the query is accepted at all.
        assert not is_broken(of, sql)

    fault(monkeypatch)

    assert is_broken(of, sql)
