"""The same messages go to DP4SQL and to a real PostgreSQL, and the replies must agree."""

import struct
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

from tests.engines.support import configure, policy, store
from tests.server import wire
from tests.server.support import serving
from tests.server.wire import SYNC, Wire, bind, describe, execute, message, parse, query

DATA = """
CREATE TABLE person AS SELECT 1::bigint AS id;
CREATE TABLE item (id bigint, name text, price decimal(9, 2), kg float8, day date, seen timestamp,
    sold boolean);
INSERT INTO item VALUES
    (1, 'a,"b"|\\ é', -1.50, 0.25, '2024-02-29', '2024-02-29 01:02:03.5', true),
    (2, '', 0, 1e100, '1999-12-31', '1999-12-31 00:00:00', false),
    (3, NULL, NULL, NULL, NULL, NULL, NULL),
    (4, 'x' || chr(9) || chr(10) || chr(13) || chr(8), 10000, -2, NULL, NULL, NULL),
    (5, '\\.', NULL, NULL, NULL, NULL, NULL),
    (6, 'none', NULL, NULL, NULL, NULL, NULL)
"""
KINDS = {"name": "text", "kg": "float", "day": "date", "seen": "timestamp", "sold": "boolean"}
COLUMNS = {name: {"type": kind, "nullable": True} for name, kind in KINDS.items()}
PRICE = {"type": "decimal", "scale": 2, "nullable": True}
TABLES = {
    "person": {"primary_key": "id", "columns": {"id": "integer"}},
    "item": {"columns": {"id": "integer", "price": PRICE, **COLUMNS}},
}
IDS = "SELECT id FROM item ORDER BY id"
ALL = "SELECT id, name, price, kg, day, seen, sold FROM item ORDER BY id"
HELD = f"DECLARE c CURSOR WITH HOLD FOR {IDS}"
VIEW = "CREATE TEMP VIEW v AS SELECT id, name FROM item WHERE id < 3"
READ = "SELECT * FROM v ORDER BY 1"
FAIL = "SELECT nope FROM item"
OPEN = [parse(IDS), bind(portal="p"), execute("p", 2), SYNC]
RUN = [bind(), describe("P"), execute(), SYNC]
MORE = [execute("p", 2), SYNC]
OPTIONS = [
    *("", "BINARY", "CSV HEADER", "(FORMAT binary)", '(FORMAT "binary")', "WITH (HEADER)"),
    *("(FORMAT csv, HEADER false)", "(DELIMITER '|', NULL 'none')", "(FORMAT csv, NULL 'none')"),
    "(FORMAT csv, DELIMITER E'\\t', FORCE_QUOTE *, HEADER 1, ENCODING 'UTF-8')",
    "(FORMAT csv, QUOTE '|', ESCAPE '\\', FORCE_QUOTE (id, day))",
    "WITH DELIMITER AS ';' NULL AS '-' CSV FORCE QUOTE id, kg",
    *("(FORMAT xml)", "(FORMAT csv, FORMAT csv)", "(QUOTE '|')", "(DELIMITER 'ab')", "(SPEED 1)"),
    *("(DELIMITER 'n')", "(FORMAT csv, DELIMITER '\"')", "(FORMAT binary, HEADER)", "(FORMAT csv"),
]
SCRIPTS = {
    "stray copy messages": [[message("c"), message("d", b"x"), message("f", b"x\0"), query(IDS)]],
    "a late syntax error": [f"BEGIN; {IDS}; SELECT id FROM item WHERE (", "COMMIT"],
    "a late word that is no statement": [f"{IDS}; SELEC 1"],
    "a late missing column": [f"{IDS}; {FAIL}; {IDS}"],
    "parse finds a syntax error": [[parse("SELECT (", "s"), SYNC], [bind(statement="s"), SYNC]],
    "parse finds a missing table": [[parse("SELECT 1 FROM nope WHERE 1 = $1"), SYNC]],
    "parse finds a missing column": [[parse(f"{FAIL} WHERE id = $1"), SYNC]],
    "parse fails a transaction": ["BEGIN", [parse(FAIL), SYNC], IDS, "COMMIT"],
    "parse checks the catalogue": [[parse("SELECT nope FROM pg_class"), SYNC]],
    "a portal ends with a rollback": ["BEGIN", OPEN, MORE, "ROLLBACK", MORE],
    "a portal ends with its savepoint": ["BEGIN; SAVEPOINT s", OPEN, "ROLLBACK TO s", MORE],
    "a portal outlives a later savepoint": ["BEGIN", OPEN, "SAVEPOINT s; ROLLBACK TO s", MORE],
    "a portal ends at sync": [OPEN, MORE],
    "a portal waits at its last row": [[parse(IDS), bind(), execute(most=6), execute(), SYNC]],
    "a held cursor ends with a rollback": [f"BEGIN; {HELD}; ROLLBACK", "FETCH c"],
    "a held cursor ends with a failure": [f"BEGIN; {HELD}", FAIL, "COMMIT", "FETCH c"],
    "a held cursor ends with its message": [f"{HELD}; {FAIL}", "FETCH c"],
    "a committed cursor stays": [HELD, "BEGIN; FETCH c; ROLLBACK", FAIL, "FETCH 2 c"],
    "a released savepoint's cursor": [
        f"BEGIN; SAVEPOINT a; SAVEPOINT b; {HELD}; RELEASE b; FETCH c; ROLLBACK TO a",
        "FETCH c",
    ],
    "the user stays": ["SET ROLE NONE; RESET ROLE; SET SESSION AUTHORIZATION DEFAULT"],
    "set_config": [
        "SELECT set_config('lock_timeout', '1s', false); BEGIN",
        [parse("SELECT pg_catalog.set_config('lock_timeout', '2s', true)"), *RUN],
        "SHOW lock_timeout; COMMIT; SHOW lock_timeout",
    ],
    "copy of a table": ['COPY public.item ("id", day) TO STDOUT'],
    "copy of one column": ["COPY (SELECT name FROM item ORDER BY id) TO STDOUT CSV"],
    "copy of nothing": ["COPY (SELECT id FROM item WHERE id < 0) TO STDOUT BINARY"],
    "copy in a portal": [
        [parse(f"COPY ({IDS}) TO STDOUT"), describe("S"), bind(), describe("P"), SYNC],
        [bind(), execute(most=1), SYNC],
    ],
    **{f"copy {options}": [f"COPY ({ALL}) TO STDOUT {options}"] for options in OPTIONS},
    "a view": [VIEW, READ, VIEW, "DROP VIEW v", READ, "DROP VIEW v"],
    "a view follows transactions": [
        *(f"BEGIN; {VIEW}; ROLLBACK", READ, f"{VIEW}; {FAIL}", READ, VIEW),
        *("BEGIN; SAVEPOINT s; DROP VIEW v; ROLLBACK TO s; COMMIT", READ, "DISCARD TEMP", READ),
    ],
    "a view of a view": [
        f"{VIEW}; CREATE TEMPORARY VIEW w (n) AS SELECT id FROM v",
        "CREATE OR REPLACE TEMP VIEW v AS SELECT id, name FROM item WHERE id > 4",
        "WITH item AS (SELECT n FROM w) SELECT * FROM item JOIN v ON n = id ORDER BY 1",
        *("DROP VIEW v", "DROP VIEW IF EXISTS v, u CASCADE", "SELECT * FROM w"),
    ],
    "a view hidden by WITH": [VIEW, f"WITH v AS (SELECT day FROM item WHERE id = 1) {READ}"],
    "views that cannot be": [
        "CREATE TEMP VIEW v AS SELECT id, id FROM item",
        f"CREATE TEMP VIEW v AS {FAIL}",
        VIEW,
        "CREATE OR REPLACE TEMP VIEW v AS SELECT name FROM item",
    ],
    "a statement outlives its view": [
        *(VIEW, [parse(READ, "s"), describe("S", "s"), SYNC]),
        "CREATE OR REPLACE TEMP VIEW v AS SELECT id, name FROM item WHERE id = 6",
        [bind(statement="s"), execute(), SYNC],
    ],
}


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    folder = tmp_path_factory.mktemp("items")
    policies = {"p": policy("person", {"person": "delete", "item": "public"})}
    with serving(configure(folder, store(folder, DATA, "parquet"), TABLES, policies)) as site:
        yield site


