"""The unedited draft gives away no private row."""

import hashlib
import json
import re
import shlex
from pathlib import Path

import pytest

from dp4sql.config.loader import load_config
from tests.cli import schemas
from tests.cli.schemas import PRIVATE, as_files, as_sqlite, numbered

CONFIG = Path("dp4sql.yaml")
BOTH = pytest.mark.parametrize("flags", [(), ("--from-data",)], ids=["bare", "data"])
BY_COUNTRY = (
    "SELECT c.name, COUNT(*) FROM member JOIN home USING (home_id) JOIN town USING (town_id) "
    "JOIN country c USING (country_id) GROUP BY 1 ORDER BY 1"
)


@pytest.fixture(autouse=True)
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def init(cli):
    """Returns what `init` said, on one line."""

    def run(source, entity, *flags):
        code, out, err = cli("init", source, "--entity", entity, *flags)
        assert code == 0, err
        assert PRIVATE not in (out + err + CONFIG.read_text(encoding="utf-8")).lower()
        return " ".join(out.split())

    return run


@pytest.fixture
def readable(cli):
    """The tables whose rows come back."""
    return lambda: {t for t in model().tables if cli("query", f"SELECT * FROM {t}").code == 0}


@pytest.fixture
def rows(cli):
    def ask(sql, epsilon=1):
        code, out, err = cli("query", sql, "--format", "json", "--epsilon", str(epsilon))
        assert code == 0, err
        return json.loads(out)["rows"]

    return ask


def model():
    return load_config(CONFIG).model


def keys():
    tables = model().tables.items()
    return {(n, *key.columns, key.references) for n, t in tables for key in t.foreign_keys}


def entity_key():
    (policy,) = model().policies.values()
    return {table: [part.text for part in parts] for table, parts in policy.key.items()}


@BOTH
def test_keys_are_found_by_values_but_not_by_chance(init, readable, cli, flags):
    said = init(as_files(schemas.bakery()), "stg_clients", *flags)
    assert keys() == {
        ("stg_baskets", "user_id", "stg_clients"),
        ("stg_charges", "basket_id", "stg_baskets"),
    }
    assert "jar_id to stg_clients is left out: its values fit" in CONFIG.read_text()
    assert readable() == set()
    assert "stg_old_sales: its name suggests people's records" in said
    assert cli("check").code == 0


@pytest.mark.parametrize(("stored", "flags"), [(as_sqlite, ()), (as_files, ("--from-data",))])
def test_a_home_is_owned_and_staff_get_no_label(init, readable, rows, cli, stored, flags):
    said = init(stored(schemas.library()), "member", *flags)
    assert readable() == {"country", "town", "branch", "genre", "volume", "volume_genre", "copy"}
    assert [key.references for key in model().tables["member"].owns] == ["home"]
    assert CONFIG.read_text().count("holds only the rows that member owns") == 2
    assert "desk.pw" in said
    assert "pw" not in model().tables["desk"].columns
    assert "770" not in CONFIG.read_text()
    assert cli("query", "SELECT COUNT(*) FROM desk").code == 1
    assert cli("check").code == 0
    answer = rows(BY_COUNTRY, epsilon=4)
    assert [name for name, _ in answer] == ["Chile", "Ghana", "Nepal"]
    assert all(abs(members - 20) < 8 for _, members in answer)
    assert [row[0] for row in rows("SELECT desk_id, COUNT(*) FROM loan GROUP BY 1", 6)] == [1, 2]


@pytest.mark.parametrize("shared_homes", [1, 35])
def test_a_table_that_is_nearly_one_to_one_gets_no_label(init, readable, shared_homes):
    assert "home: few of its rows" in init(as_sqlite(schemas.library(shared_homes)), "member")
    assert not model().tables["member"].owns
    assert "home" not in readable()


def test_values_tell_where_names_do_not(init, readable):
    said = init(as_files(schemas.practice()), "kranke", "--from-data")
    assert ("termine", "wer", "kranke") in keys()
    assert readable() == {"raum"}
    assert "arzt: the values of name look like people's names" in said
    assert "akte: few of its rows are shared" in said
    assert "lieferer: the values of wohin look like e-mail addresses" in said


