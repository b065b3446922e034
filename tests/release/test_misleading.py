"""What an answer says of its own worth. Noise is switched off, so margins alone decide."""

import json
from fractions import Fraction

import pytest

import dp4sql
from dp4sql.audit.search import audit
from dp4sql.config.loader import parse_model
from dp4sql.engines.memory import MemoryEngine
from dp4sql.plan.options import Options, read_options
from dp4sql.plan.planner import plan_query
from dp4sql.plan.reports.explain import explain
from dp4sql.plan.reports.notes import notes
from dp4sql.release.execute import execute
from dp4sql.release.stored import fingerprint
from tests.engines.support import configure, policy, store
from tests.release.samplers import NOISELESS

TABLES = {
    "person": {"primary_key": "id", "columns": {"id": "integer"}},
    "visit": {
        "foreign_keys": [{"columns": "person", "references": "person", "max_frequency": 2}],
        "columns": {
            "person": "integer",
            "site": {"type": "text", "values": list("abcdef"), "nullable": True},
            "page": "text",
            "paid": {"type": "decimal", "scale": 2, "range": [0, 10]},
            "hour": {"type": "integer", "range": [0, 23]},
        },
    },
}
LABELS = {"person": "delete", "visit": "delete"}
BY_SITE = "SELECT site, COUNT(*) FROM visit GROUP BY 1"


def model(version=2, labels=LABELS, **settings):
    policies = {"p": policy("person", labels, delta=1e-6, delta_budget=0.5, clip=False, **settings)}
    return parse_model(json.dumps({"version": version, "tables": TABLES, "policies": policies}))


def visits(sizes):
    """One for each person. A page is named like its site."""
    sites = [site for site, size in sizes.items() for _ in range(size)]
    return [(person, site, str(site), 4, 9) for person, site in enumerate(sites)]


def ask(sql, rows, version=2, **options):
    plan = plan_query(model(version), sql, options=read_options(**options))
    people = [(person,) for person in {row[0] for row in rows}]
    answer = execute(plan, MemoryEngine({"person": people, "visit": rows}).run, NOISELESS)
    return answer, " ".join([*notes(plan, answer.drawn), *answer.notes])


@pytest.mark.parametrize(
    ("sql", "sizes", "is_swamped"),
    [
        (BY_SITE, {"a": 5, "b": 3, "c": 9}, True),
        (BY_SITE, {"a": 500}, False),
        (BY_SITE, dict.fromkeys("abcdef", 20), False),
        ("SELECT COUNT(*) FROM visit", {"a": 4}, True),
        ("SELECT COUNT(*) FROM visit", {"a": 40}, False),
    ],
)
def test_swamping_noise_is_told(sql, sizes, is_swamped):
    assert ("noise is as large" in ask(sql, visits(sizes))[1]) is is_swamped
    assert "Warning" not in ask(sql, visits(sizes), epsilon=1000)[1]


APART = {"a": 300, "b": 200, "c": 100}
CLOSE = {"a": 53, "b": 52, "c": 51, "d": 50, "e": 49, "f": 48}


@pytest.mark.parametrize(
    ("sql", "sizes", "said"),
    [
        (f"{BY_SITE} ORDER BY 2 DESC LIMIT 3", APART, None),
        (f"{BY_SITE} ORDER BY 2 DESC", APART, None),
        (f"{BY_SITE} ORDER BY 2 DESC LIMIT 3", APART | {"d": 98}, "cut"),
        (f"{BY_SITE} ORDER BY 2 DESC LIMIT 4", APART, "cut"),
        (f"{BY_SITE} ORDER BY 2 DESC LIMIT 50", APART, None),
        (f"{BY_SITE} ORDER BY 2 DESC", CLOSE, "order"),
        (f"{BY_SITE} ORDER BY 1", CLOSE, None),
        ("SELECT COUNT(*), site FROM visit GROUP BY site", CLOSE, None),
        ("SELECT site FROM visit GROUP BY 1 ORDER BY SUM(paid) DESC LIMIT 1", CLOSE, "cut"),
        (f"SELECT site FROM ({BY_SITE} ORDER BY 2 DESC LIMIT 1) t ORDER BY 1", CLOSE, "cut"),
        ("SELECT site, RANK() OVER (ORDER BY COUNT(*)) FROM visit GROUP BY 1", CLOSE, "order"),
    ],
)
def test_a_ranking_that_the_noise_decides_is_told(sql, sizes, said):
    text = ask(sql, visits(sizes))[1]

    assert ("make the cut" in text, "decides the order" in text) == (said == "cut", said == "order")


