"""Rows that no snapshot holds still are verified in the statement that reads them."""

from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

import dp4sql
from dp4sql import DataError, EngineError
from tests.backends.postgres import start
from tests.engines.support import HUGE, after_verifying, configure, everything_said, policy
from tests.postgres.conftest import Database, wait_for

ID = {"primary_key": "id", "columns": {"id": "integer"}}
AMOUNT = {"type": "integer", "range": [0, 9]}
TABLES = {
    "customer": ID,
    "orders": {
        "primary_key": "id",
        "foreign_keys": [{"columns": "cid", "references": "customer", "max_frequency": 2}],
        "columns": {"id": "integer", "cid": "integer", "amount": AMOUNT},
    },
    "item": {
        "foreign_keys": [{"columns": "oid", "references": "orders", "max_frequency": 1}],
        "columns": {"oid": "integer"},
    },
    "shop": {"columns": {"k": "integer"}},
}
LABELS = {**dict.fromkeys(TABLES, "delete"), "shop": "public"}
POLICIES = {"p": policy("customer", LABELS, max_rows={"item": 2})}
# A sequence stands for the clock: no snapshot holds it. Each stage of it adds one odd order.
STAGES = {
    "fine": "3, 2, '1'",
    "out of range": f"3, 2, '{2**63 - 1}'",
    "frequency": "3, 1, '1'",
    "unique": "1, 2, '1'",
    "references": "3, 7, '1'",
    "not_null": "3, 2, NULL",
    "readable": "3, 2, 'secret'",
}
NOW = "(SELECT last_value FROM dial)"
SCRIPT = f"""
CREATE SEQUENCE dial MINVALUE 0;
CREATE TABLE customer (id int PRIMARY KEY); INSERT INTO customer VALUES (1), (2);
CREATE TABLE item AS SELECT 1 AS oid;
CREATE VIEW shop AS SELECT 1 AS k FROM generate_series(0, {NOW});
CREATE TABLE staged (stage int, id int, cid int, amount text);
INSERT INTO staged VALUES (0, 1, 1, '1'), (0, 2, 1, '1'),
  {", ".join(f"({n}, {row})" for n, row in enumerate(STAGES.values(), 1))};
CREATE VIEW shown AS SELECT * FROM staged WHERE stage IN (0, {NOW});
CREATE VIEW present AS SELECT {NOW} AS stage;"""
FOREIGN = """
CREATE EXTENSION IF NOT EXISTS postgres_fdw SCHEMA public;
CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw
  OPTIONS (host '127.0.0.1', port '{port}', dbname '{dbname}');
CREATE USER MAPPING FOR PUBLIC SERVER {name} OPTIONS (user 'postgres', password_required 'false');
IMPORT FOREIGN SCHEMA {name} LIMIT TO (shown) FROM SERVER {name} INTO public;
ALTER FOREIGN TABLE public.shown RENAME TO remote;
ALTER FOREIGN TABLE public.remote SET SCHEMA {name};
"""
KINDS = {
    "view": "CREATE VIEW orders AS SELECT * FROM shown",
    "policy": """CREATE TABLE orders AS TABLE staged; ALTER TABLE orders ENABLE ROW LEVEL SECURITY;
        CREATE POLICY p ON orders USING (stage = 0 OR stage IN (TABLE present))""",
    "foreign table": f"{FOREIGN} ALTER FOREIGN TABLE remote RENAME TO orders",
    "foreign child": f"{FOREIGN} CREATE TABLE orders (LIKE staged);"
    "ALTER TABLE remote INHERIT orders",
}
SUM = "SELECT SUM(amount) FROM orders"


class Shop:
    """Read by a role that may only select."""

    def __init__(self, database, folder, monkeypatch, kind="view"):
        self._database, self._folder, self._monkeypatch = database, folder, monkeypatch
        parts = urlsplit(database.url)
        names = {"name": database.name, "port": parts.port, "dbname": parts.path[1:]}
        database.execute(SCRIPT)
        database.execute(KINDS[kind].format(**names))
        self.url = database.reader(f"SELECT ON ALL TABLES IN SCHEMA {database.name}")
        database.execute(f"GRANT SELECT ON dial TO {database.name}")

    def connect(self):
        return dp4sql.connect(configure(self._folder, self.url, TABLES, POLICIES))

    def turn(self, stage):
        self._database.execute(f"SELECT setval('dial', {[None, *STAGES].index(stage)})")

    def turn_at_the_charge(self, stage):
        self.turn(None)
        after_verifying(self._monkeypatch, lambda: self.turn(stage))


