import pytest

from dp4sql.errors import QueryError
from dp4sql.plan.planner import plan_query
from dp4sql.sql.bind import bind_sql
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
    "steps of work": chained_ctes("SELECT name a FROM faculty", "SELECT a || a a FROM {}", 40),
    "times longer": chained_ctes(
        "SELECT name a FROM faculty", "SELECT REPLACE(a, 'a', 'aaaa') a FROM {}", 40
    ),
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
A = "a" * 1_000
LONG = f"REPLACE(name, 'a', '{A[:200]}')"
SEARCH = f"{LONG} LIKE '%{A[:50]}_b'"
"""A fifth of the limit."""
HEAVY = {
    "LIKE": f"(name || '{A * 20}') LIKE '%{A * 10}_b'",
    "a stored pattern": f"{LONG} LIKE name",
    "STRPOS": f"STRPOS({LONG}, '{A}')",
    "REPLACE": f"REPLACE({LONG}, '{A}', '')",
    "SPLIT_PART": f"SPLIT_PART({LONG}, '{A}', 1)",
    "TRIM": f"TRIM({LONG}, '{A}')",
    "changes of case": f"{'UPPER(' * 5}{LONG}{')' * 5}",
    "many searches": ", ".join(f"{SEARCH} OR fid = {i}" for i in range(5)),
    "many long texts": ", ".join(f"{LONG} || '{i}'" for i in range(15)),
    "a repeated operand": f"{'NULLIF(' * 3}{SEARCH}{', fid = 1)' * 3}",
    "uses of a column": f"* FROM (SELECT {', '.join(f's OR fid = {i}' for i in range(5))} "
    f"FROM (SELECT fid, {SEARCH} AS s FROM faculty)) UNION SELECT {'TRUE, ' * 4}TRUE",
    "copies in a union": f"{'s, ' * 30}s FROM (SELECT {LONG} AS s FROM faculty) "
    f"UNION ALL SELECT {'name, ' * 30}name",
    "constants": ", ".join(
        f"REPLACE('{A}', 'a', '{A[:200]}') LIKE '%{A[:50]}{i}'" for i in range(5)
    ),
}
ESCAPED = "REPLACE(REPLACE(REPLACE(name, '&', '&amp;'), '<', '&lt;'), '>', '&gt;')"
ORDINARY = {
    "one long search": SEARCH,
    "1,000 patterns": " OR ".join(f"name LIKE '%some words {i}%'" for i in range(1_000)),
    "300 case-blind patterns": " OR ".join(f"name ILIKE '%some words {i}%'" for i in range(300)),
    "escaping": f"{ESCAPED} ILIKE '%research &amp; development%'",
    "a template": "REPLACE(name, '{id}', CAST(fid AS TEXT)) LIKE '%number 7%'",
    "stored arguments": "REPLACE(name, LEFT(name, 1), name) = name",
    "a stored pattern": "name || name || name ILIKE '%' || name || '%'",
    "40 fields": " || ',' || ".join(["name"] * 40),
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


@pytest.mark.parametrize(
    ("step", "times"),
    [
        ("SPLIT_PART({}, ',', 1)", 14),
        ("SPLIT_PART(name, {}, 1)", 14),
        ("SPLIT_PART(name, ',', LENGTH({}))", 14),
        ("RIGHT({}, 5)", 14),
        ("CAST(DATE '2020-01-01' + LENGTH({}) AS TEXT)", 8),
        ("CAST(DATE '2020-01-01' + INTERVAL (LENGTH({})) DAY AS TEXT)", 8),
    ],
)
def test_an_argument_that_is_written_twice_counts_twice(step, times):
    """Or a short query would take an engine gigabytes to read."""

    def nested(times):
        return step.format(nested(times - 1)) if times else "name"

    assert bind_sql(f"SELECT {nested(3)} FROM faculty", CAMPUS.tables).outputs
    with pytest.raises(QueryError, match=r"too large|steps of work"):
        bind_sql(f"SELECT {nested(times)} FROM faculty", CAMPUS.tables)


@pytest.mark.parametrize("name", LARGE)
def test_large_real_queries_are_within_the_limits(name):
    (measurement,) = plan_query(CAMPUS, LARGE[name]).measurements

    assert measurement.sensitivity["unbounded"] == 3


@pytest.mark.parametrize("name", HEAVY)
def test_too_much_work_on_one_row_is_refused(name):
    with pytest.raises(QueryError, match="steps of work on one row"):
        bind_sql(f"SELECT {HEAVY[name]} FROM faculty", CAMPUS.tables)


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_work_on_texts_is_accepted(name):
    assert bind_sql(f"SELECT {ORDINARY[name]} FROM faculty", CAMPUS.tables).outputs
