"""Every way of storing the data gives the same answers, or is refused."""

import os
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pytest

import dp4sql
from dp4sql import DataError
from dp4sql.engines.emit.scalars import quoted
from tests.engines.support import (
    FORMATS,
    HUGE,
    configure,
    everything_said,
    policy,
    public,
    store,
    write_csv,
)

every_format = pytest.mark.parametrize("format", FORMATS)
PAIR = {"columns": {"a": "integer", "b": {"type": "text", "nullable": True}}}
STORED = [
    # As stored, as declared, as read.
    ("(-128)::TINYINT", "integer", -128),
    ("255::UTINYINT", "integer", 255),
    ("4294967295::UINTEGER", "integer", 2**32 - 1),
    ("9223372036854775807::UBIGINT", "integer", 2**63 - 1),
    ("-5::HUGEINT", "integer", -5),
    ("5::UHUGEINT", "integer", 5),
    ("3::DOUBLE", "integer", 3),
    ("3::DECIMAL(4, 1)", "integer", 3),
    ("'12'", "integer", 12),
    ("0.5::DECIMAL(2, 2)", "decimal", Decimal("0.50")),
    ("-99.99::DECIMAL(4, 2)", "decimal", Decimal("-99.99")),
    ("1.005::DECIMAL(38, 20)", "decimal", Decimal("1.01")),
    ("0.1::DOUBLE", "decimal", Decimal("0.10")),
    ("18446744073709551615::UBIGINT", "decimal", Decimal("18446744073709551615.00")),
    ("0.1::FLOAT", "float", 0.1),
    ("'-0.0'::DOUBLE", "float", 0.0),
    ("5e-324::DOUBLE", "float", 5e-324),
    ("7", "float", 7.0),
    ("'nan'::DOUBLE", "float", None),
    ("'inf'::DOUBLE", "float", None),
    ("'b'::ENUM('b', 'a')", "text", "b"),
    ("''", "text", ""),
    ("' \"é\",' || chr(10)", "text", ' "é",\n'),
    ("'a' || chr(0) || 'b'", "text", "a\0b"),
    ("NULL::TEXT", "text", None),
    ("7", "text", "7"),
    ("true", "boolean", True),
    ("0", "boolean", False),
    ("DATE '0001-01-01'", "date", date.min),
    ("'9999-12-31'", "date", date.max),
    ("TIMESTAMP '2024-01-31 23:00'", "date", date(2024, 1, 31)),
    ("TIMESTAMPTZ '2024-01-31 23:00:00-05'", "date", date(2024, 2, 1)),
    ("TIMESTAMPTZ '2024-01-31 23:00:00-05'", "timestamp", datetime(2024, 2, 1, 4)),
    ("'2024-01-31T23:00:00+01:30'", "timestamp", datetime(2024, 1, 31, 21, 30)),
    ("'2024-01-31T23:00:00Z'", "timestamp", datetime(2024, 1, 31, 23)),
    ("TIMESTAMP_NS '2024-01-31 01:02:03.5'", "timestamp", datetime(2024, 1, 31, 1, 2, 3, 500_000)),
    ("TIMESTAMP_S '2024-01-31 01:02:03'", "timestamp", datetime(2024, 1, 31, 1, 2, 3)),
    ("DATE '2024-01-31'", "timestamp", datetime(2024, 1, 31)),
]
UNREADABLE = [
    ("18446744073709551615::UBIGINT", "integer"),
    ("1.5", "integer"),
    ("'1,000'", "integer"),
    ("'inf'::DOUBLE", "integer"),
    ("[1]", "integer"),
    ("1e30", "decimal"),
    ("'1,5,'", "float"),
    ("'maybe'", "boolean"),
    ("DATE 'infinity'", "date"),
    ("DATE '10000-01-01'", "date"),
    ("DATE '5877641-06-25'", "timestamp"),
    ("TIMESTAMP '-infinity'", "timestamp"),
    ("TIMESTAMPTZ 'infinity'", "timestamp"),
    ("'31-12-24'", "date"),
    ("'01/02/2003'", "date"),
    ("'2024-01-01 13:00:00 PM'", "timestamp"),
    ("'2024-01-01 10:00:00 EST'", "timestamp"),
    ("45292", "date"),
]
USES = {
    "integer": "x * x, -x, x % -1, x // 0, ROUND(x, -2)",
    "decimal": "x * x, -x, x % 0.01, CEIL(x), ROUND(x, -2), x + 1",
    "float": "x * x, 1 / x, CAST(x AS BIGINT)",
    "text": "x < 'a', UPPER(x), CAST(x AS DATE)",
    "boolean": "NOT x",
    "date": "x + 1, x - INTERVAL 1 DAY, DATE_TRUNC('week', x)",
    "timestamp": "x + INTERVAL 1 MONTH, EXTRACT(hour FROM x)",
}


