"""The setting `dialect`, in each place where it can be given."""

import io
import json

import psycopg
import pytest

import dp4sql
from dp4sql.cli.main import main
from tests.release import shop
from tests.server.support import COUNT, serving

HALF = "SELECT 7 / 2"
BANDS = "SELECT age / 10, AVG(age), COUNT(*)::int FROM customer GROUP BY 1"


@pytest.fixture
def latest(tmp_path):
    path = shop.make(tmp_path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 2}))
    return path


def test_over_the_wire_version_1_starts_in_duckdb(server):
    assert server.ask(HALF) == [(3.5,)]
    assert server.ask(HALF, options="-c dp4sql.dialect=postgres") == [(3,)]


def test_over_the_wire_version_2_starts_in_postgres(latest):
    with serving(latest) as site, site.connect() as connection:
        seen = []
        for change in ("SET dp4sql.dialect = DuckDB", "RESET dp4sql.dialect"):
            connection.execute(change)
            seen += [connection.execute(sql).fetchone()[0] for sql in ("SHOW dp4sql.dialect", HALF)]
        with pytest.raises(psycopg.errors.InvalidParameterValue, match="duckdb or postgres"):
            connection.execute("SET dp4sql.dialect = mysql")

    assert seen == ["duckdb", 3.5, "postgres", 3]


def test_intervals_have_the_types_of_their_columns(latest):
    with serving(latest) as site, site.connect(options="-c dp4sql.intervals=on") as connection:
        cursor = connection.execute(BANDS, binary=True)
        types, rows = [column.type_display for column in cursor.description], cursor.fetchall()

    assert types == ["int8", *["numeric"] * 3, *["int4"] * 3]
    assert [row[0] for row in rows] == list(range(11))
    assert all(low <= count <= high for *_, count, low, high in rows)


def test_in_python_it_is_duckdb_unless_given(latest):
    with dp4sql.connect(latest) as db:
        assert db.query(HALF).rows == [(3.5,)]
        assert db.query(HALF, dialect="postgres").rows == [(3,)]
        assert db.explain(COUNT, dialect="postgres").to_dict()["columns"] == ["count"]
        with pytest.raises(dp4sql.QueryError, match="no dialect 'mysql'"):
            db.query(HALF, dialect="mysql")


def test_an_answer_is_reused_only_in_its_own_dialect(latest):
    with dp4sql.connect(latest) as db:
        dialects = (None, "postgres", "duckdb", "postgres")
        reused = [db.query(COUNT, dialect=dialect, reuse=True).reused for dialect in dialects]

    assert reused == [False, False, True, True]


def test_a_float_as_text_lists_each_group_once(latest):
    with dp4sql.connect(latest) as db:
        sql = "SELECT FLOOR(age / 50) || 's', COUNT(*) FROM customer GROUP BY 1"

        assert [row[0] for row in db.query(sql, dialect="postgres").rows] == ["0s", "1s", "2s"]


def test_on_the_command_line_and_in_the_shell(latest, capsys, monkeypatch):
    flags = ["-c", str(latest), "--format", "csv"]
    main(["query", HALF, "--dialect", "postgres", *flags])
    script = f"{HALF};\n\\set dialect postgres\n{HALF};\n"
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(script.encode())))
    )
    main(["shell", *flags])

    lines = capsys.readouterr().out.splitlines()
    assert [line for line in lines if line.startswith("3")] == ["3", "3.5", "3"]