@pytest.mark.parametrize(
    ("name", "columns", "row", "is_public"),
    [
        ("plan", "name", ["Gold Plus"], True),
        ("kiosk", "floor", [2], True),
        ("kiosk", "name, phone", ["east", 5], False),
        ("kiosk", "name, owner_id", ["east", 900], False),
        ("kiosk", "name", ["Priya"], False),
        ("kiosk", "reach", ["+44 20 7946 0000"], False),
        ("kiosk", "site", ["12 Mill Lane"], False),
        ("kiosk", "name, api_key", ["east", "x"], False),
        ("kiosk", "began, fare", ["2024-01-01", 3], False),
        ("agent", "level", [2], False),
        ("household", "rooms", [2], False),
    ],
)
def test_what_makes_a_shared_table_a_mere_list(init, readable, name, columns, row, is_public):
    tables = {
        "person": (f"id, {name}_id", numbered(30, lambda n: [1 + n % 2])),
        name: (f"id, {columns}", numbered(2, lambda _: row)),
    }
    init(as_files(tables), "person")
    assert readable() == ({name} if is_public else set())


def test_a_few_orphans_do_not_hide_a_key(init, rows):
    tables = {"person": ("id", numbered(60, lambda _: [])), "pet": ("id, person_id", [])}
    tables["pet"][1].extend(numbered(61, lambda n: [n]))
    init(as_files(tables), "person", "--from-data")
    assert keys() == {("pet", "person_id", "person")}
    assert abs(rows("SELECT COUNT(*) FROM pet", 5)[0][0] - 60) < 10


def test_secrets_are_left_out_and_named(init):
    secrets = {
        "PasswordHash": "x",
        "ssn": 123456789,
        "reset_token": "x",
        "a": "$2b$12$" + "abcdefghij" * 5,
        "b": hashlib.sha256(b"").hexdigest(),
        "c": "4111 1111 1111 1111",
        "d": 4111111111111111,
        "e": "078-05-1120",
        "f": "GB82 WEST 1234 5698 7654 32",
        "g": "aB3dE9fGh1JkL0mNp7QrS5tU",
    }
    harmless = {
        "input_tokens": 12,
        "token_type": "bearer",
        "password_changed_at": "2024-01-01",
        "order_id": hashlib.sha256(b"").hexdigest(),
        "barcode": 4111111111111112,
        "campaign": "Summer_Sale_2024_Europe",
        "shipping": "air",
    }
    cells = secrets | harmless
    said = init(as_files({"t": (", ".join(cells), [list(cells.values())] * 6)}), "t", "--from-data")
    assert list(model().tables["t"].columns) == list(harmless)
    assert re.findall(r"t\.(\w+): its", said) == list(secrets)


def test_a_secret_that_links_rows_to_their_owner_stays(init, readable):
    ids = [f"078-05-{1000 + n}" for n in range(9)]
    people = ("ssn TEXT PRIMARY KEY", [[key] for key in ids])
    logins = ("token TEXT PRIMARY KEY, ssn TEXT REFERENCES person", [[key, key] for key in ids])
    init(as_sqlite({"person": people, "login": logins}), "person", "--from-data")
    assert keys() == {("login", "ssn", "person")}
    assert list(model().tables["login"].columns) == ["ssn"]
    assert ("078" in CONFIG.read_text(), readable()) == (False, set())


@BOTH
def test_one_busy_user_shows_neither_in_the_draft_nor_in_the_answer(init, rows, cli, flags):
    source = f"{as_files(schemas.events())}/events.csv"
    init(source, "events.user_id", *flags)
    without = CONFIG.read_text()
    CONFIG.unlink()
    with Path(source).open("a") as file:
        file.write(f"301,{PRIVATE},86400\n" * 2500 + "301,home,86400\n" * 2500)
    said = init(source, "events.user_id", *flags)
    assert CONFIG.read_text() == without
    assert "WARNING" not in said
    assert cli("check").code == 0
    answer = dict(rows("SELECT page, COUNT(*) FROM events GROUP BY 1", epsilon=3))
    assert answer.keys() == {"home", "search"}
    assert abs(answer["home"] - 900) < 600