def withheld(db, sql):
    with pytest.raises(EngineError, match="data changed") as caught:
        db.query(sql, HUGE)
    return "secret" not in everything_said(caught.value)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_that_move_are_answered_only_within_their_bounds(
    database, tmp_path, monkeypatch, kind
):
    shop = Shop(database, tmp_path, monkeypatch, kind)
    with shop.connect() as db:
        for stage, expected in (("fine", (3, 0)), ("out of range", (11, 1))):
            shop.turn_at_the_charge(stage)
            sql = "SELECT SUM(amount), COUNT(*) FILTER (WHERE amount * amount = 81) FROM orders"
            assert db.query(sql, HUGE).rows == [expected]
        for stage in list(STAGES)[2:]:
            shop.turn_at_the_charge(stage)
            assert withheld(db, SUM), stage

            entries = len(db.history())
            with pytest.raises(DataError, match="nothing was charged"):
                db.query(SUM, HUGE)
            assert len(db.history()) == entries


def test_no_wording_of_a_query_gets_round_the_checks(database, tmp_path, monkeypatch):
    shop = Shop(database, tmp_path, monkeypatch)
    with shop.connect() as db:
        for sql in [
            "SELECT COUNT(*) FROM orders WHERE cid = 2",
            "SELECT COUNT(*) FROM orders WHERE id + id = 1",
            "SELECT cid % 2 = 0, COUNT(*) FROM orders WHERE amount > 5 GROUP BY 1 LIMIT 1",
            "SELECT COUNT(*) FROM customer c WHERE id > 0 OR id IN (SELECT cid FROM orders)",
            "SELECT COUNT(*) FROM customer c JOIN orders ON cid = c.id AND c.id > 5",
            # It does not read the view, but its rows reach their owners through it.
            "SELECT COUNT(*) FROM item",
        ]:
            shop.turn_at_the_charge("frequency")
            assert withheld(db, sql), sql

        shop.turn_at_the_charge("frequency")
        assert db.query("SELECT COUNT(*) FROM customer", HUGE).rows == [(2,)]


def test_a_statement_computes_a_view_once_whatever_its_functions_claim(database, tmp_path):
    database.execute(
        "CREATE FUNCTION chance() RETURNS bigint STABLE LANGUAGE plpgsql "
        "AS 'BEGIN RETURN random() * 1e15; END'; CREATE VIEW shop AS SELECT chance() AS k"
    )
    with dp4sql.connect(configure(tmp_path, database.url, TABLES, POLICIES)) as db:
        assert db.query("SELECT COUNT(*) FROM shop a JOIN shop b USING (k)").rows == [(1,)]


def test_a_measured_frequency_is_checked_again(database, tmp_path, monkeypatch):
    shop, sql = Shop(database, tmp_path, monkeypatch), "SELECT COUNT(*) FROM customer, shop"
    sql += " WHERE id = k"
    with shop.connect() as db:
        shop.turn_at_the_charge("fine")
        assert withheld(db, sql)
        assert db.query(sql, HUGE).rows == [(2,)]


def test_a_view_of_the_clock_is_never_stale(database, tmp_path):
    database.execute(
        "CREATE TABLE customer AS SELECT 1 AS id; CREATE VIEW shop AS "
        "SELECT (EXTRACT(epoch FROM statement_timestamp()) * 1e6)::bigint AS k"
    )
    binned = "SELECT k, COUNT(id) FROM shop LEFT JOIN customer ON id = k GROUP BY k"
    tables = {**TABLES, "shop": {**TABLES["shop"], "primary_key": "k"}}
    with dp4sql.connect(configure(tmp_path, database.url, tables, POLICIES)) as db:
        times = [db.query(sql).rows[0][0] for sql in ("SELECT k FROM shop", binned) * 2]

    assert times == sorted(set(times))


