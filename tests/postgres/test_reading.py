"""Stored names and types."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from dp4sql import DataError
from dp4sql.algebra import nodes
from dp4sql.engines.snapshot import Survey
from tests.engines.support import public

CENTS = {"type": "decimal", "scale": 2}
UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
BAD, MISSING = "unreadable", "nulls"
TYPES = [
    ("smallint", "integer", {"-32768": -32768}),
    ("numeric", "integer", {"7.0": 7, "7.5": BAD, "1e30": BAD, "NaN": MISSING, "Infinity": BAD}),
    ("text", "integer", {" 12 ": 12, "x": BAD, "1e99999": BAD}),
    ("boolean", "integer", {"yes": 1}),
    ("positive", "integer", {"3": 3}),
    ("numeric(6, 1)", CENTS, {"1.5": Decimal("1.50"), "NaN": MISSING}),
    ("numeric", CENTS, {"1": Decimal("1.00"), "1e22": BAD, "1e100000": BAD, "-Infinity": BAD}),
    ("float8", CENTS, {"0.1": Decimal("0.10"), "1e300": BAD, "NaN": MISSING}),
    ("real", "float", {"0.1": 0.1, "NaN": MISSING, "Infinity": MISSING, "-0": 0.0}),
    ("numeric", "float", {"0.1": 0.1, "1e-999": 0.0, "1e999": BAD, "NaN": MISSING}),
    ("char(4)", "text", {"ab": "ab"}),
    ("mood", "text", {"Sad": "Sad"}),
    ("uuid", "text", {UUID.upper(): UUID}),
    ("integer", "boolean", {"1": True, "0": False, "2": BAD}),
    ("date", "date", {"2024-02-29": date(2024, 2, 29), "infinity": BAD, "0001-01-01 BC": BAD}),
    ("date", "timestamp", {"2024-02-29": datetime(2024, 2, 29), "5000000-01-01": BAD}),
    ("timestamptz", "timestamp", {"2024-01-01 01:00+02": datetime(2023, 12, 31, 23)}),
    ("timestamp", "date", {"2024-01-01 23:00": date(2024, 1, 1), "-infinity": BAD}),
    ("text", "timestamp", {"2024-01-01 01:00+02": datetime(2023, 12, 31, 23), "now": BAD}),
]


def rows_of(database, table, **options):
    with database.source({"t": table}, **options).snapshot() as snapshot:
        return snapshot.run(nodes.scan(database.model.tables["t"]))


@pytest.mark.parametrize(("stored", "declared", "cases"), TYPES)
def test_a_stored_type_is_read_as_the_declared_one(database, stored, declared, cases):
    values = ", ".join(f"('{text}')" for text in cases)
    database.execute(
        "CREATE TYPE mood AS ENUM ('Sad'); CREATE DOMAIN positive AS int CHECK (VALUE > 0);"
        f"CREATE TABLE t (x {stored}); INSERT INTO t VALUES {values}"
    )
    outcomes = list(cases.values())
    expected = [(None if value in (BAD, MISSING) else value,) for value in outcomes]
    with database.source({"t": {"columns": {"x": declared}}}).snapshot() as snapshot:
        table = database.model.tables["t"]
        before = snapshot.run(nodes.scan(table))
        survey = snapshot.survey(table, ["x"])["x"]
        after = snapshot.run(nodes.scan(table))

    assert repr(before) == repr(after) == repr(expected)
    assert survey == Survey(outcomes.count(BAD), outcomes.count(MISSING), 0, 0, 0)


def test_an_infinity_is_clamped_and_a_nan_is_not(database):
    database.execute("CREATE TABLE t (x float8); INSERT INTO t VALUES ('-Infinity'), ('NaN')")

    assert rows_of(database, {"columns": {"x": {"type": "float", "range": [1, 2]}}}) == [
        (1.0,),
        (None,),
    ]


def test_case_blind_text_is_compared_by_code_point(database, tmp_path):
    database.execute(
        "CREATE EXTENSION citext; CREATE TABLE t (x citext); INSERT INTO t VALUES ('a'), ('A')"
    )
    with public(tmp_path, database.url, t={"columns": {"x": "text"}}) as db:
        assert db.query("SELECT x, COUNT(*) FROM t GROUP BY x").rows == [("A", 1), ("a", 1)]


@pytest.mark.parametrize(
    ("source", "expected"),
    [(None, 1), ("T", 2), ('{}."T"', 2), ('"{} B.x".orders', 3), ("{}.MIXED", 4)],
)
def test_names_match_exactly_first_and_then_in_any_case(database, source, expected):
    other = f'"{database.name} B.x"'
    database.execute(
        f'CREATE SCHEMA {other}; CREATE TABLE t AS SELECT 1 AS x, 0 AS "X";'
        f'CREATE TABLE "T" AS SELECT 2 AS x; CREATE TABLE {other}."Orders" AS SELECT 3 AS "X";'
        'CREATE TABLE "Mixed" AS SELECT 4 AS x'
    )
    named = {"source": source.format(database.name)} if source else {}

    assert rows_of(database, {"columns": {"x": "integer"}, **named}) == [(expected,)]


@pytest.mark.parametrize(
    ("source", "column", "message"),
    [
        ("ab", "x", "AB and Ab could each be"),
        ('"ab"', "x", "has no table"),
        ("nowhere.Ab", "x", "has no table"),
        ("a.b.c", "x", "not a table's name"),
        ("Ab", "y", "has no column y"),
    ],
)
def test_a_name_that_finds_nothing_or_two(database, source, column, message):
    database.execute('CREATE TABLE "Ab" (x int); CREATE TABLE "AB" (x int)')

    with pytest.raises(DataError, match=message):
        rows_of(database, {"source": source, "columns": {column: "integer"}})


def test_a_grant_of_the_declared_columns_is_enough(database):
    database.execute("CREATE TABLE t AS SELECT 1 AS x, 2 AS y; CREATE TABLE u (x int)")
    url = database.reader("SELECT (x) ON t")

    assert rows_of(database, {"columns": {"x": "integer"}}, url=url) == [(1,)]
    with pytest.raises(DataError, match="cannot read t") as refusal:
        rows_of(database, {"source": "u", "columns": {"x": "integer"}}, url=url)
    assert "permission denied" in refusal.value.detail


def test_the_roles_own_settings_and_functions_change_nothing(database, tmp_path):
    database.execute(
        "CREATE TABLE t AS SELECT 0.1::float8 + 0.2 AS f, timestamptz '2024-01-02 00:00Z' AS at;"
        "CREATE FUNCTION abs(float8) RETURNS float8 RETURN 0"
    )
    settings = "DateStyle%3DGerman TimeZone%3DAsia/Tokyo extra_float_digits%3D-3"
    settings += f" standard_conforming_strings%3Doff search_path%3D{database.name},pg_catalog"
    url = database.url + "".join(f"%20-c{setting}" for setting in settings.split())
    with public(tmp_path, url, t={"columns": {"f": "float", "at": "timestamp"}}) as db:
        rows = db.query(r"""SELECT ABS(f), "at" || '\' FROM t""").rows

    assert rows == [(0.1 + 0.2, "2024-01-02 00:00:00\\")]
