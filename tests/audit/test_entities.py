"""Keys, periods, owned parents and dirty data: their bounds, and the search for planted faults."""

from dataclasses import replace
from datetime import datetime

import pytest

from dp4sql.algebra.facts import Facts
from dp4sql.config.loader import parse_model
from dp4sql.engines.memory import MemoryEngine
from dp4sql.errors import QueryError
from dp4sql.model import policy as policies
from dp4sql.model.ownership import Ownership
from dp4sql.model.policy import Label, LabelKind
from dp4sql.plan import assumptions, planner
from dp4sql.plan.measure.caps import Caps
from dp4sql.plan.periods import scans
from dp4sql.plan.periods.entities import Span
from dp4sql.plan.planner import plan_query
from dp4sql.plan.rewrites import derived
from tests.audit.clicks import DAILY, DELETED, KEYED, model, text
from tests.audit.test_single_owner import is_broken

OPTIONAL = '{"type": "integer", "nullable": true}'
COUNT = "SELECT COUNT(*) FROM click"
BY_SITE = "SELECT site, COUNT(*) FROM click GROUP BY 1"
ONE_DAY = "WHERE CAST(seen AS DATE) = DATE '2025-01-02'"
PEOPLE = "SELECT COUNT(DISTINCT person) FROM click"
PEOPLE_BY = "SELECT {}, COUNT(DISTINCT person) FROM click {} GROUP BY 1"
ACTIVE = PEOPLE_BY.format("CAST(seen AS DATE)", "")
EITHER = "SELECT COUNT(*) FROM (SELECT {} UNION {} SELECT {}) t"
HISTOGRAM = (
    "SELECT n, COUNT(*) FROM (SELECT person, COUNT(*) n FROM click {} GROUP BY 1) t "
    "WHERE n < 9 GROUP BY 1"
)
BY_ZONE = "SELECT zone, {} FROM person p {} JOIN address a ON a.id = p.address {} GROUP BY 1"
WITH_CLICKS = "JOIN click c ON c.person = p.id"
A_DAY = {"click": ["person", "CAST(seen AS DATE)"]}
A_MONTH = {"click": ["person", "DATE_TRUNC('month', seen)"]}
A_HOST = {"click": ["person", "site.host"]}
VALUES = {"click": {"replace": ["x"]}, "detail": "public", "sale": {"replace": ["x"]}}
MOVED = VALUES | {"click": {"replace": ["person"]}}


def price(of, sql):
    """The sensitivity, and the unit in whose threshold it is stated."""
    (measurement,) = plan_query(of, sql).measurements
    return measurement.sensitivity["p0"], measurement.clipping and measurement.clipping.levels.unit


@pytest.mark.parametrize(
    ("of", "sql", "expected"),
    [
        (model(KEYED), BY_SITE, (1, "click.person / sale.buyer")),
        (model(KEYED, most=3), BY_SITE, (3, None)),
        (model(KEYED, max_rows={"click": 2}), BY_SITE, (2, None)),
        (model(KEYED), f"{PEOPLE} JOIN sale ON buyer = person", (1, None)),
        (model(KEYED), EITHER.format("person FROM click", "", "buyer FROM sale"), (1, None)),
        (model(KEYED, VALUES), "SELECT SUM(x) FROM click", (1, "click.person / sale.buyer")),
        (model(KEYED, MOVED, most=2), PEOPLE, (2, None)),
        (model(A_DAY), "SELECT COUNT(*) FROM detail", (1, "click(person, CAST(seen AS DATE))")),
        (model(A_DAY), ACTIVE, (1, None)),
        (model(A_HOST), BY_SITE, (1, "click(person, site.host)")),
        (model(A_HOST), PEOPLE_BY.format("host", "JOIN site s ON s.id = site"), (1, None)),
        (model(period=DAILY), BY_SITE, (1, "person and day")),
        (model(period=DAILY), ACTIVE, (1, None)),
        (model(period=DAILY, most=3), BY_SITE, (3, None)),
        (model(period=DAILY), HISTOGRAM.format(""), (2, None)),
        (model(period=DAILY), HISTOGRAM.format(ONE_DAY), (1, None)),
        (model(period=DAILY, most=3), BY_ZONE.format("COUNT(*)", "", WITH_CLICKS), (2, "person")),
        (model(), "SELECT COUNT(*) FROM address", (1, None)),
        (model(), BY_ZONE.format("COUNT(*)", "", ""), (1, None)),
        (model(), BY_ZONE.format("COUNT(*)", "LEFT", ""), (1, None)),
        (model(), BY_ZONE.format("SUM(x)", "LEFT", WITH_CLICKS), (1, "person")),
    ],
)
def test_a_bound_is_as_tight_as_for_a_table_of_entities_and_holds(of, sql, expected):
    assert price(of, sql) == expected
    assert not is_broken(of, sql, effort=40)