def test_a_virtual_column_fails_whichever_rows_a_query_wants(database, tmp_path):
    if database.execute("SHOW server_version_num") < [("180000",)]:
        pytest.skip("virtual generated columns came with PostgreSQL 18")
    database.execute(
        "CREATE TABLE customer (id int, x int GENERATED ALWAYS AS (1 / id) VIRTUAL);"
        "INSERT INTO customer VALUES (0), (1)"
    )
    columns = {"id": "integer", "x": {"type": "integer", "nullable": True}}
    tables = {**TABLES, "customer": {**ID, "columns": columns}}
    with dp4sql.connect(configure(tmp_path, database.url, tables, POLICIES)) as db:
        for wanted in (0, 1):
            with pytest.raises(DataError, match="cannot read customer"):
                db.query(f"SELECT COUNT(x) FROM customer WHERE id = {wanted}")


def test_a_standby_checks_in_the_statement_too(server, tmp_path, monkeypatch):
    with ExitStack() as held:
        database = Database(server, server.url, "live", held)
        shop = Shop(database, tmp_path, monkeypatch, "policy")
        standby = held.enter_context(start(tmp_path, primary=server))
        shop.url = shop.url.replace(*(f":{urlsplit(s.url).port}/" for s in (server, standby)))
        db = held.enter_context(shop.connect())
        assert db.query(SUM, HUGE).rows == [(2,)]

        def turn():
            shop.turn("frequency")
            wait_for(standby, "last_value > 0 FROM live.dial")

        after_verifying(monkeypatch, turn)
        assert withheld(db, SUM)


def test_a_role_that_comes_under_a_policy_is_noticed(database, tmp_path, monkeypatch):
    shop = Shop(database, tmp_path, monkeypatch, "policy")
    database.execute(f"DELETE FROM orders WHERE stage > 0; ALTER ROLE {database.name} BYPASSRLS")
    after_verifying(
        monkeypatch, lambda: database.execute(f"ALTER ROLE {database.name} NOBYPASSRLS")
    )
    with shop.connect() as db:
        assert withheld(db, SUM)


def test_a_table_that_is_swapped_with_its_schema_is_noticed(database, tmp_path, monkeypatch):
    name = database.name
    database.execute("CREATE TABLE customer AS SELECT 1 AS id")
    swap = f"""ALTER SCHEMA {name} RENAME TO old_{name}; CREATE SCHEMA {name};
        CREATE TABLE {name}.customer (id int)"""
    after_verifying(monkeypatch, lambda: database.execute(swap))
    with dp4sql.connect(configure(tmp_path, database.url, TABLES, POLICIES)) as db:
        assert withheld(db, "SELECT COUNT(*) FROM customer")


@pytest.mark.parametrize(
    ("script", "grant"),
    [
        ("CREATE TABLE staff AS SELECT 1 AS id", "SELECT"),
        ("CREATE TABLE staff AS SELECT 1 AS id, 'secret' AS salary", "SELECT"),
        ("CREATE TABLE staff AS SELECT 1 AS id, 5 AS salary", "SELECT (id)"),
        ("CREATE VIEW staff AS SELECT 1 AS id, 5 AS salary", "SELECT (id)"),
        ("CREATE VIEW staff AS SELECT id, 1 / (id - 1) salary FROM abs(1) id", "SELECT"),
        (
            "CREATE TABLE staff AS SELECT 1 AS id, 5 AS salary;"
            "CREATE TABLE heir () INHERITS (staff)",
            "SELECT (id, tableoid)",
        ),
    ],
)
def test_a_free_answer_needs_no_private_column(database, tmp_path, scans, script, grant):
    database.execute(script)
    tables = {"staff": {"primary_key": "id", "columns": {"id": "integer", "salary": AMOUNT}}}
    policies = {"p": policy("staff", {"staff": {"replace": ["salary"]}})}
    url = database.reader(f"{grant} ON staff")
    with dp4sql.connect(configure(tmp_path, url, tables, policies)) as db:
        assert db.query("SELECT id, COUNT(*) FROM staff GROUP BY id").rows == [(1, 1)]
        assert scans
        assert "salary" not in str(scans)

        with pytest.raises(DataError):
            db.query("SELECT SUM(salary) FROM staff")
        assert db.budget()["p"]["spent"] == 0
