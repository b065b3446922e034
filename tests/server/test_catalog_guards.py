import random
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import pytest

from dp4sql.engines.cancellation import Cancellation, Cancelled
from dp4sql.errors import QueryError
from dp4sql.server.catalog import contents
from dp4sql.server.catalog.caller import HistoryRow
from dp4sql.server.catalog.catalog import Catalog
from dp4sql.server.catalog.engine import Engine, Limits
from tests.engines.support import everything_said
from tests.server import browsing
from tests.server.browsing import caller

ENDLESS = """WITH RECURSIVE n (i) AS (SELECT oid::int8 FROM pg_am UNION ALL SELECT -i FROM n)
    SELECT max(i) FROM n"""
ROUTES = {
    "SELECT * FROM pg_class": True,
    'select * from "information_schema"."tables"': True,
    "SELECT * FROM dp4sql.dp4sql.budget": True,
    "SELECT * FROM pg_stat_activity": True,
    "SELECT pg_catalog.version ()": True,
    "SELECT CURRENT_USER": True,
    "SELECT 'person'::regclass": True,
    "SELECT 1": True,
    "SELECT COUNT(*) FROM person": False,
    "SELECT version FROM pg_rates": False,
    "SELECT version FROM PG_RATES": False,
    "SELECT * FROM public.pg_class": False,
    "SELECT COUNT(*) FROM dp4sql.public.person": False,
    "SELECT current_user, COUNT(*) FROM person": False,
    "SELECT * FROM pg_class WHERE oid IN (SELECT id FROM person)": False,
    "SELECT * FROM (WITH person AS (SELECT * FROM pg_am) SELECT * FROM person) a, person": False,
    "WITH person AS (SELECT * FROM person, pg_am) SELECT * FROM person": False,
    "WITH pg_class AS (SELECT 1) SELECT * FROM pg_class": False,
    "SELECT 'pg_class' -- FROM pg_class": False,
    "SELECT FROM FROM pg_class '": False,
    "SELECT " + "NOT " * 5_000 + "pg_x": False,
}
DOUBLING = "(SELECT a || a AS a FROM " * 40 + "(SELECT amname AS a FROM pg_am) t" + ") t" * 40
REFUSED = {
    "SELECT * FROM pg_am, read_text('notes.txt')": "read_text.* is not supported",
    "SELECT * FROM pg_am, 'notes.csv'": "there is no table",
    "SELECT * FROM pg_am, duckdb_settings()": "is not supported",
    "SELECT * FROM pg_am, duckdb_tables": "there is no table",
    "SELECT * FROM (WITH sqlite_master AS (SELECT 1) SELECT 1) a, sqlite_master": "no table",
    "SELECT * FROM relation_16002": "there is no table",
    "SELECT * FROM pg_catalog.pg_authid": "there is no table",
    "SELECT getvariable('comment')": "is not supported",
    "SELECT amname.upper() FROM pg_am": "is not supported",
    "SELECT repeat('x', 1000000000)": "is not supported",
    "SELECT current_setting('temp_directory')": "no such setting",
    "SELECT set_config('timezone', 'Asia/Tokyo', false)": "cannot change",
    "SELECT current_query FROM pg_am": "there is no column 'current_query'",
    "SELECT relnam FROM pg_class": "Did you mean relname",
    "SELECT 'nothing'::regclass": "no table, type or schema",
    "SELECT amname::int FROM pg_am": "does not fit its type",
    "SELECT amname, count(*) FROM pg_am": "check GROUP BY",
    "SELECT amname ~ '(' FROM pg_am": "Check its patterns",
    "SELECT amname::json FROM pg_am": "type json is not supported",
    "SELECT now() - now()": "Cast it to text",
    "SELECT ARRAY[ARRAY[1]] FROM pg_am": "Cast it to text",
    "SELECT date '9999-12-31' + 9 FROM pg_am": "out of range",
    "SELECT 1 = ANY ('1,2') FROM pg_am": "is not an array",
    "SELECT $1 FROM pg_am": r"parameter \$1",
    r"SELECT E'\x00' FROM pg_am": "NUL",
    "SELECT * INTO pg_am FROM pg_am": "is not supported",
    "SELECT * FROM pg_am FOR UPDATE": "is not supported",
    "SELECT * FROM pg_am TABLESAMPLE SYSTEM (1)": "is not supported",
    "SELECT 1 FROM pg_am GROUP BY ROLLUP (oid)": "is not supported",
    "WITH t AS (DELETE FROM pg_am) SELECT 1": "is not supported",
    "SELECT 1; SELECT 2": "more than one statement",
    f"SELECT * FROM {DOUBLING}": "grows past",
    "SELECT " + "format_type(" * 45 + "1" + ", 1)" * 45: "too large",
    "SELECT oid" + " + 1" * 3_000 + " FROM pg_am": "nested too deeply",
    "SELECT 1 FROM pg_am" + " JOIN pg_am" * 40: "too long to parse",
    "SELECT 1 FROM pg_attribute a, pg_attribute b": "more than 100,000 rows",
}