@pytest.mark.parametrize("entity", ["events", "events.event_id"])
def test_a_policy_on_rows_is_warned_of_with_its_remedy(init, cli, entity):
    columns, table = schemas.events()["events"]
    table = [(n, *row) for n, row in enumerate(table)]
    source = as_files({"events": (f"event_id, {columns}", table)})
    assert "--entity events.user_id" in init(source, entity)
    assert "WARNING: events.user_id repeats" in CONFIG.read_text()
    assert "`entity: {events: [user_id]}`" in cli("check").out
    lines = CONFIG.read_text().splitlines()
    mended = ("    entity: {events: [user_id]}" if "    entity:" in s[:11] else s for s in lines)
    CONFIG.write_text("\n".join(mended))
    code, out, _ = cli("check")
    assert (code, "repeats" in out) == (0, False)


@pytest.mark.parametrize("column", ["ssn", "visitor_hash", "kunde_id"])
def test_a_repeated_id_is_noticed_under_other_names(init, column):
    ids = [hashlib.sha256(bytes([n % 30])).hexdigest() for n in range(60)]
    source = as_files({"stays": (f"{column}, doctor", [(key, "Zqa Berg") for key in ids])})
    assert f"--entity stays.{column}" in init(source, "stays", "--from-data")


def test_the_remedy_is_the_table_of_people_if_there_is_one(init, cli):
    source = as_sqlite(schemas.library())
    assert "draft again with --entity member " in init(source, "loan")
    CONFIG.unlink()
    assert "WARNING" not in init(source, "loan", "--entity", "member")


def test_without_an_entity_it_suggests_one(cli):
    source = f"{as_files(schemas.events())}/events.csv"
    code, _, err = cli("init", source)
    assert (code, CONFIG.exists()) == (2, False)
    assert shlex.split(err.splitlines()[-1]) == ["--entity", "events.user_id"]


@BOTH
def test_a_key_is_found_in_other_tables(init, readable, rows, cli, flags):
    tables = schemas.events() | {
        "sale": ("id, buyer, units", numbered(200, lambda n: [n + 50, 1 + n % 3])),
        "refund": ("id, sale_id, UserID", numbered(100, lambda n: [n, n + 50])),
        "parcel": ("id, sale_id", numbered(100, lambda n: [n])),
        "survey": ("user_id, score", [(f"u{n}", n) for n in range(9)]),
        "author": ("author_id, born", numbered(250, lambda n: [1700 + n])),
        "credit": ("id, author_id", numbered(250, lambda n: [n])),
        "gift": ("id, donor_id", numbered(30, lambda n: [n])),
        "rota": ("id, clerk_id", numbered(30, lambda n: [n])),
    }
    said = init(as_files(tables), "EVENTS.User_Id", "--entity", "refund.UserID", *flags)
    assert entity_key() == {
        "events": ["user_id"],
        "refund": ["UserID"],
        "sale": ["buyer"],
    }
    assert "survey: it holds the entity's key in another type" in said
    assert readable() == set()
    assert cli("check").code == 0
    for table in ("refund", "parcel"):
        assert abs(rows(f"SELECT COUNT(*) FROM {table}", 4)[0][0] - 100) < 50


def test_a_key_of_several_columns(init, cli):
    pairs = numbered(40, lambda n: [n % 7, n % 3])
    tables = {
        "mark": ("id, pupil, tutor", pairs),
        "remark": ("id, tutor, pupil", pairs),
        "resit": ("pupil, tutor, term_id", []),
        "fee": ("id, pupil, due", pairs),
    }
    assert "fee: it holds a part" in init(as_files(tables), "mark.pupil,tutor", "--from-data")
    assert entity_key() == {table: ["pupil", "tutor"] for table in ("mark", "remark", "resit")}
    assert cli("check").code == 0


@pytest.mark.parametrize(
    ("entity", "message"),
    [
        ("events.userid", "Did you mean `user_id`?"),
        ("event.user_id", "Did you mean `events`?"),
        ("user_id", "write --entity events.user_id"),
        ("events.", "has no column"),
        ("events.user_id,", "has no column"),
    ],
)
def test_a_mistaken_entity_is_named(cli, entity, message):
    code, _, err = cli("init", as_files(schemas.events()), "--entity", entity)
    assert (code, CONFIG.exists()) == (1, False)
    assert message in err
