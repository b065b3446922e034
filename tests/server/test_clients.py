"""psql, psycopg, asyncpg and SQLAlchemy against a real server."""

import asyncio
import re
import shutil
from datetime import date, datetime
from decimal import Decimal

import asyncpg
import pandas
import psycopg
import pytest
import sqlalchemy

from dp4sql.curator.university import write_example
from tests.examples.support import ROOT, code_blocks
from tests.release import shop
from tests.server.support import COUNT, EXACTLY, serving

needs_psql = pytest.mark.skipif(not shutil.which("psql"), reason="psql is not installed")

VALUES = [
    *(0, -1, 2**15, 2**31, 2**63 - 1, -(2**63), True, False, None),
    *map(Decimal, ("0.00", "-12.50", "0.000000000001", "10000", "99999999.0001", "1" * 38)),
    *(1.0, -2.5e-7, 1e300, "", "it's é 🙂; --", date(1, 1, 1), date(2024, 2, 29)),
    *(datetime(1999, 12, 31, 23, 59, 59, 120), datetime(2024, 1, 1)),
]
TYPE_NAMES = {
    **{int: "int8", bool: "boolean", type(None): "text", Decimal: "numeric", float: "float8"},
    **{str: "text", date: "date", datetime: "timestamp"},
}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with serving(shop.make(tmp_path_factory.mktemp("shop"))) as site:
        yield site


def noted(connection):
    notices = []
    connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    return notices


@needs_psql
def test_psql_gets_answers_notices_and_marked_errors(server):
    server.add("carol", 3)
    done = server.psql("-At", input=f"{COUNT};\nSELECT 'é', nope FROM store;", user="carol")
    assert abs(int(done.stdout) - 30) < 40
    assert re.search(r"NOTICE: .* cost presence ε = 1 \(2 remaining\).* ± 3\.", done.stderr)
    line, caret = re.search(r"(LINE 1: .*)\n(.*\^)", done.stderr).groups()
    assert line[len(caret) - 1 :].startswith("nope")


@needs_psql
def test_psql_browses(shared):
    done = shared.psql("-c", r"\dt", "-c", r"\d purchase")
    assert not done.stderr
    assert re.search(r"public \| customer \| table", done.stdout)
    assert re.search(r"price +\| numeric", done.stdout)


def test_a_budget_of_three_gives_three_answers_whatever_is_rolled_back(server):
    server.add("carol", 3)
    with server.connect("carol", autocommit=False) as connection:
        for _ in range(3):
            assert len(connection.execute(COUNT).fetchall()) == 1
            connection.rollback()
        with pytest.raises(psycopg.errors.ConfigurationLimitExceeded, match="carol has 0 left"):
            connection.execute(COUNT)
        connection.rollback()
        assert connection.execute("SELECT COUNT(*) FROM store").fetchall() == [(3,)]
        budget = connection.execute("SELECT spent, remaining FROM dp4sql.budget").fetchall()
    assert budget == [(3, 0)]
    assert server.ask(COUNT, user="bob")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("prepare", [False, True])
def test_psycopg_gets_back_what_it_sent(shared, binary, prepare):
    sql = "SELECT " + ", ".join(["%b" if binary else "%t"] * len(VALUES))
    with shared.connect() as connection:
        for _ in range(2):
            row = connection.execute(sql, VALUES, prepare=prepare, binary=binary).fetchone()
            assert list(map(repr, row)) == list(map(repr, VALUES))


def test_asyncpg_gets_back_what_it_sent(shared):
    items = (
        f"COALESCE(${n}, 1.5)" if isinstance(v, Decimal) else f"${n}::{TYPE_NAMES[type(v)]}"
        for n, v in enumerate(VALUES, 1)
    )
    sql = "SELECT " + ", ".join(items)
    values = [Decimal("1" * 30) if v == Decimal("1" * 38) else v for v in VALUES]
    assert list(shared.with_asyncpg(lambda c: c.fetchrow(sql, *values))) == values


@pytest.mark.parametrize("binary", [False, True])
def test_columns_have_postgresqls_types(shared, binary):
    sql = f"SELECT COUNT(*), SUM(price), AVG(weight), SUM(1), {2**70} FROM purchase"
    with shared.connect(options=EXACTLY) as connection:
        cursor = connection.execute(sql, binary=binary)
        assert [c.type_code for c in cursor.description] == [20, 1700, 701, 1700, 1700]
        assert cursor.fetchall() == [(60, Decimal("255.00"), pytest.approx(0.7, 1e-3), 60, 2**70)]


