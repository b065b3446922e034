import asyncio
import os
import select
import subprocess
import sys

import pandas as pd
import psycopg
import pytest
import sqlalchemy as sa
from psycopg.types import TypeInfo
from sqlalchemy.ext.asyncio import create_async_engine

from tests.engines.support import configure, store
from tests.examples.support import ROOT, code_blocks
from tests.release import shop
from tests.server import browsing
from tests.server.support import COUNT, serving

RATES = "CREATE TABLE pg_rates AS SELECT range AS version FROM range(3)"
LIKE_POSTGRESQL = [
    r"\d",
    r"\dt",
    r"\dt public.p*",
    r"\di",
    r"\dv",
    r"\df",
    r"\dT",
    r"\d person",
    r"\d order",
    r'\d "Line' + "'" + 's Ítem"',
    r"\d order_pkey",
    r"\d nothing",
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browsing")
    data = store(folder, RATES, "parquet")
    with serving(configure(folder, data, browsing.TABLES, browsing.POLICIES)) as site:
        yield site


@pytest.fixture(scope="module")
def twin(postgres):
    return browsing.twin(postgres)


def reflected(connection):
    """All that SQLAlchemy can learn of the tables, but for comments."""
    inspector, metadata = sa.inspect(connection), sa.MetaData()
    metadata.reflect(connection)
    facts = [inspector.default_schema_name, sorted(inspector.get_table_names())]
    facts += [inspector.get_view_names(), inspector.get_sequence_names(), inspector.get_enums()]
    facts += [inspector.has_table("order"), inspector.has_table("Order")]
    for name, table in sorted(metadata.tables.items()):
        facts += [[(c.name, repr(c.type), c.nullable, c.server_default) for c in table.columns]]
        facts += [inspector.get_pk_constraint(name), inspector.get_foreign_keys(name)]
        facts += [inspector.get_indexes(name), inspector.get_unique_constraints(name)]
        facts += [inspector.get_check_constraints(name)]
    return facts


def engine_for(url):
    return sa.create_engine(url.replace(":", "+psycopg:", 1), poolclass=sa.NullPool)


@pytest.mark.parametrize("command", LIKE_POSTGRESQL)
def test_psql_shows_what_it_shows_for_postgresql(site, twin, command):
    real = subprocess.run(
        ["psql", "-XA", twin, "-c", command], capture_output=True, encoding="utf-8"
    )

    shown = site.psql("-Ac", command)

    assert shown.stdout == real.stdout.replace("|postgres", "|dp4sql")
    assert shown.stderr == real.stderr


@pytest.mark.parametrize(
    ("command", "line"),
    [
        (r"\dt+", "public|order|table|dp4sql|permanent|heap||private"),
        (r"\d+ person", "born|date||not null||plain|||private; range 1900-01-01 to 2020-12-31"),
        (r"\dn+", "public|dp4sql||"),
        (r"\dn public", "public|dp4sql"),
        (r"\l+", "dp4sql|dp4sql|UTF8|C|C|"),
        (r"\dv dp4sql.*", "dp4sql|history|view|dp4sql"),
        (r"\d+ dp4sql.budget", "remaining|double precision|"),
        (r"\du", "alice|"),
        (r"\dp", "public|person|table|||"),
    ],
)
def test_psql_browses(site, command, line):
    shown = site.psql("-Ac", command)

    assert not shown.stderr
    assert f"\n{line}" in shown.stdout
    assert "bob" not in shown.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a terminal")
@pytest.mark.parametrize(
    ("typed", "completed"),
    [("SELECT * FROM pers", "person"), ("SELECT * FROM person WHERE bo", "born")],
)
def test_psql_completes_names(site, tmp_path, typed, completed):
    keyboard, terminal = os.openpty()
    environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "TERM": "xterm"}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)

    def shows(text):
        screen = b""
        while text.encode() not in screen and select.select([keyboard], [], [], 30)[0]:
            screen += os.read(keyboard, 1_000)
        return text.encode() in screen

    with subprocess.Popen(["psql", "-Xw", site.url()], env=environment, **streams) as psql:
        try:
            assert shows("=> ")
            os.write(keyboard, f"{typed}\t".encode())
            assert shows(completed)
        finally:
            psql.kill()
            os.close(keyboard)
            os.close(terminal)