def one_row(folder, format, cases) -> dp4sql.Database:
    items = ", ".join(f"{case[0]} AS c{n}" for n, case in enumerate(cases))
    columns = {
        f"c{n}": {"type": kind, "nullable": True, **({"scale": 2} if kind == "decimal" else {})}
        for n, (_, kind, *_) in enumerate(cases)
    }
    database = store(folder, f"CREATE TABLE t AS SELECT {items}", format)
    return public(folder, database, t={"columns": columns})


@every_format
def test_a_value_behaves_as_its_declared_type_however_it_is_stored(tmp_path, format):
    with one_row(tmp_path, format, STORED) as db:
        for n, (stored, kind, value) in enumerate(STORED):
            if value is None or value == "a\0b":
                assert db.query(f"SELECT c{n} FROM t").rows == [(value,)], stored
                continue
            uses = f"SELECT x, CAST(x AS TEXT), {USES[kind]} FROM "
            read = db.query(f"{uses} (SELECT c{n} AS x FROM t)").rows
            given = db.query(f"{uses} (SELECT ? AS x)", params=[value]).rows
            assert (read, type(read[0][0])) == (given, type(value)), stored


@every_format
def test_a_value_that_would_be_lost_or_misread_is_refused(tmp_path, format):
    with one_row(tmp_path, format, UNREADABLE) as db:
        for n in range(len(UNREADABLE)):
            with pytest.raises(DataError, match=r"breaks a declaration|ambiguous|two digits"):
                print(UNREADABLE[n], db.query(f"SELECT c{n} FROM t"))


@every_format
def test_odd_names_extra_columns_and_empty_tables(tmp_path, format):
    # DuckDB itself cannot keep a database under a name with a question mark.
    folder = tmp_path / ("it's [a] *%é=1 {x}" + "?" * (format != "duckdb"))
    (tmp_path / "plain").mkdir()
    script = """
        CREATE TABLE "Odd's [1]" AS SELECT 'hidden' AS extra, 'x' AS B, 1 AS "A""q";
        CREATE TABLE "Odd's 1" AS SELECT 2 AS "a""q", 'y' AS b;
        CREATE TABLE "ÉMPTY" (a INT, b TEXT)"""
    tables = {"odd's [1]": {"columns": {'a"q': "integer", "b": "text"}}, "émpty": PAIR}
    database = store(tmp_path / "plain", script, format).name
    (tmp_path / "plain").rename(folder)
    with public(folder, database, **tables) as db:
        assert db.query('''SELECT * FROM "odd's [1]"''').rows == [(1, "x")]
        assert db.query("SELECT COUNT(*), SUM(a), MAX(b) FROM émpty").rows == [(0, None, None)]
        with pytest.raises(dp4sql.QueryError):
            db.query('''SELECT extra FROM "odd's [1]"''')


@every_format
def test_links_are_followed_and_may_be_repointed(tmp_path, format):
    link = tmp_path / ("link" if format == "duckdb" else f"links/t.{format}")
    link.parent.mkdir(exist_ok=True)
    with public(tmp_path, link if format == "duckdb" else link.parent, t=PAIR) as db:
        for n in (1, 2):
            (tmp_path / str(n)).mkdir()
            data = store(tmp_path / str(n), f"CREATE TABLE t AS SELECT {n} a, 'x' b", format)
            link.unlink(missing_ok=True)
            link.symlink_to(data if format == "duckdb" else data / link.name)
            assert db.query("SELECT a FROM t").rows == [(n,)]