@pytest.mark.parametrize("aggregate", ["AVG(paid)", "4 + STDDEV(paid)"])
def test_an_average_of_a_group_that_may_be_empty(aggregate):
    sql = f"SELECT site, {aggregate} FROM visit WHERE site IN ('a', 'b') GROUP BY 1"
    rows = visits({"a": 200, "b": 3})
    kept, blanked = ask(sql, rows, version=1), ask(sql, rows)
    sure, large = ask(sql, rows, epsilon=1000), ask(f"{sql} HAVING COUNT(*) > 100", rows)

    four = pytest.approx(4, abs=0.01)
    assert kept[0].rows == sure[0].rows == [("a", four), ("b", four)]
    assert blanked[0].rows == [("a", four), ("b", None)]
    assert "do not rely on" in kept[1] and "NULL stands for" in blanked[1]
    assert "may be empty" not in sure[1] + large[1]


@pytest.mark.parametrize(
    ("keys", "condition", "can_leave_out"),
    [
        ("site", "TRUE", True),
        ("UPPER(site), site < 'c'", "TRUE", True),
        ("site", "site IN ('a', 'z')", False),
        ("site IS NULL", "TRUE", False),
        ("hour // 6, hour % 2", "site <> 'a'", False),
    ],
)
def test_rows_are_said_to_be_left_out_only_where_they_can_be(keys, condition, can_leave_out):
    sql = f"SELECT {keys}, COUNT(*) / SUM(COUNT(*)) OVER () FROM visit WHERE {condition} GROUP BY "
    sql += "1, 2" if "," in keys else "1"
    answer, text = ask(sql, [], remainder=True)

    assert ("are left out" in text, "not be the whole" in text) == (can_leave_out,) * 2
    assert len(answer.remainders) == can_leave_out


@pytest.mark.parametrize(
    ("sql", "is_a_total"),
    [
        ("SELECT page, COUNT(*) / SUM(COUNT(*)) OVER () FROM visit GROUP BY 1", True),
        (
            "SELECT MAX(n) FROM (SELECT page, COUNT(*) n FROM visit GROUP BY 1) t",
            True,
        ),
        ("SELECT page, LAG(COUNT(*)) OVER (ORDER BY page) FROM visit GROUP BY 1", False),
        ("SELECT page, COUNT(*) / (SELECT COUNT(*) FROM visit) FROM visit GROUP BY 1", False),
    ],
)
def test_a_total_over_withheld_groups_is_not_passed_off_as_the_whole(sql, is_a_total):
    assert ("not be the whole" in ask(sql, visits(APART), clip=False)[1]) is is_a_total


def test_the_remainder_is_neither_the_null_group_nor_a_sum_of_groups():
    sql = "SELECT site, COUNT(*), COUNT(DISTINCT person), AVG(paid) FROM visit GROUP BY 1"
    rows = [(1, "x", "", 2, 0), (1, "y", "", 4, 0), (2, None, "", 9, 0), (3, "a", "", 1, 0)]
    plain, _ = ask(sql, rows, epsilon=10**6)
    answer, _ = ask(sql, rows, epsilon=10**6, remainder=True)

    assert answer.rows == plain.rows and answer.rows[-1] == (None, 1, 1, 9)
    assert [remainder["values"] for remainder in answer.remainders] == [[2, 1, 3]]