@pytest.mark.parametrize("label", ["public", "delete"])
def test_another_policy_can_move_rows_to_another_key(label):
    hosts = ("site", dict.fromkeys(DELETED, label) | {"site": {"replace": ["host"]}})
    unbounded = model(A_HOST, others=[hosts])
    # Clipping by the key would let one site's host rescale any number of other people's rows.
    with pytest.raises(QueryError, match="cannot bound"):
        plan_query(unbounded, COUNT)


def test_a_replaced_key_needs_a_bound():
    with pytest.raises(QueryError, match=r"max_rows: \{click: N\}"):
        plan_query(model(KEYED, MOVED), PEOPLE)


def test_the_key_is_no_column_of_the_analysts():
    with pytest.raises(QueryError, match="no column"):
        plan_query(model(A_HOST), 'SELECT COUNT("site.host") FROM click')


def verified(of, sql):
    return {r.check for r in plan_query(of, sql).requirements} & {"frequency", "references"}


@pytest.mark.parametrize(
    "sql",
    [
        BY_SITE,
        "SELECT AVG(x), MEDIAN(x), STDDEV(x) FROM click",
        "SELECT COUNT(*) FROM detail",
        "SELECT COUNT(DISTINCT site), SUM(DISTINCT x) FROM click",
        "SELECT COUNT(*) FROM click a JOIN click b USING (person)",
        "SELECT id % 1000 + x * 1e9, COUNT(*) FROM click GROUP BY 1",
        HISTOGRAM.format(""),
    ],
)
@pytest.mark.parametrize("settings", [{}, {"clip": False}, {"budget": {"rho": 9}}])
@pytest.mark.parametrize("most", [1, 3, 50])
def test_one_entitys_deleted_rows_need_no_frequency_and_no_parent(sql, settings, most):
    assert verified(model(most=most, **settings), sql) == set()
    assert verified(model(most=most, version=1), sql) == {"frequency", "references"}


@pytest.mark.parametrize("sql", [BY_SITE, "SELECT COUNT(*) FROM detail"])
def test_rows_that_belong_to_nobody_are_not_capped(sql):
    of = parse_model(text(most=1).replace('"person": "integer"', f'"person": {OPTIONAL}'))
    clicks = [
        (n, person, 0, datetime(2025, 1, 1), 0) for n, person in enumerate([None] * 5 + [1] * 3)
    ]
    rows = {
        "site": [(0, 0)],
        "person": [(1, None)],
        "click": clicks,
        "detail": [(n,) for n in range(8)],
    }
    plan = plan_query(of, sql)

    assert verified(of, sql) == set()
    assert MemoryEngine(rows).run(plan.releases[0].views[0])[0][-1] == (6 if sql == BY_SITE else 7)
    assert not is_broken(of, sql, effort=60)


def test_replaced_values_are_not_capped():
    plan = plan_query(model(KEYED, VALUES, max_rows={"click": 3}), "SELECT AVG(x) FROM click")
    assert "max_rows" in {requirement.check for requirement in plan.requirements}


def test_what_cannot_be_cut_is_verified():
    repointed = model("person", DELETED | {"click": {"replace": ["person"]}}, most=3)
    assert verified(repointed, PEOPLE) == {"frequency", "references"}