def test_a_noisy_count_stays_a_bigint_at_an_absurd_epsilon(shared):
    options = "-c dp4sql.epsilon=1e-40 -c dp4sql.intervals=on"
    with shared.connect(options=options) as connection:
        value, low, high = connection.execute(COUNT, binary=True).fetchone()
    assert (low, high) == (-(2**63), 2**63 - 1)
    assert low <= value <= high


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("price > $1 AND $2 < weight AND name = $3", "numeric float8 text"),
        ("p.id BETWEEN $1 AND $2 OR p.id IN ($3, $4)", "int8 int8 int8 int8"),
        ("$1::int = 1 AND $2::date < DATE '2024-01-01' + $3", "int8 date int8"),
        ("$1 AND name LIKE $2 AND LEFT(name, $3) = $2", "bool text int8"),
        ("($1 IS NULL OR weight = $1) AND $2 + $3 > price", "float8 numeric numeric"),
        ("(name, p.id) IN (($1, $2)) AND COALESCE($3, $4) = weight", "text int8 float8 float8"),
        ("CASE WHEN $1 THEN $2 ELSE weight END > 0 AND $3 = $4", "bool float8 text text"),
        ("$1 + INTERVAL '1 day' > DATE '2024-01-01' HAVING COUNT(*) > $2", "timestamp int8"),
        ("store IN (SELECT id FROM store WHERE id > $2) LIMIT $1", "int8 int8"),
        ("($1 + $2) = ($3 + $4)", "numeric numeric numeric numeric"),
    ],
)
def test_parameter_types_are_inferred(shared, where, expected):
    sql = f"SELECT COUNT(*) FROM purchase p JOIN store s ON s.id = p.store WHERE {where}"

    async def types(connection):
        return [parameter.name for parameter in (await connection.prepare(sql)).get_parameters()]

    assert shared.with_asyncpg(types) == expected.split()


def test_asyncpg_pays_for_each_execution_and_for_nothing_else(server):
    async def use(connection):
        statement = await connection.prepare(f"{COUNT} WHERE age >= $1")
        assert not server.history()
        assert [await statement.fetchval(age) for age in (10, 25)] == [20, 5]
        async with connection.transaction():
            sql = "SELECT age, COUNT(*) FROM customer GROUP BY age"
            return [tuple(row) async for row in connection.cursor(sql, prefetch=7)]

    rows = server.with_asyncpg(use, server_settings={"dp4sql.epsilon": "1e40"})
    assert rows == [(age, int(age < 30)) for age in range(101)]
    assert len(server.history()) == 3


def test_a_list_is_a_parameter(shared):
    sql = "SELECT COUNT(*) FROM customer WHERE age = ANY({}) AND age::text <> ALL({})"
    values = [25, 26, 27], ["26", "x"]
    settings = {"dp4sql.epsilon": "1e40"}

    found = shared.with_asyncpg(
        lambda c: c.fetchval(sql.format("$1", "$2"), *values), server_settings=settings
    )
    assert found == 2
    assert shared.ask(sql.format("%s", "%s"), values, options=EXACTLY) == [(2,)]


def test_a_prepared_query_is_free_when_its_values_leave_no_rows(server):
    sql = f"{COUNT} LIMIT $1"
    settings = {"dp4sql.intervals": "on"}

    assert server.with_asyncpg(lambda c: c.fetch(sql, 0), server_settings=settings) == []
    assert not any(any(cost) for entry in server.history() for cost in entry.cost.values())


def test_asyncpg_prepares_again_when_intervals_change_the_columns(server):
    async def use(connection):
        plain = await connection.fetchrow(COUNT)
        await connection.execute("SET dp4sql.intervals = on")
        return plain, await connection.fetchrow(COUNT)

    plain, (value, low, high) = server.with_asyncpg(use)
    assert (len(plain), value - low, high - value) == (1, 3, 3)
    assert len(server.history()) == 2


def test_an_answer_that_outgrows_its_description_is_kept(server):
    async def use(connection):
        with pytest.raises(asyncpg.NumericValueOutOfRangeError) as refused:
            await connection.fetchval(f"SELECT CASE WHEN $1 THEN 1 ELSE {2**70} END", False)
        return await connection.fetchval(refused.value.hint.partition(": ")[2])

    assert server.with_asyncpg(use) == 2**70


def test_an_asyncpg_pool_resets_its_connections(shared):
    async def use():
        async with asyncpg.create_pool(shared.url(), min_size=1, max_size=1) as pool:
            await pool.execute("SET dp4sql.epsilon = 5")
            return await pool.fetchval("SHOW dp4sql.epsilon")

    assert asyncio.run(use()) == "default"


