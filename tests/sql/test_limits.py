import pytest

from dp4sql.errors import QueryError
from dp4sql.plan.planner import plan_query
from tests.audit.campus import CAMPUS

COUNT = "SELECT COUNT(*) FROM enrollment e0"


def chained_ctes(first, step, length):
    steps = ", ".join(f"t{i + 1} AS ({step.format(f't{i}')})" for i in range(length))
    return f"WITH t0 AS ({first}), {steps} SELECT COUNT(*) FROM t{length}"


def self_join(tables, condition):
    return COUNT + "".join(f" JOIN enrollment e{i} {condition}" for i in range(1, tables))


TOO_MUCH = {
    "characters": COUNT + " " * 50_000,
    "words and symbols": "SELECT 1" + ",1" * 7_000,
    "nested too deeply": "SELECT " + "(" * 51 + "1" + ")" * 51,
    "is nested too": "SELECT " + "NOT " * 5_000 + "TRUE",
    "too deep": f"{COUNT} WHERE grade{'+1' * 5_000} > 0",
    "aliases and overflow checks": "SELECT fid AS a0"
    + "".join(f", a{i} + a{i} AS a{i + 1}" for i in range(40))
    + " FROM faculty",
    "too large once": chained_ctes("SELECT grade a FROM enrollment", "SELECT a + a a FROM {}", 60),
    "CTEs, aliases and subqueries": chained_ctes(
        "SELECT uid FROM student", "SELECT a.uid FROM {0} a JOIN {0} b USING (uid)", 30
    ),
    "times longer": chained_ctes("SELECT name a FROM faculty", "SELECT a || a a FROM {}", 40),
    "too long to parse": self_join(40, ""),
    "takes too long": f'SELECT fid::"int[({self_join(40, "")})]" FROM faculty',
    "possible groups": "SELECT e0.grade, e1.grade, e2.grade, e3.grade, COUNT(*) "
    + self_join(4, "USING (sid)").removeprefix("SELECT COUNT(*)")
    + " GROUP BY ALL",
    "measurements": f"SELECT {', '.join(f'SUM(grade + {i})' for i in range(201))} FROM enrollment",
    "number is too large": "SELECT 1e999999999",
    "NUL": "SELECT '\0'",
    "broken character": "SELECT '\ud800'",
}
LARGE = {
    "parentheses": f"{COUNT} WHERE {'(' * 49}grade > 1{')' * 49}",
    "subqueries": "SELECT COUNT(*) FROM " + "(SELECT * FROM " * 45 + "enrollment" + ")" * 45,
    "IN list": f"{COUNT} WHERE grade IN ({', '.join(map(str, range(5_000)))})",
    "OR chain": f"{COUNT} WHERE {' OR '.join(f'grade = {i}' for i in range(1_000))}",
    "12-way join": self_join(12, "USING (eid)"),
}


@pytest.mark.parametrize("reason", TOO_MUCH)
def test_input_past_a_limit_is_refused(reason):
    with pytest.raises(QueryError, match=reason) as refusal:
        plan_query(CAMPUS, TOO_MUCH[reason])

    assert len(str(refusal.value)) < 600


@pytest.mark.parametrize("name", LARGE)
def test_large_real_queries_are_within_the_limits(name):
    (measurement,) = plan_query(CAMPUS, LARGE[name]).measurements

    assert measurement.sensitivity["unbounded"] == 3