def test_a_write_ahead_log_beside_a_linked_file_is_a_new_version(tmp_path):
    data = store(tmp_path, "CREATE TABLE t AS SELECT 1 a, 'x' b")
    (tmp_path / "link").symlink_to(data)
    copy = tmp_path / "copy.duckdb"
    copy.write_bytes(data.read_bytes())
    with duckdb.connect(copy) as writer:
        writer.execute("INSERT INTO t VALUES (2, 'y')")
        log = (tmp_path / "copy.duckdb.wal").read_bytes()
    with public(tmp_path, "link", t=PAIR) as db:
        assert db.query("SELECT COUNT(*) FROM t").rows == [(1,)]
        (tmp_path / "data.duckdb.wal").write_bytes(log)
        assert db.query("SELECT COUNT(*) FROM t").rows == [(2,)]


def test_a_folder_of_parquet_files_is_read_whole_and_without_rounding(tmp_path):
    files = {"a": "1 AS x", "b": "1.5 AS x", "year=1/c": "2 AS x", "_temporary/d": "9 AS x"}
    for name, item in files.items():
        file = tmp_path / "data" / "t" / f"{name}.parquet"
        file.parent.mkdir(parents=True, exist_ok=True)
        duckdb.connect().execute(f"COPY (SELECT {item}) TO {quoted(str(file))}")
    with public(tmp_path, "data", t={"columns": {"x": "float"}}) as db:
        assert db.query("SELECT x FROM t").rows == [(1,), (1.5,), (2,)]


def test_a_view_is_computed_once_for_a_query_and_without_its_filters(tmp_path):
    script = """
        CREATE TABLE raw AS FROM (VALUES ('1'), ('2'), ('secret')) AS v(s);
        CREATE VIEW T AS SELECT s::INT AS a, random()::TEXT AS b, error(s) AS unlisted
        FROM raw WHERE s <> 'secret'"""
    with public(tmp_path, store(tmp_path, script), t=PAIR) as db:
        rows = db.query("SELECT x.a FROM t x JOIN t y USING (b) WHERE x.a > 0").rows
    assert rows == [(1,), (2,)]


@pytest.mark.parametrize("kind", ["TABLE", "VIEW"])
def test_a_collation_is_ignored_in_keys_joins_groups_and_order(tmp_path, kind):
    script = f"""
        CREATE TABLE p (name TEXT COLLATE NOCASE, team TEXT COLLATE NOCASE.NOACCENT);
        INSERT INTO p VALUES ('ann', 'RED'), ('ANN', 'red'), ('Bo', 'réd');
        CREATE TABLE v (name TEXT COLLATE NOCASE); INSERT INTO v VALUES ('ann'), ('ANN');
        CREATE {kind} person AS FROM p; CREATE {kind} visit AS FROM v"""
    key = {"columns": "name", "references": "person", "max_frequency": 1}
    team = {"type": "text", "values": ["red", "RED"]}
    tables = {
        "person": {"primary_key": "name", "columns": {"name": "text", "team": team}},
        "visit": {"foreign_keys": [key], "columns": {"name": "text"}},
    }
    policies = {"p": policy("person", {"person": "delete", "visit": "delete"})}
    answers = {
        "SELECT team, COUNT(*) FROM person GROUP BY team": [("RED", 1), ("red", 1)],
        "SELECT COUNT(*) FROM person JOIN visit USING (name)": [(2,)],
        "SELECT COUNT(DISTINCT team) FROM person": [(3,)],
        "SELECT COUNT(*) FROM person WHERE name = 'ann'": [(1,)],
        "SELECT COUNT(*) FROM person WHERE name LIKE 'a%'": [(1,)],
        "SELECT COUNT(*) FROM person WHERE name < 'a'": [(2,)],
        "SELECT COUNT(*) FROM person WHERE TRIM(team) IN ('red', 'x')": [(1,)],
        "SELECT COUNT(*) FROM (SELECT MIN(name) m FROM person GROUP BY team) WHERE m = 'ANN'": [
            (1,)
        ],
    }
    with dp4sql.connect(configure(tmp_path, store(tmp_path, script), tables, policies)) as db:
        assert {sql: db.query(sql, HUGE).rows for sql in answers} == answers