def test_pandas_reads_through_sqlalchemy_and_reflected_tables(shared):
    url = shared.url(scheme="postgresql+psycopg")
    engine = sqlalchemy.create_engine(url, connect_args={"options": EXACTLY}, pool_pre_ping=True)
    try:
        sql = sqlalchemy.text(
            "SELECT store, SUM(price) AS p FROM purchase WHERE store < :n GROUP BY 1"
        )
        frame = pandas.read_sql(sql, engine, params={"n": 2})
        assert frame.values.tolist() == [[0, 85], [1, 85]]
        store = sqlalchemy.Table(
            "store", sqlalchemy.MetaData(), schema="public", autoload_with=engine
        )
        chosen = store.select().where(store.c.name.in_(["store 1", "store 2"])).limit(1)
        assert pandas.read_sql(chosen, engine).to_dict("records") == [{"id": 1, "name": "store 1"}]
        assert len(pandas.read_sql("SELECT * FROM store", engine)) == 3
    finally:
        engine.dispose()


def test_a_named_cursor_charges_once(server):
    with server.connect(autocommit=False) as connection, connection.cursor("ages") as cursor:
        cursor.execute("SELECT age, COUNT(*) FROM customer WHERE age < %s GROUP BY age", [10])
        assert not server.history()
        assert [age for age, _ in cursor.fetchmany(3)] == [0, 1, 2]
        cursor.scroll(2)
        assert [age for age, _ in cursor] == [5, 6, 7, 8, 9]
    assert len(server.history()) == 1


def test_a_pipeline_stops_at_its_first_error(server):
    with server.connect() as connection:
        with pytest.raises(psycopg.errors.UndefinedTable), connection.pipeline():
            for sql in (COUNT, "SELECT * FROM nowhere", COUNT):
                connection.execute(sql)
        assert connection.execute("SELECT 1").fetchall() == [(1,)]
    assert len(server.history()) == 1


def test_intervals_follow_noisy_columns_only(shared):
    with shared.connect() as connection:
        connection.execute("SET dp4sql.intervals TO on; SET dp4sql.confidence = 0.5")
        notices = noted(connection)
        cursor = connection.execute("SELECT store, COUNT(*) AS n FROM purchase GROUP BY store")
        assert [column.name for column in cursor.description] == ["store", "n", "n_low", "n_high"]
        assert {(n - low, high - n) for _, n, low, high in cursor} == {(1, 1)}
    assert notices[0].endswith("Noise, at 50%: n ± 1.")


def test_explain_is_free(server):
    with server.connect(options="-c dp4sql.epsilon=0.25") as connection:
        lines = [line for (line,) in connection.execute(f"EXPLAIN {COUNT} WHERE age > %s", [3])]
        (plan,) = connection.execute(f"EXPLAIN (VERBOSE, FORMAT JSON) {COUNT}").fetchone()
    assert lines[-1] == "Cost: presence ε = 0.25"
    assert plan["measurements"][0]["scale"] == 4
    assert not server.history()


def test_stored_answers_are_free_and_only_ones_own(server):
    sql = "SELECT store, SUM(price) FROM purchase GROUP BY store"
    with server.connect() as connection:
        rows = connection.execute(sql).fetchall()
        ((id, asked),) = connection.execute("SELECT id, sql FROM dp4sql.history")
        assert asked == sql
        assert connection.execute("SELECT * FROM dp4sql.answer(%s)", [id]).fetchall() == rows
        connection.execute("SET dp4sql.reuse = on")
        notices = noted(connection)
        assert connection.execute(sql).fetchall() == rows
    assert "reused for free" in notices[1]
    assert len(server.history()) == 1
    assert server.ask("SELECT * FROM dp4sql.history", user="bob") == []
    with pytest.raises(psycopg.errors.UndefinedObject):
        server.ask(f"SELECT * FROM dp4sql.answer({id})", user="bob")


def test_a_name_in_the_schema_public_is_never_a_cte(shared):
    sql = "WITH store AS (SELECT 7 AS id) SELECT MAX(public.store.id) FROM dp4sql.public.store"
    assert shared.ask(sql) == [(2,)]


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch, capsys):
    write_example(tmp_path)
    with serving(tmp_path / "dp4sql.yaml") as site:
        monkeypatch.setenv("DP4SQL_URL", site.url())
        exec(code_blocks(ROOT / "docs/server.md", "python"), {})
    assert "cost flexible ε = 0.5" in capsys.readouterr().out


def test_integers_at_the_edge_of_a_bigint_arrive_whole(server):
    top = 2**63
    forms = ("{}", "COALESCE({}, 1)", "CASE WHEN id = 0 THEN {} END", "GREATEST({0}, {0})")
    for value in (top - 1, top, -top, -top - 1):
        columns = ", ".join(form.format(value) for form in forms)
        assert server.ask(f"SELECT {columns} FROM store WHERE id = 0") == [(value,) * len(forms)]
