import json
import shlex
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from dp4sql.config.loader import load_config
from dp4sql.curator.marks import MARK
from dp4sql.model.protection import Protection, Status
from tests.cli import shops

CONFIG = Path("dp4sql.yaml")
PEOPLE = "CREATE TABLE person (id INTEGER PRIMARY KEY, code INTEGER UNIQUE);"


@pytest.fixture(autouse=True)
def shop(tmp_path, monkeypatch):
    """Unlike the other commands, this one starts without a policy file."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def init(cli):
    def run(source, *entities, flags=()):
        code, _, err = cli("init", source, *(f"--entity={e}" for e in entities), *flags)
        assert code == 0, err
        return load_config(CONFIG).model

    return run


def stored(request, kind):
    if kind == "postgres":
        return shops.in_postgres(request.getfixturevalue("postgres"))
    return getattr(shops, f"in_{kind}")()


def public_tables(model):
    return {name for name in model.tables if Protection(model).status(name) is Status.PUBLIC}


def keys(model):
    return {(n, *k.columns, k.references) for n, t in model.tables.items() for k in t.foreign_keys}


def write_csv(**tables):
    Path("data").mkdir()
    for name, text in tables.items():
        Path("data", f"{name}.csv").write_text(text.replace(" ", "\n") + "\n")
    return "data"


@pytest.mark.parametrize("kind", ["sqlite", "duckdb", "csv", "postgres"])
def test_three_commands_give_an_answer_with_no_edit(cli, request, kind):
    code, out, err = cli("init", stored(request, kind), "--entity", "customer", "--from-data")
    assert code == 0, err
    assert "\n  Genre, Track\n" in out.partition("PUBLIC")[2]
    assert "\n  Employee: " in out.partition("DECIDE")[2]
    assert ("guesses" in out) == (kind == "csv")
    model = load_config(CONFIG).model
    assert public_tables(model) == {"Genre", "Track"}
    assert model.tables["Favourite"].primary_key == ("CustomerId", "TrackId")
    assert model.tables["Invoice"].foreign_keys[0].max_frequency == 10
    assert model.policies["Customer"].max_rows == {"InvoiceLine": 20}
    invoice, customer = model.tables["Invoice"].columns, model.tables["Customer"].columns
    assert invoice["Day"].range == (date(2023, 1, 1), date(2023, 12, 31))
    assert invoice["Total"].range == (0 if kind == "csv" else -5, 30)
    assert invoice["Country"].values == customer["Country"].values == ("NO", "Peru")
    if kind != "csv":
        assert customer["Tier"].values == ("basic", "it's top", "null")
        assert model.tables["InvoiceLine"].columns["Quantity"].range == (1, 12)
        assert "refers to its own table" in CONFIG.read_text()
    for private in ("Atlantis", "Family", "example.org", "26.37"):
        assert private not in CONFIG.read_text()
    for line in out.splitlines()[-2:]:
        assert cli(*shlex.split(line)[1:]).code == 0
    answer = json.loads(cli("query", shops.BY_GENRE, "--format", "json").out)
    assert [row[0] for row in answer["rows"]] == ["Jazz", "Rock"]


def test_check_warns_until_the_marks_are_gone(cli, init):
    init(shops.in_sqlite(), "Customer", flags=["--from-data"])
    text = CONFIG.read_text()
    marked = [str(n) for n, line in enumerate(text.splitlines(), 1) if MARK in line]
    assert f"await review on {len(marked)} lines: {', '.join(marked)}\n" in cli("check").out
    CONFIG.write_text(text.replace(MARK, ""))
    assert "await review" not in cli("check").out


def test_without_data_the_entity_is_counted_and_refusals_name_the_blank(cli, init):
    init(shops.in_sqlite(), "Customer")
    text = CONFIG.read_text()
    assert "UNREVIEWED" not in text
    assert "# range: [-5.00, ?]" in text
    assert cli("check").code == cli("query", "SELECT COUNT(*) FROM Customer").code == 0
    assert "is clipped at" in cli("query", "SELECT COUNT(*) FROM Invoice").err
    assert "max_frequency" in cli("query", "--no-clip", "SELECT COUNT(*) FROM Invoice").err
    assert "δ = 1e-7" in cli("query", "SELECT Country, COUNT(*) FROM Customer GROUP BY 1").err


def test_an_entity_that_owns_another(cli, init):
    model = init(shops.in_sqlite(), "Customer", "Employee", "CUSTOMER", flags=["--from-data"])
    assert list(model.policies) == ["Customer", "Employee"]
    assert public_tables(model) == {"Genre", "Track"}
    assert "Employee" not in model.policies["Customer"].labels
    # Two employees own all the customers, so no country is shared by many of them.
    assert model.tables["Customer"].columns["Country"].values is None
    assert cli("query", shops.BY_GENRE).code == 0


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        ("who INTEGER REFERENCES person (code)", "does not refer to a primary key"),
        ("who TEXT REFERENCES person", "its type differs"),
        ("who BLOB REFERENCES person", "its type (BLOB) is not supported"),
        ("person_id INTEGER", "the catalogue does not declare it"),
    ],
)
def test_a_key_that_is_left_out_makes_nothing_public(cli, init, column, reason):
    script = (
        f"{PEOPLE} CREATE TABLE visit (id INTEGER PRIMARY KEY, {column});"
        "CREATE TABLE dose (v INTEGER REFERENCES VISIT); CREATE VIEW copy AS SELECT * FROM person"
    )
    model = init(shops.in_sqlite(script), "person")
    assert reason in CONFIG.read_text()
    assert (public_tables(model), set(model.tables)) == (set(), {"person", "visit", "dose"})
    assert cli("query", "SELECT COUNT(*) FROM dose").code == 1


def test_a_cycle_keeps_the_key_that_leads_to_the_entity(init):
    script = (
        "CREATE TABLE a (id INTEGER PRIMARY KEY, z INTEGER REFERENCES z);"
        "CREATE TABLE z (id INTEGER PRIMARY KEY, latest INTEGER NOT NULL REFERENCES a)"
    )
    assert keys(init(shops.in_sqlite(script), "z")) == {("a", "z", "z")}
    assert "closes a cycle" in CONFIG.read_text()


def test_odd_names_survive_and_stay_inside_comments(cli):
    odd = ["a: b #c", 'q"\\', "null", "<<", "é 表", "[x], y"]
    columns = ", ".join('"{}" TEXT'.format(name.replace('"', '""')) for name in odd)
    script = f'CREATE TABLE "order" ({columns}, "x\nledger: y" TEXT, "p\u2028q" BLOB)'
    Path("conf").mkdir()
    out = cli("init", shops.in_sqlite(script), "--entity", "order", "-c", "conf/my shop.yaml").out
    config = load_config("conf/my shop.yaml")
    assert list(config.model.tables["order"].columns) == odd
    assert config.ledger.name == "my shop.ledger"
    assert [cli(*shlex.split(line)[1:]).code for line in out.splitlines()[-2:]] == [0, 0]


@pytest.mark.parametrize("kind", ["duckdb", "postgres"])
def test_schemas_enums_and_unsupported_types(cli, init, request, kind):
    script = """
        CREATE TYPE mood AS ENUM ('low', 'so, so'); CREATE SCHEMA "Old Sales";
        CREATE TABLE person (id INTEGER PRIMARY KEY, m mood, tags INTEGER[]);
        CREATE TABLE card (p INTEGER UNIQUE REFERENCES person (id));
        CREATE TABLE "Old Sales".person (id INTEGER); INSERT INTO "Old Sales".person VALUES (7)"""
    if kind == "duckdb":
        model = init(shops.in_duckdb(script), "person")
    else:
        model = init(shops.in_postgres(request.getfixturevalue(kind), script), "public.person")
    text = CONFIG.read_text()
    CONFIG.write_text(text.replace('# "Old Sales_person": ?', '"Old Sales_person": public'))
    assert cli("query", 'SELECT id FROM "Old Sales_person"').out.split()[-1] == "7"
    assert list(model.tables["person"].columns) == ["id", "m"]
    assert model.tables["person"].columns["m"].values == ("low", "so, so")
    assert model.tables["card"].foreign_keys[0].max_frequency == 1
    assert cli("query", "SELECT m, COUNT(*) FROM person GROUP BY m").code == 0


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            {"people": "id,age 1,5 2,5", "pets": "id,person_id 1,1 2,1"},
            {("pets", "person_id", "people")},
        ),
        (
            {"people": "uid,age 1,5 2,5", "room": "rid 7 8", "stay": "uid,rid 1,7 2,7"},
            {("stay", "uid", "people"), ("stay", "rid", "room")},
        ),
        (
            {"people": "p_peokey,p_age 1,5", "orders": "o_orderkey,o_peokey 1,1 2,1"},
            {("orders", "o_peokey", "people")},
        ),
        ({"people": "id 1 2", "pets": "id,person_id 1,1 2,9"}, set()),
        ({"people": "id 1", "pets": "", "meals": "id,pet_id 1,1"}, set()),
        ({"people": "uid 1 1", "pets": "id,uid 1,1"}, set()),
    ],
)
def test_keys_are_guessed_and_held_against_the_data(cli, init, tables, expected):
    model = init(write_csv(**tables), "people")
    assert keys(model) == expected
    assert public_tables(model) <= {"room"}
    assert cli("check").code == 0


def test_a_workbook(cli, init):
    book = openpyxl.Workbook()
    book.active.title = "Customers"
    for row in [("Customer ID", "Age"), (1, 30), (2, 41)]:
        book.active.append(row)
    orders = book.create_sheet("Orders")
    for row in [("Order ID", "Customer ID"), (1, 2), (2, 2)]:
        orders.append(row)
    book.save("shop.xlsx")
    assert len(keys(init("shop.xlsx", "customers", flags=["--from-data"]))) == 1
    assert cli("query", "SELECT COUNT(*) FROM orders").code == 0


def test_it_overwrites_nothing(cli):
    CONFIG.write_text("mine")
    code, _, err = cli("init", shops.in_sqlite(), "--entity", "Customer")
    assert (code, CONFIG.read_text()) == (1, "mine")
    assert "overwrites nothing" in err


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("shop.sqlite", "Did you mean `Customer`?"),
        ("nowhere", "nowhere is not a file"),
        ("user=u password=hunter2", "SOURCE is not a file"),
        ("${DP4SQL_UNSET}", "DP4SQL_UNSET is not set"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(cli, source, message):
    shops.in_sqlite()
    code, _, err = cli("init", source, "--entity", "Custmer")
    assert (code, CONFIG.exists()) == (1, False)
    assert message in err


@pytest.mark.parametrize("form", ["user", "query", "variable", "whole", "needed"])
def test_a_password_is_never_written_or_shown(cli, postgres, monkeypatch, form):
    bare = shops.in_postgres(postgres, PEOPLE)
    url, written = bare.replace("@", ":hunter2@"), bare
    if form == "query":
        url = f"{bare}?password=hunter2"
    elif form == "variable":
        monkeypatch.setenv("SHOP_PASSWORD", "hunter2")
        url = written = bare.replace("@", ":${SHOP_PASSWORD}@")
    elif form == "whole":
        monkeypatch.setenv("SHOP_URL", url)
        written = "${SHOP_URL}"
    elif form == "needed":
        # The test server trusts everyone.
        monkeypatch.setattr("dp4sql.curator.init.location.can_connect", lambda _: False)
        monkeypatch.setenv("DP4SQL_PASSWORD", "hunter2")
        written = bare.replace("@", ":${DP4SQL_PASSWORD}@")
    outcomes = [cli("init", url, "--entity", "person"), cli("check", "--html", "page.html")]
    assert [outcome.code for outcome in outcomes] == [0, 0]
    assert f'database: "{written}"' in CONFIG.read_text()
    assert "hunter2" not in f"{outcomes}{CONFIG.read_text()}"
    assert "127.0.0.1" not in Path("page.html").read_text()


def test_a_failed_connection_does_not_repeat_the_password(cli, postgres):
    url = postgres.url.replace("@", ":hunter2%zz@")
    code, _, err = cli("init", url, "--entity", "person")
    assert (code, "hunter2" in err, "cannot read the catalogue" in err) == (1, False, True)


PATHS = """
CREATE TABLE person (id INTEGER PRIMARY KEY);
CREATE TABLE post (id INTEGER PRIMARY KEY, person INTEGER NOT NULL REFERENCES person);
CREATE TABLE edit (id INTEGER PRIMARY KEY, person INT REFERENCES person, post INT REFERENCES post);
CREATE TABLE undo (edit INTEGER REFERENCES edit);
CREATE TABLE reply (person INTEGER REFERENCES person, post INTEGER REFERENCES post);
CREATE TABLE gift (id INT PRIMARY KEY, giver INT REFERENCES person, taker INT REFERENCES person);
CREATE TABLE thanks (gift INTEGER REFERENCES gift, person INTEGER REFERENCES person);
WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 199)
INSERT INTO person SELECT i FROM n;
INSERT INTO post SELECT id, id FROM person;
INSERT INTO edit SELECT id, MAX(id, 1), id FROM person;
INSERT INTO reply SELECT id, id / 2 FROM person;
"""


@pytest.mark.parametrize(
    ("flags", "agreeing"), [((), "edit, reply"), (["--from-data"], "edit")], ids=["bare", "data"]
)
def test_paths_are_taken_to_agree_unless_keys_or_rows_say_otherwise(cli, flags, agreeing):
    code, out, err = cli("init", shops.in_sqlite(PATHS), "--entity", "person", *flags)
    assert code == 0, err
    tables = load_config(CONFIG).model.tables
    assert ", ".join(name for name in sorted(tables) if tables[name].single_owner) == agreeing
    assert f"`single_owner`.\n  {agreeing}\n" in out
    assert "from edit to person disagree in 1 row" in cli("check").out
    assert cli("query", "SELECT COUNT(*) FROM undo").code == 0
