"""What COPY and temporary views cost, record and hold. `test_protocol.py` has their replies."""

import psycopg
import pytest

from dp4sql.server import limits
from tests.server import wire
from tests.server.support import COUNT, EXACTLY
from tests.server.wire import SYNC, Wire, bind, describe, execute, parse, query

ADULTS = "SELECT id, age FROM customer WHERE age >= 18"


def test_psql_copies_an_answer_that_is_charged_once_and_stored(server):
    done = server.psql("-c", rf"\copy ({COUNT}) to stdout csv")

    (entry,) = server.history()
    assert entry.sql.replace(" ", "") == COUNT.replace(" ", "")
    assert entry.cost["presence"].amount == 1
    again = server.psql("-c", f"COPY (SELECT * FROM dp4sql.answer({entry.id})) TO STDOUT")
    assert int(again.stdout) == int(done.stdout)
    assert len(server.history()) == 1


@pytest.mark.parametrize(
    "sql",
    [
        f"COPY ({COUNT}) TO STDOUT (FORMAT csv, FORCE_QUOTE (nope))",
        f"COPY ({COUNT}) TO STDOUT (ENCODING 'latin1')",
        f"{COUNT}; COPY (SELECT 1 +) TO STDOUT",
        f"{COUNT}; SELECT * FROM",
    ],
)
def test_a_slip_is_found_before_the_charge(server, sql):
    with pytest.raises(psycopg.DatabaseError):
        server.ask(sql)
    assert not server.history()


def test_the_ledger_has_the_text_of_the_views_that_were_read(server):
    with server.connect(options=EXACTLY) as connection:
        connection.execute(f"CREATE TEMP VIEW adult AS {ADULTS}; CREATE TEMP VIEW u AS SELECT 1")
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            connection.execute("SELECT * FROM adult")
        with pytest.raises(psycopg.errors.UndefinedTable):
            server.ask("SELECT COUNT(*) FROM adult")
        assert not server.history()

        counted = connection.execute("SELECT COUNT(*) FROM adult WHERE age < %s", [20])

        assert counted.fetchall() == [(2,)]
    (entry,) = server.history()
    assert entry.sql == f'WITH "adult" AS ({ADULTS}) SELECT COUNT(*) FROM adult WHERE age < $1'


def test_only_its_connection_finds_a_view_in_the_catalogue(server):
    sql = """SELECT table_schema, column_name, data_type FROM information_schema.columns
        WHERE table_name = 'adult' ORDER BY ordinal_position"""
    with server.connect() as connection:
        connection.execute(f"CREATE TEMP VIEW adult (who) AS {ADULTS}")

        assert connection.execute(sql).fetchall() == [
            ("pg_temp_1", "who", "bigint"),
            ("pg_temp_1", "age", "bigint"),
        ]
        assert server.ask(sql) == []


def test_a_statement_whose_view_has_other_columns_is_not_charged(server):
    with Wire(server) as client:
        client.login().send(query(f"CREATE TEMP VIEW v AS {COUNT}"))
        client.send(parse("SELECT * FROM v", "s"), describe("S", "s"), SYNC)
        client.send(query("DROP VIEW v; CREATE TEMP VIEW v AS SELECT AVG(age) FROM customer"))

        assert wire.error(client.send(bind(statement="s"), execute(), SYNC))["C"] == "0A000"
    assert not server.history()


def test_views_are_bounded_and_cannot_read_themselves(server, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VIEWS", 3)
    monkeypatch.setattr(limits, "MAX_VIEW_TEXT", 200)
    with server.connect() as connection:
        connection.execute(
            "CREATE TEMP VIEW a AS SELECT 1 x; CREATE TEMP VIEW b AS SELECT x FROM a"
        )
        with pytest.raises(psycopg.errors.InvalidTableDefinition, match="itself"):
            connection.execute("CREATE OR REPLACE TEMP VIEW a AS SELECT x FROM b")
        with pytest.raises(psycopg.errors.ProgramLimitExceeded):
            connection.execute(f"CREATE TEMP VIEW c AS SELECT '{'x' * 200}' x")
        connection.execute("CREATE TEMP VIEW c AS SELECT 1 x")
        with pytest.raises(psycopg.errors.ProgramLimitExceeded):
            connection.execute("CREATE TEMP VIEW d AS SELECT 1 x")


def test_views_that_a_rollback_would_bring_back_count_as_held(server, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_VALUES", 2)
    again = "SAVEPOINT s; CREATE OR REPLACE TEMP VIEW v AS SELECT 1 x"
    with server.connect() as connection:
        connection.execute(f"BEGIN; {again}; {again}; {again}")
        with pytest.raises(psycopg.errors.ProgramLimitExceeded):
            connection.execute(again)
