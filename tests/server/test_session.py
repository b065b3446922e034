"""Transactions, settings, errors, and the order of messages."""

import struct

import psycopg
import pytest
from psycopg.pq import TransactionStatus

from dp4sql.server import limits
from tests.release import shop
from tests.server import wire
from tests.server.support import COUNT, serving
from tests.server.wire import FLUSH, SYNC, Wire, bind, describe, execute, kinds, parse, query


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with serving(shop.make(tmp_path_factory.mktemp("shop"))) as site:
        yield site


@pytest.fixture
def client(shared):
    with Wire(shared) as connection:
        yield connection.login()


def epsilon(connection):
    return connection.execute("SHOW dp4sql.epsilon").fetchone()[0]


@pytest.mark.parametrize(
    ("sql", "state", "at"),
    [
        ("SELECT '🙂é', nope FROM store", "42703", "nope"),
        ("SET jit = off; /* é /* ; */ */ SELECT ';' FROM nowhere", "42P01", "nowhere"),
        ("EXPLAIN SELECT id FROM store a, store b", "42702", "id FROM"),
        ("SELECT age FROM customer", "42501", "customer"),
        ("SELECT id FROM store WHERE name > 1.5 + TRUE", "42804", None),
        ("SELECT name, COUNT(*) FROM store", "42803", None),
        ("SELECT FROM WHERE", "42601", None),
        ("SELECT 'open", "42601", "'open"),
        ("SELECT RANDOM()", "0A000", None),
        ("SELECT $1", "42P02", None),
        ("SELECT $0", "42P02", "$0"),
        ("SELECT '" + "x" * 50_000 + "'", "54000", None),
        ("SELECT " + "id, " * limits.MAX_COLUMNS + "id FROM store", "54000", None),
        ("DELETE FROM store", "25006", "DELETE"),
        ("COPY store TO 'stores.csv'", "0A000", None),
        ("COPY store FROM STDIN", "25006", "COPY"),
        ("CREATE VIEW v AS SELECT 1", "25006", "CREATE"),
        ("COPY (SELECT nope FROM store) TO STDOUT", "42703", "nope"),
        ("COPY customer TO STDOUT", "42501", None),
        ("CREATE TEMP VIEW v AS SELECT 1 AS a; SELECT a, nope FROM v", "42703", "nope"),
        (
            "CREATE TEMP VIEW v AS SELECT 1; WITH w AS (SELECT x FROM v) SELECT * FROM w",
            "42703",
            "x ",
        ),
        ('CREATE TEMP VIEW "Store" AS SELECT 1', "42P07", None),
        (f"EXPLAIN ANALYZE {COUNT}", "0A000", None),
        (f"EXPLAIN (COSTS off, ANALYZE) {COUNT}", "0A000", None),
        ("BEGIN sideways", "42601", "sideways"),
        ("SAVEPOINT a", "25P01", None),
        ("BEGIN; RELEASE a", "3B001", None),
        ("BEGIN; DISCARD ALL", "25001", None),
        (f"DECLARE c CURSOR FOR {COUNT}", "25P01", None),
        ("FETCH c", "34000", None),
        ("DEALLOCATE s", "26000", None),
        ("SET dp4sql.epsilon = -1", "22023", None),
        ("SET dp4sql.epsilon = 1; SET dp4sql.within = 1", "22023", None),
        ("SET dp4sql.intervals = maybe", "22023", None),
        ("SET dp4sql.epsilom = 1", "42704", None),
        ("SET client_encoding = 'LATIN1'", "22023", None),
        ("SET statement_timeout = '1 year'", "22023", None),
        ("SET session_authorization = bob", "55P02", None),
        ("SET ROLE bob", "0A000", None),
    ],
    ids=lambda value: str(value)[:40],
)
def test_errors_have_a_state_and_a_position_in_characters(client, sql, state, at):
    replies = client.send(query(sql))
    assert kinds(replies).endswith("EZ")
    assert wire.error(replies)["C"] == state
    assert at is None or int(wire.error(replies)["P"]) == sql.index(at) + 1


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("", "IZ"),
        (" ; -- nothing\n ;/**/", "IZ"),
        ("SELECT 1; SHOW jit;; SET jit TO off", "TDCTDCCZ"),
        ("SELECT 'a'';' AS \";\"", "NTDCZ"),
        ("SET jit = $$;$$; SET jit = E'\\';'", "CCZ"),
        ("SELECT 1; SELECT nope; SELECT 1", "TDCEZ"),
        ("SET application_name = 'x'", "CSZ"),
        ("COMMIT", "NCZ"),
        ("SET client_min_messages = warning; SELECT id FROM store", "CTDDDCZ"),
        ("START TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; END", "CCZ"),
        ("SET TIME ZONE 'UTC'; SET search_path = a, \"b\"; RESET ALL; DISCARD ALL", "CCCCZ"),
    ],
)
def test_simple_queries(client, sql, expected):
    assert kinds(client.send(query(sql))) == expected