def no_cap(monkeypatch):
    monkeypatch.setattr(assumptions, "with_caps_as_cuts", lambda view, _: without_caps(view))


def without_caps(view):
    return derived.transform(view, lambda node: getattr(node, "whole", None))


def any_plan_does_without_frequencies(monkeypatch):
    monkeypatch.setattr(Caps, "of", lambda _, view: view)
    monkeypatch.setattr(assumptions.Assumptions, "model", property(lambda self: self._declared))


def caps_are_too_low(monkeypatch):
    monkeypatch.setattr(Caps, "_most", lambda *_: 2)


def orphans_stay(monkeypatch):
    monkeypatch.setattr(assumptions.Cuts, "apply", lambda _, view: view)


def a_key_always_goes_whole(monkeypatch):
    extend = policies.extended_policy

    def extended(policy, schema):
        found = extend(policy, schema)
        return replace(found, labels={**found.labels, policy.entity: Label(LabelKind.DELETE)})

    monkeypatch.setattr(policies, "extended_policy", extended)


def the_entity_goes_with_its_period(monkeypatch):
    is_emptied = Ownership._is_emptied

    def weakened(self, table):
        self.policy = replace(self.policy, period=None)
        return is_emptied(self, table)

    monkeypatch.setattr(Ownership, "_is_emptied", weakened)


def rows_without_a_period_never_change(monkeypatch):
    monkeypatch.setattr(planner, "span_of", lambda *_: Span.EACH_PERIOD)


def rows_without_a_period_are_free(monkeypatch):
    monkeypatch.setattr(scans, "owned_tables", lambda *_: ["click", "detail"])


def a_month_decides_the_day(monkeypatch):
    monkeypatch.setitem(derived._CONSTANT_WITHIN, "month", derived._CONSTANT_WITHIN["day"])


def any_join_finds_the_owner(monkeypatch):
    monkeypatch.setattr(Facts, "_looked_up", _any_pair)


def _any_pair(facts):
    for scan in facts.scans:
        for column, origin in scan.lookups.items():
            others = (s.by_name[origin.column] for s in facts.scans if s.table.name == origin.table)
            yield from ((column, other) for other in others if other not in facts.same([column]))


FAULTS = [
    (no_cap, lambda: model(most=3), BY_SITE),
    (no_cap, lambda: model(most=2, period=DAILY), COUNT),
    (any_plan_does_without_frequencies, lambda: model(KEYED, max_rows={"click": 2}), COUNT),
    (orphans_stay, model, HISTOGRAM.format("")),
    (
        a_key_always_goes_whole,
        lambda: model(KEYED, DELETED | {"sale": VALUES["sale"]}),
        HISTOGRAM.format(""),
    ),
    (
        the_entity_goes_with_its_period,
        lambda: model(period=DAILY),
        "SELECT site, COUNT(DISTINCT x) FROM click JOIN person p ON p.id = person GROUP BY 1",
    ),
    (
        rows_without_a_period_never_change,
        lambda: model(period=DAILY),
        EITHER.format("id FROM person", "ALL", "DISTINCT person FROM click"),
    ),
    (
        rows_without_a_period_are_free,
        lambda: model(period=DAILY),
        EITHER.format("id FROM person", "ALL", f"id FROM click {ONE_DAY}"),
    ),
    (caps_are_too_low, lambda: model(most=3), BY_SITE),
    (a_month_decides_the_day, lambda: model(A_MONTH), PEOPLE_BY.format("DAY(seen)", "")),
    (any_join_finds_the_owner, model, "SELECT COUNT(*) FROM person p JOIN address a USING (id)"),
]


@pytest.mark.parametrize(("fault", "of", "sql"), FAULTS, ids=lambda p: getattr(p, "__name__", ""))
def test_the_search_finds_a_planted_fault(fault, of, sql, monkeypatch):
    assert not is_broken(of(), sql, effort=60)

    fault(monkeypatch)

    assert is_broken(of(), sql, effort=300)