@pytest.fixture(scope="module")
def catalog():
    with closing(Catalog(browsing.model())) as catalog:
        yield catalog


def is_working(catalog, user="alice"):
    return catalog.run("SELECT count(*) FROM pg_am", [], caller(user))[1] == [(2,)]


@pytest.mark.parametrize("sql", ROUTES, ids=lambda sql: sql[:60])
def test_only_statements_without_a_curators_table_are_taken(catalog, sql):
    assert catalog.handles(sql) is ROUTES[sql]


def test_a_curators_table_wins_over_one_of_the_catalogue():
    tables = {"pg_class": {"primary_key": "id", "columns": {"id": "integer"}}}
    policies = {"p": browsing.policy("pg_class", {"pg_class": "delete"})}
    sql = "SELECT relnamespace FROM pg_catalog.pg_class WHERE oid = 'pg_class'::regclass"

    with closing(Catalog(browsing.model(tables, policies))) as catalog:
        assert not catalog.handles("SELECT COUNT(*) FROM pg_class")
        assert catalog.handles(sql)
        assert catalog.run(sql, [], caller())[1] == [(2200,)]


@pytest.mark.parametrize("sql", REFUSED, ids=lambda sql: sql[:60])
def test_a_refusal_is_in_our_own_words(catalog, sql):
    with pytest.raises(QueryError, match=REFUSED[sql]) as refusal:
        catalog.run(sql, [], caller())

    assert refusal.value.remedy
    assert not re.search(
        r"\w Error: |relation_\d+\b.*relation_", everything_said(refusal.value)[:300]
    )
    assert is_working(catalog)


@pytest.mark.parametrize(
    ("limits", "sql", "reason"),
    [
        (Limits(seconds=1), ENDLESS, "took over 1 s"),
        (Limits(answer_bytes=1_000), "SELECT * FROM pg_class", "over 1,000 bytes"),
        pytest.param(
            Limits(),
            "SELECT count(*) FROM pg_am, generate_series(1, 200000000 + oid)",
            "memory|exhausted",
            marks=pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it"),
        ),
    ],
)
def test_a_query_past_a_limit_ends_alone(limits, sql, reason):
    with closing(Catalog(browsing.model(), limits)) as catalog:
        with pytest.raises(QueryError, match=reason):
            catalog.run(sql, [], caller())

        assert is_working(catalog)


def test_a_slow_query_holds_up_no_other_analyst_and_can_be_cancelled(catalog):
    cancellation, started = Cancellation(), threading.Event()

    def slow():
        with cancellation.watching():
            started.set()
            catalog.run(ENDLESS, [], caller("bob"))

    with ThreadPoolExecutor() as pool:
        running = pool.submit(slow)
        started.wait()
        assert is_working(catalog)
        assert not running.done()
        cancellation.request("enough")
        with pytest.raises(Cancelled):
            running.result()
    assert is_working(catalog, "bob")


def test_the_engine_is_locked_whatever_reaches_it(tmp_path):
    (note := tmp_path / "note.txt").write_text("text")
    with closing(Engine(contents.shared(browsing.model()), Limits())) as engine:
        assert engine.ask("alice", [], "SELECT 1", True)[1] == [[1]]
        for statement in (f"FROM read_text('{note}')", "SET enable_external_access = true"):
            with pytest.raises(QueryError):
                engine.ask("alice", [statement], "SELECT 1", True)


def test_an_analyst_sees_only_their_own_history(catalog):
    def browse(number):
        user = f"user{number % 4}"
        who = caller(
            user, history=[HistoryRow(1, datetime.now(UTC), user, None, True, None, Fraction(0))]
        )
        with pytest.raises(QueryError, match="does not fit"):
            catalog.run("SELECT sql::int FROM dp4sql.history", [], who)
        return catalog.run("SELECT sql FROM dp4sql.history", [], who)[1] == [(user,)]

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(browse, range(16)))


def test_a_mangled_query_is_answered_or_refused(catalog):
    text = Path(__file__).with_name("catalog_queries.sql").read_text("utf-8")
    queries = [re.findall(r"'[^']*'|\w+|::|\S", sql) for sql in text.split(";\n")[1:-1]]
    vocabulary = [word for words in queries for word in words]
    draw, answered = random.Random(1), 0
    for _ in range(400):
        words = list(draw.choice(queries))
        at = draw.randrange(len(words))
        words[at : at + draw.randrange(3)] = draw.choices(vocabulary, k=draw.randrange(3))
        catalog.handles(sql := " ".join(words))
        try:
            catalog.describe(sql, [], caller())
            answered += 1
        except QueryError:
            pass

    assert 20 < answered < 380
