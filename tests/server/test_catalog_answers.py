from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction
from pathlib import Path

import psycopg
import pytest

from dp4sql.server.catalog.caller import BudgetRow, HistoryRow
from dp4sql.server.catalog.catalog import Catalog
from dp4sql.server.catalog.relations import RELATIONS
from dp4sql.server.wire.types import encoder
from tests.server import browsing
from tests.server.browsing import caller

QUERIES = Path(__file__).with_name("catalog_queries.sql").read_text("utf-8").split(";\n")[:-1]


@pytest.fixture(scope="module")
def catalog():
    with closing(Catalog(browsing.model())) as catalog:
        yield catalog


@pytest.fixture(scope="module")
def real(postgres):
    with psycopg.connect(browsing.twin(postgres), autocommit=True) as connection:
        yield connection


def rows(catalog, sql, *params, **who):
    return catalog.run(sql, params, caller(**who))[1]


@pytest.mark.parametrize("sql", QUERIES, ids=range(len(QUERIES)))
def test_the_answer_is_postgresqls(catalog, real, sql):
    expected = real.execute(sql)

    columns, found = catalog.run(sql, [], caller())

    assert catalog.handles(sql)
    assert found == expected.fetchall() != []
    assert [name for name, _ in columns] == [column.name for column in expected.description]
    assert catalog.describe(sql, [], caller()).columns == columns


@pytest.mark.parametrize("binary", [False, True])
def test_vectors_and_procedures_have_postgresqls_types_and_bytes(catalog, real, binary):
    sql = """SELECT indkey, indoption, indkey[0], typmodin FROM pg_index, pg_type
        WHERE indrelid = '"order"'::regclass AND typname = 'bool'"""
    expected = real.execute(sql, binary=binary).pgresult

    columns, (row,) = catalog.run(sql, [], caller())

    for place, ((_, oid), value) in enumerate(zip(columns, row, strict=True)):
        assert oid == expected.ftype(place)
        assert encoder(oid, binary)(value) == expected.get_value(0, place)


def test_every_relation_can_be_read_and_lists_its_own_columns(catalog):
    listed = (
        "SELECT attname, atttypid FROM pg_attribute WHERE attrelid = $1::regclass ORDER BY attnum"
    )
    for schema, name in RELATIONS:
        columns, _ = catalog.run(f"SELECT * FROM {schema}.{name}", [], caller())

        assert columns == rows(catalog, listed, f"{schema}.{name}")


def test_comments_tell_what_is_declared(catalog):
    sql = """SELECT concat_ws('.', objoid::regclass::text, attname), description FROM pg_description
        LEFT JOIN pg_attribute ON (attrelid, attnum) = (objoid, objsubid)"""

    assert dict(rows(catalog, sql)).items() >= {
        ("person", "some columns are private; the number of rows is public"),
        ("person.city", "public; values 'Oslo', 'St John''s'"),
        ("person.born", "private; range 1900-01-01 to 2020-12-31"),
        ('"order"', "private"),
        ('"order".person', "private; max frequency 3"),
        ('"order".total', "private; range 0.00 to 99.50"),
        ("pg_rates", "public"),
        ("unlabelled.secret", "private, and no policy protects it: it cannot be queried"),
    }


def test_no_size_is_known(catalog):
    sql = "SELECT DISTINCT reltuples, relpages, pg_total_relation_size(oid) FROM pg_class"

    assert rows(catalog, sql) == [(-1, 0, None)]


def test_a_parameter_takes_the_type_of_its_place(catalog):
    sql = """SELECT typname FROM pg_type WHERE oid = ANY ($1) AND typlen > $2 AND typname <> $3
        AND format_type($4, NULL) = 'text' AND $5::bool AND typarray > $6 ORDER BY 1 LIMIT $7"""

    oids = catalog.describe(sql, [0, 20], caller()).param_oids

    assert oids == [1028, 20, 25, 26, 16, 26, 20]
    for types in ([16, 20, 23, 25], "{16,20,23,25}"):
        params = [types, 1, "'; --", 25, True, 0, 5]
        assert catalog.run(sql, params, caller(), oids)[1] == [("int4",), ("int8",)]


def test_the_session_is_the_callers(catalog):
    sql = """SELECT current_user, session_user, version(), current_setting('timezone'),
        current_setting('none', true), set_config('TimeZone', 'UTC', false),
        (SELECT setting FROM pg_settings WHERE name = 'timezone'),
        ARRAY(SELECT rolname FROM pg_roles WHERE rolcanlogin)"""
    name = "o'{0}"

    assert rows(catalog, sql, user=name) == [
        (name, name, "PostgreSQL 15.0 (DP4SQL)", "UTC", None, "UTC", "UTC", [name])
    ]


def test_the_budget_never_shows_more_than_is_left(catalog):
    third, tiny = Fraction(1, 3), Fraction(1, 10**30)
    budget = [BudgetRow("p", "rho", Fraction(1), third, 2 * third, Fraction(7, 10), tiny, 9 * tiny)]

    assert rows(catalog, "SELECT * FROM dp4sql.budget", budget=budget) == [
        ("p", "rho", 1, 0.333333333333334, 0.666666666666666, 0.7, 1e-30, 9e-30, 0, None)
    ]


def test_history_is_filtered_and_ordered_with_sql(catalog):
    now = datetime.now(UTC).astimezone(timezone(timedelta(hours=-9)))
    history = [
        HistoryRow(n, now - timedelta(hours=n), f"SELECT '{n}\\", None, True, "p", Fraction(n, 2))
        for n in range(5)
    ]
    sql = """SELECT id, sql, cost, sum(cost) OVER (ORDER BY id) FROM dp4sql.history
        WHERE time > now() - interval '150 minutes' AND cost > $1 ORDER BY time"""

    assert rows(catalog, sql, 0.0, history=history) == [
        (2, "SELECT '2\\", 1, 1.5),
        (1, "SELECT '1\\", 0.5, 0.5),
    ]


def test_a_history_too_long_for_the_engine_keeps_its_latest_rows(catalog):
    text, now = "😀" * 50_000, datetime.now(UTC)
    history = [HistoryRow(n, now, text, None, True, None, Fraction(0)) for n in range(5_000)][::-1]
    sql = "SELECT count(*), min(id), min(length(sql)) FROM dp4sql.history"

    assert rows(catalog, sql, history=history) == [(16, 0, 50_000)]


def test_keys_that_would_share_a_name_do_not():
    key = {"columns": "id", "references": "t"}
    tables = {
        "t": {"primary_key": "id", "columns": {"id": "integer"}},
        "t_pkey": {"primary_key": "id", "columns": {"id": "integer"}},
        "a": {"foreign_keys": [{**key, "columns": "b_id"}], "columns": {"b_id": "integer"}},
        "a_b": {"foreign_keys": [key], "columns": {"id": "integer"}},
    }
    policies = {"p": browsing.policy("t_pkey", {"t_pkey": "delete"})}

    with closing(Catalog(browsing.model(tables, policies))) as catalog:
        names = rows(catalog, "SELECT array_agg(conname ORDER BY oid) FROM pg_constraint")

    assert names == [(["t_pkey1", "t_pkey_pkey", "a_b_id_fkey", "a_b_id_fkey1"],)]