def test_sqlalchemy_reflects_what_it_reflects_from_postgresql(site, twin):
    async def with_asyncpg():
        engine = create_async_engine(site.url(scheme="postgresql+asyncpg"), poolclass=sa.NullPool)
        async with engine.connect() as connection:
            return await connection.run_sync(reflected)

    with engine_for(twin).connect() as real, engine_for(site.url()).connect() as ours:
        expected = reflected(real)
        assert reflected(ours) == expected
    assert asyncio.run(with_asyncpg()) == expected


def test_sqlalchemy_reads_comments_and_the_views(site):
    inspector = sa.inspect(engine_for(site.url()))

    assert inspector.get_table_comment("order") == {"text": "private"}
    assert inspector.get_columns("person")[1]["comment"] == "public; values 'Oslo', 'St John''s'"
    assert inspector.get_schema_names() == ["dp4sql", "information_schema", "public"]
    assert sorted(inspector.get_view_names("dp4sql")) == ["budget", "budget_periods", "history"]


def test_pandas_reads_a_query_and_a_table(server):
    engine = engine_for(server.url())

    assert pd.read_sql("SELECT COUNT(*) AS n FROM store", engine).to_dict("list") == {"n": [3]}
    assert sorted(pd.read_sql("store", engine)["name"]) == ["store 0", "store 1", "store 2"]
    assert list(pd.read_sql_table("budget", engine, schema="dp4sql")["policy"]) == ["presence"]


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg_gets_types_and_arrays(site, binary):
    sql = "SELECT contype, conkey, conrelid > %s FROM pg_constraint WHERE conname = ANY (%s)"
    with site.connect() as connection:
        found = connection.execute(sql, [0, ["order_pkey"]], binary=binary, prepare=True).fetchall()
        kind = TypeInfo.fetch(connection, "bigint")

        assert [row[1:] for row in found] == [([2, 1], True)]
        assert (kind.name, kind.oid, kind.array_oid) == ("int8", 20, 1016)
        assert TypeInfo.fetch(connection, "hstore") is None


def test_asyncpg_introspects_a_type_that_it_does_not_know(site):
    sql = "SELECT contype, conkey FROM pg_constraint WHERE conrelid = $1::regclass AND conkey = $2"

    found = site.with_asyncpg(lambda connection: connection.fetch(sql, '"order"', [2, 1]))

    assert list(map(tuple, found)) == [(b"p", [2, 1])]


def test_a_refusal_has_its_sqlstate_and_place(site):
    with pytest.raises(psycopg.errors.UndefinedColumn) as refusal:
        site.ask("SELECT relnam FROM pg_class")

    assert refusal.value.diag.statement_position == "8"
    assert "relname" in refusal.value.diag.message_hint


def test_the_views_are_each_analysts_own_and_browsing_is_free(tmp_path):
    budget = "SELECT policy, unit, total, spent, remaining, policy_remaining FROM dp4sql.budget"
    history = "SELECT sql, policy, cost, answered FROM dp4sql.history ORDER BY id DESC"
    with serving(shop.make(tmp_path, presence=shop.presence(budget=10))) as site:
        site.add("carol", budget=3)
        site.ask(COUNT, user="carol")
        site.ask(f"{COUNT} WHERE age > 1", user="bob")
        assert site.psql("-c", r"\d+ purchase", "-c", "SELECT 1", user="carol").returncode == 0

        assert site.ask(budget, user="carol") == [("presence", "epsilon", 3, 1, 2, 8)]
        assert site.ask(history, user="carol") == [(COUNT, "presence", 1, True)]
        assert site.ask(history, user="alice") == []
        assert len(site.history()) == 2


def test_the_manuals_query_sums_what_was_spent(server):
    server.ask(COUNT)
    server.ask(COUNT)

    assert server.ask(code_blocks(ROOT / "docs/server.md", "sql")) == [("presence", 2)]