@pytest.mark.parametrize(
    "content",
    [b'\xef\xbb\xbf"a",b\r\n1,x\r\n2,\r\n', b"B, A\nx,1\n\n,2", b"a,c,c,b\n1,,,x\n2,,,\n"],
)
def test_csv_spellings(tmp_path, content):
    (tmp_path / "t.CSV").write_bytes(content)
    with public(tmp_path, ".", t=PAIR) as db:
        assert db.query("SELECT * FROM t").rows == [(1, "x"), (2, None)]


MISLEADING = {
    "short row": b"a,b\n1,secret\n2\n",
    "long row": b"a,b\n1,x\n2,secret,3\n",
    "every row long": b"a,b\n1,2,secret\n3,4,secret\n",
    "late short row": b"a,b\n" + b"1,x\n" * 30_000 + b"secret\n",
    "open quote": b'a,b\n1,"secret\n2,y\n',
    "repeated name": b"a,b,B\n1,secret,2\n",
    "no header": b"1,secret\n2,y\n",
    "no bytes": b"",
}


@pytest.mark.parametrize("fault", MISLEADING)
def test_a_csv_file_that_could_be_misread_is_refused(tmp_path, fault):
    (tmp_path / "t.csv").write_bytes(MISLEADING[fault])
    with public(tmp_path, ".", t=PAIR) as db, pytest.raises(DataError) as caught:
        db.query("SELECT b FROM t")
    assert "secret" not in everything_said(caught.value)


@pytest.mark.parametrize(
    ("files", "database", "message"),
    [
        (["notes.db"], "notes.db", "cannot read notes.db"),
        (["u.csv"], "u.csv", "holds only the table that is named after it"),
        (["t.parquet"], ".", "cannot read t"),
        (["t.csv", "t.parquet"], ".", "both t.csv and t.parquet"),
        ([], ".", "has no t.csv, "),
        ([], "absent", "cannot read the database"),
    ],
)
def test_what_is_no_database(tmp_path, files, database, message):
    for name in files:
        (tmp_path / name).write_text("a,b\n1,secret\n")
    with public(tmp_path, database, t=PAIR) as db:
        with pytest.raises(DataError, match=message) as caught:
            db.query("SELECT COUNT(*) FROM t")
        assert db.history() == []
    assert "secret" not in everything_said(caught.value)


def test_broken_links_block_only_their_own_tables(tmp_path):
    write_csv(tmp_path, "t", [["a", "b"], [1, "x"]])
    (tmp_path / "data" / "dangling.csv").symlink_to("absent")
    (tmp_path / "data" / "circular.parquet").symlink_to("circular.parquet")
    with public(tmp_path, "data", t=PAIR, dangling=PAIR, circular=PAIR) as db:
        assert db.query("SELECT a FROM t").rows == [(1,)]
        for table in ("dangling", "circular"):
            with pytest.raises(DataError, match="cannot read"):
                db.query(f"SELECT a FROM {table}")


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(tmp_path):
    write_csv(tmp_path, "t", [["a", "b"], [1, "x"]])
    before = (tmp_path / "data" / "t.csv").stat()
    with public(tmp_path, "data", t=PAIR) as db:
        assert db.query("SELECT a FROM t").rows == [(1,)]
        write_csv(tmp_path, "t", [["a", "b"], [2, "x"]])
        os.utime(tmp_path / "data" / "t.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
        assert db.query("SELECT a FROM t").rows == [(2,)]


def test_a_source_may_name_a_schema(tmp_path):
    script = """CREATE SCHEMA sales; CREATE TABLE sales.person AS SELECT 1 a, 'x' b;
        CREATE TABLE sales_person AS SELECT 2 a, 'y' b"""
    tables = {"t": {**PAIR, "source": "Sales.Person"}, "sales_person": PAIR}
    with public(tmp_path, store(tmp_path, script), **tables) as db:
        assert db.query("SELECT t.a, s.a FROM t, sales_person s").rows == [(1, 2)]