def test_a_failed_transaction_runs_nothing_until_it_is_rolled_back(server):
    with server.connect() as connection:
        connection.execute("BEGIN; SAVEPOINT s")
        assert connection.info.transaction_status == TransactionStatus.INTRANS
        for mend, status in (("ROLLBACK TO s", "INTRANS"), ("COMMIT", "IDLE")):
            with pytest.raises(psycopg.errors.UndefinedColumn):
                connection.execute("SELECT nope")
            assert connection.info.transaction_status == TransactionStatus.INERROR
            for prepare in (False, True):
                with pytest.raises(psycopg.errors.InFailedSqlTransaction):
                    connection.execute(COUNT, prepare=prepare)
            assert connection.execute(mend).statusmessage == "ROLLBACK"
            assert connection.info.transaction_status.name == status
    assert not server.history()


def test_settings_follow_transactions(shared):
    with shared.connect(options="-c dp4sql.epsilon=0.5") as connection:
        for script, expected in [
            ("BEGIN; SET dp4sql.epsilon = 2", "2"),
            ("ROLLBACK", "0.5"),
            ("BEGIN; SET dp4sql.epsilon = 3; SAVEPOINT s; SET dp4sql.epsilon = 4", "4"),
            ("ROLLBACK TO s; SET LOCAL dp4sql.epsilon = 5", "5"),
            ("COMMIT", "3"),
            ("RESET dp4sql.epsilon", "0.5"),
            ("SET \"dp4sql.epsilon\" TO '1e-1'", "1e-1"),
            ("DISCARD ALL", "0.5"),
        ]:
            connection.execute(script)
            assert epsilon(connection) == expected, script
        with pytest.raises(psycopg.errors.UndefinedColumn):
            connection.execute("SET dp4sql.epsilon = 9; SELECT nope")
        assert epsilon(connection) == "0.5"


def test_only_the_first_execute_of_a_portal_charges(server):
    sql = "SELECT store, COUNT(*) FROM purchase WHERE store < $1 GROUP BY store"
    with Wire(server) as client:
        client.login()
        replies = client.send(
            parse(sql), describe("S"), bind(b"3"), describe("P"), FLUSH, until="T"
        )
        replies += client.send(until="T")
        assert kinds(replies) == "1tT2T"
        assert replies[2] == replies[4]
        assert not server.history()
        replies = client.send(execute(most=2), execute(most=2), execute(), SYNC)
        assert kinds(replies) == "NDDsDCCZ"
        assert wire.error(client.send(execute(), SYNC))["C"] == "34000"
    assert len(server.history()) == 1


