"""The server against a real PostgreSQL, on the same public tables.

DP4SQL_QUERIES=20000 pytest -s tests/server/test_postgres_dialect.py -k generated
"""

import json
import math
import os
from collections import Counter
from decimal import Decimal
from pathlib import Path
from random import Random

import psycopg
import pytest

from dp4sql.config.loader import parse_model
from tests.engines.support import policy
from tests.generate.postgres import TABLES, random_rows, random_text
from tests.server.support import serving

QUERIES = int(os.environ.get("DP4SQL_QUERIES", 300))
WRITTEN = Path(__file__).with_name("postgres_queries.sql")
EQUAL, REFUSED, FAILS = "equal", "refused", "fails in PostgreSQL"


@pytest.fixture(scope="module")
def both(postgres, duckdb, tmp_path_factory):
    """A connection to each. PostgreSQL gets the collation that the server says it has."""
    document = {
        "version": 2,
        "tables": TABLES | {"nobody": {"primary_key": "id", "columns": {"id": "integer"}}},
        "policies": {"p": policy("nobody", dict.fromkeys(TABLES, "public") | {"nobody": "delete"})},
    }
    schema, rows = parse_model(json.dumps(document)).tables, random_rows(Random(0))
    path = tmp_path_factory.mktemp("dialect") / "dp4sql.yaml"
    path.write_text(json.dumps(document | duckdb.store(schema, rows)))
    url = postgres.store_by_code_point(schema, rows)
    with (
        serving(path) as site,
        site.connect() as ours,
        psycopg.connect(url, autocommit=True) as theirs,
    ):
        for side in (ours, theirs):
            side.execute("SET TimeZone = 'UTC+5'")
        yield ours, theirs


def answer(connection, sql, is_binary=False):
    cursor = connection.execute(sql, binary=is_binary)
    return [(column.name, column.type_code) for column in cursor.description], cursor.fetchall()


def is_same(a, b):
    """A quotient has 15 digits here, and 16 or more there."""
    if isinstance(a, float | Decimal) and type(a) is type(b):
        return math.isclose(a, b, rel_tol=1e-13, abs_tol=1e-13)
    if isinstance(a, tuple | list) and type(a) is type(b):
        return len(a) == len(b) and all(map(is_same, a, b))
    return a == b


def compared(both, sql, is_binary=False):
    """An outcome and its reason."""
    ours, theirs = both
    try:
        expected = answer(theirs, sql, is_binary)
    except (psycopg.DataError, psycopg.ProgrammingError) as error:
        return FAILS, error.diag.message_primary
    try:
        found = answer(ours, sql, is_binary)
    except (psycopg.NotSupportedError, psycopg.ProgrammingError) as error:
        return REFUSED, error.diag.message_primary
    except psycopg.Error as error:
        return "differs", f"{sql}\n{error}"
    if is_same(found, expected):
        return EQUAL, ""
    pairs = zip([found[0], *found[1], None], [expected[0], *expected[1], None], strict=False)
    return "differs", f"{sql}\n{next(pair for pair in pairs if not is_same(*pair))}"


def test_generated_queries_have_the_same_names_types_and_rows(both):
    seen = Counter(compared(both, random_text(Random(n)), n % 2 == 1) for n in range(QUERIES))

    outcomes = Counter(outcome for outcome, _ in seen.elements())
    print(outcomes, *(f"{n} {key}" for key, n in seen.most_common(20) if n > 1), sep="\n")
    different = sorted((why for outcome, why in seen if outcome == "differs"), key=len)
    assert not different, "\n".join(different[:25])
    assert outcomes[REFUSED] < 0.03 * QUERIES and outcomes[EQUAL] > 0.9 * QUERIES


@pytest.mark.parametrize("sql", WRITTEN.read_text("utf-8").splitlines())
def test_a_written_query_has_the_same_names_types_and_rows(both, sql):
    assert compared(both, sql) == (EQUAL, "")


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ("weight::real", "real"),
        ("weight::float(24)", "real"),
        ("word::char(3)", "char"),
        ("word LIKE word", "constant pattern"),
        ("(price / 3)::text", "digits"),
        ("COALESCE(price, 0) || ''", "digits"),
        ("SUBSTRING(word FROM '1')", "pattern"),
        ("(SELECT COUNT(*) FROM item semi JOIN item b ON TRUE)", "alias"),
        ("|/ 4 + 5", "syntax"),
    ],
)
def test_what_would_mean_something_else_is_refused(both, value, reason):
    outcome, why = compared(both, f"SELECT {value} FROM item")

    assert outcome == REFUSED and reason in why, why


def test_parameters_divide_and_escape_as_constants_do(both):
    sql = """SELECT id / %s, SUM(CASE WHEN word LIKE %s THEN %s ELSE 0 END) / COUNT(*)
        FROM item GROUP BY 1 ORDER BY 1"""
    ours, theirs = (side.execute(sql, (4, "ab\\_c", 10)).fetchall() for side in both)

    assert ours == theirs and any(share for _, share in ours)


def test_a_name_in_mixed_case_is_found_without_its_quotes(both):
    assert both[0].execute("SELECT MAX(label) FROM shelf").fetchall() == [("s6",)]


def test_an_integer_that_overflows_in_the_answer_is_an_error(both):
    for side in both:
        with pytest.raises(psycopg.errors.NumericValueOutOfRange):
            side.execute("SELECT 2147483647 + id::int FROM item")