def test_withheld_groups_are_the_remainder():
    sql = "SELECT page, COUNT(*) FROM visit GROUP BY 1"
    answer, text = ask(sql, visits({"a": 300, "b": 5, "c": 2}), remainder=True)

    assert (answer.rows, answer.remainders[0]["values"]) == ([("a", 300)], [7])
    assert "in no group of visit.page: COUNT(*) = 7 ± " in text


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT site, COUNT(*), SUM(paid) FROM visit GROUP BY 1",
        "SELECT page, COUNT(*) FROM visit GROUP BY 1",
        f"WITH t(s, n) AS ({BY_SITE}) SELECT a.n - b.n FROM t a JOIN t b ON a.s < b.s",
    ],
)
def test_the_remainder_adds_no_cost_and_no_noise(sql):
    def prices(remainder):
        facts = explain(plan_query(model(), sql, options=Options(remainder=remainder)))
        scales = [draw["scale"] for draw in facts["thresholds"] + facts["measurements"]]
        return facts["cost"], facts["delta"], scales

    assert prices(True) == prices(False)


@pytest.mark.parametrize(
    "labels", [LABELS, {"person": "public", "visit": {"replace": ["site", "page", "paid"]}}]
)
@pytest.mark.parametrize(
    "sql",
    [
        # Every row is in the remainder, so whatever distance is found is its own.
        "SELECT site, COUNT(*) FROM visit WHERE site > 'f' GROUP BY 1",
        "SELECT page, COUNT(DISTINCT person), SUM(paid) FROM visit GROUP BY 1",
    ],
)
def test_neighbours_keep_the_remainder_within_its_bound(sql, labels):
    findings = audit(model(1, labels), sql, remainder=True, effort=150, seed=0)

    assert not any(finding.is_violation for finding in findings)
    assert any(f.distance >= 2 and f.subject.startswith("COUNT") for f in findings)


def test_a_bound_that_rests_on_small_groups_does_not_hold_for_the_remainder():
    unbounded = {"foreign_keys": [{"columns": "person", "references": "person"}]}
    visit = TABLES["visit"] | unbounded | {"primary_key": ["person", "site"]}
    visit["columns"] = {"person": "integer", "site": {"type": "text", "values": ["a", "b"]}}
    text = {"tables": TABLES | {"visit": visit}, "policies": {"p": policy("person", LABELS)}}
    of = parse_model(json.dumps(text | {"version": 2}))
    (count,) = explain(plan_query(of, BY_SITE, options=Options(clip=False)))["measurements"]

    assert count["sensitivity"] == {"p": 2}
    with pytest.raises(dp4sql.QueryError, match="turn `remainder` off"):
        plan_query(of, BY_SITE, options=Options(clip=False, remainder=True))


def test_requests_without_a_remainder_keep_their_fingerprint():
    options = Options(epsilon=Fraction(1, 2), nonnegative=True)

    released = "640c7213179d10726d39e4118f854acedc7063eb740ce784caabe9bcdfc2f582"
    assert fingerprint("SELECT 1", [2], options) == released
    assert fingerprint("", None, Options(remainder=True)) != fingerprint("", None, Options())


def test_a_stored_answer_keeps_its_remainder_and_warnings(tmp_path):
    script = """CREATE TABLE person AS SELECT 1 id;
        CREATE TABLE visit AS SELECT 1 person, 'x' site, '' page, 2.50 paid, 0 AS hour"""
    config = configure(tmp_path, store(tmp_path, script), TABLES, {"p": policy("person", LABELS)})
    with dp4sql.connect(config) as db:
        result = db.query("SELECT site, SUM(paid) FROM visit GROUP BY 1", 10**6, remainder=True)
        again = db.recall(result.id)

    assert (again.remainders, again.notes) == (result.remainders, result.notes)
    assert result.to_dict()["remainders"][0]["values"] == [2.5]
    assert "SUM(paid) = 2.50 ± 0.00" in result._repr_html_()