@pytest.mark.parametrize(
    ("messages", "state"),
    [
        ([parse(COUNT), bind(results=(0, 1))], "08P01"),
        ([parse(COUNT), bind(b"1")], "08P01"),
        ([parse(f"{COUNT}; {COUNT}")], "42601"),
        ([parse(COUNT, "s"), parse(COUNT, "s")], "42P05"),
        ([parse(COUNT), bind(portal="p"), bind(portal="p")], "42P03"),
        ([bind(statement="s")], "26000"),
        ([parse(f"{COUNT} WHERE age > $1"), bind(b"1; DROP")], "22P02"),
        ([parse(f"{COUNT} WHERE age > $1"), bind(b"9" * 30)], "22P02"),
        ([parse(f"{COUNT} WHERE age > $1"), bind(b"1", formats=[1])], "22P03"),
        ([parse(f"{COUNT} WHERE age > $1", oids=[17]), bind(b"1")], "0A000"),
        ([parse(f"{COUNT} WHERE age > $1", oids=[701]), bind(b"NaN")], "42000"),
        ([wire.message("P", b"\0SELECT '\xff'\0\0\0")], "22021"),
        ([parse("", f"s{n}") for n in range(limits.MAX_STATEMENTS + 1)], "54000"),
        ([parse(" " * 50_000, f"s{n}") for n in range(41)], "54000"),
        ([parse(COUNT), *(bind(portal=f"p{n}") for n in range(limits.MAX_PORTALS + 1))], "54000"),
        ([parse(COUNT, "s" * 300)], "54000"),
        ([parse(COUNT, oids=[25] * (limits.MAX_PARAMETERS + 1))], "54000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_error_voids_the_messages_up_to_sync(shared, client, messages, state):
    before = len(shared.history())
    replies = client.send(*messages, execute(), query(COUNT), SYNC)
    assert kinds(replies).endswith("EZ")
    assert wire.error(replies)["C"] == state
    assert kinds(client.send(parse("SELECT 1"), bind(), execute(), SYNC)) == "12DCZ"
    assert len(shared.history()) == before


def test_the_backend_pid_is_the_one_that_the_client_was_told(shared):
    with shared.connect() as connection:
        (pid,) = connection.execute("SELECT pg_backend_pid()").fetchone()
        assert pid == connection.info.backend_pid


@pytest.mark.parametrize(
    ("written", "kind", "expected"),
    [
        ("2024-02-14 +05:30", "date", "2024-02-14"),
        ("2024-02-14 -08", "date", "2024-02-14"),
        ("2024-02-14 -08", "timestamp", "2024-02-14 00:00:00"),
        ("2024-02-14 23:30:00.5-08", "date", "2024-02-14"),
        ("2024-02-14 23:30:00.500000+0000", "timestamp", "2024-02-14 23:30:00.5"),
        ("2024-02-14 23:30:00 UTC", "timestamp", "2024-02-14 23:30:00"),
        ("2024-02-14T23:30:00Z", "timestamp", "2024-02-14 23:30:00"),
    ],
)
def test_dates_as_jdbc_and_r_send_them(client, written, kind, expected):
    replies = client.send(parse(f"SELECT $1::{kind}"), bind(written.encode()), execute(), SYNC)
    assert dict(replies)["D"][6:].decode() == expected


def test_columns_only_reads_nothing_and_says_so(server):
    with Wire(server) as client:
        client.login().send(query("SET dp4sql.columns_only = on; SET dp4sql.intervals = on"))
        for sql in ("SELECT * FROM customer LIMIT 1", COUNT):
            assert kinds(client.send(query(sql))) == "NTCZ"
        assert kinds(client.send(query("SELECT policy FROM dp4sql.budget"))) == "TDCZ"
    assert not server.history()


def test_a_newer_protocol_is_negotiated_down(shared):
    with Wire(shared) as client:
        given = {"user": "alice", "_pq_.future": "on"}
        replies = client.send(wire.startup((3 << 16) + 2, **given), until="R")
    assert replies[0] == ("v", struct.pack("!II", 3 << 16, 1) + b"_pq_.future\0")
    with shared.connect(max_protocol_version="latest") as connection:
        assert connection.pgconn.full_protocol_version == 30000