@pytest.fixture(scope="module")
def real(postgres):
    postgres.execute(url := postgres.new_database(), DATA)
    return urlsplit(url)


def essence(kind, body):
    """Without an error's words, and without the table that a column comes from."""
    if kind == "E":
        return wire.error([(kind, body)])["C"]
    if kind != "T":
        return body
    columns, rest = [], body[2:]
    while rest:
        name, _, rest = rest.partition(b"\0")
        columns.append((name, *struct.unpack_from("!6xI6xh", rest)))
        rest = rest[18:]
    return columns


def replies(client, script):
    steps = ([query(step)] if isinstance(step, str) else step for step in script)
    return [(k, essence(k, body)) for step in steps for k, body in client.send(*step) if k != "N"]


@pytest.mark.parametrize(
    ("name", "dialect"),
    [(name, "postgres") for name in SCRIPTS]
    + [(name, "duckdb") for name in SCRIPTS if "view" in name or "syntax" in name],
)
def test_the_replies_are_postgresqls(ours, real, name, dialect):
    with Wire(SimpleNamespace(port=real.port)) as theirs, Wire(ours) as client:
        theirs.send(wire.startup(user=real.username, database=real.path[1:]))
        expected = replies(theirs, SCRIPTS[name])
        client.login().send(query(f"SET dp4sql.dialect = {dialect}"))

        assert replies(client, SCRIPTS[name]) == expected
    assert expected[-1][0] == "Z"
