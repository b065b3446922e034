"""The server against a real PostgreSQL, on the same public tables.

DP4SQL_QUERIES=20000 pytest -s tests/server/test_postgres_dialect.py -k generated
"""

import json
import math
import os
from collections import Counter
from decimal import Decimal
from random import Random

import psycopg
import pytest

from dp4sql.config.loader import parse_model
from tests.engines.support import policy
from tests.generate.postgres import TABLES, random_rows, random_text
from tests.server.support import serving

QUERIES = int(os.environ.get("DP4SQL_QUERIES", 400))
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
        theirs.execute("SET TimeZone = UTC")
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
