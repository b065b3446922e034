"""What `init` makes of awkward files. No cell may reach the draft or a message."""

import json
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dp4sql.config.loader import load_config
from dp4sql.curator.init.location import locate
from dp4sql.engines.files.discover import discover
from tests.files.test_discover import read_discovered
from tests.files.test_forms import put
from tests.files.test_workbooks import save

CONFIG, DATA = Path("dp4sql.yaml"), Path("data")


@pytest.fixture(autouse=True)
def shop(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put(DATA / "person.csv", b"id,age\n1,30\n2,40\n")


@pytest.fixture
def said(cli):
    def run(*flags):
        code, out, err = cli("init", "data", "--entity=person", *flags)
        assert code == 0, err
        return " ".join(f"{out}{err}{CONFIG.read_text()}".split())

    return run


def found(text, name="t.csv"):
    put(DATA / name, text.encode())
    return discover(DATA / name)[0]


@pytest.mark.parametrize(
    "text",
    [
        "1,Zelda Quux,34\n2,Bo Ek,51\n",
        "Zelda Quux,zq@example.com\nBo Ek,bo@example.com\n",
        "Zelda Quux,Oslo,Sales Manager\nBo Ek,Rome,Clerk\nAl Oz,Rome,Clerk\n",
        "Zelda Day,Kansas City\nBo Ek,Rome\n",
        "name,age\nzelda,thirty\nbo,3\nal,4\n",
        "zelda,oslo\nbo,rome\n",
        "zelda,refused\nbo,34\nal,51\n",
        "Zelda Quux,thirty\nBo Ek,34\nAl Oz,51\n",
        "Zelda Quux,NA,NA\nBo Ek,34,2\n",
        "zelda,user,email\nbo,user,email\nal,admin,phone\n",
        "Zelda Quux\nBo Ek\n",
        "Zelda Quux,Oslo\n",
        "zelda_user,home_page\nbo_ek,checkout\n",
        "Zelda 1N6\n10789\n10790\n",
        "Patients\n\nZelda;3,5;01.02.2024\nBo;4,5;02.02.2024\n",
        ",,weight,height\nZelda,Oslo,70,180\nBo,Rome,80,170\n",
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_row_of_data_is_never_taken_for_the_header(said, text, suffix):
    if suffix == "csv":
        put(DATA / "t.csv", text.encode())
    else:
        save(DATA / "t.xlsx", t=[line.split(",") for line in text.splitlines()])
    everything = said("--from-data")
    assert "zelda" not in everything.lower()
    assert "--header t=id,name,age" in everything


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("name,city\nZelda,Oslo\n", "name city"),
        ("First Name,Last Name,Hobby\nZelda,Quux,chess\n", "first_name last_name Hobby"),
        ("species,petals\niris,3\n", "species petals"),
        ("Tier;Gewicht;Größe\nHund;3,5;40\n", "Tier Gewicht grosse"),
        ("id,2023,2024,name\n1,5,6,Zelda\n", "id _2023 _2024 name"),
        ("Name,Zelda Quux\nid,weight\n1,70\n2,80\n", "id weight"),
        ("Report on Zelda,,\nMade,2024-01-31,\n\nid,a,b\n1,2,3\n", "id a b"),
        ("user_id,event_type\nzelda_q,page_view\n", "user_id event_type"),
        ("order_id,customer_id\n", "order_id customer_id"),
    ],
)
def test_a_header_is_found(text, names):
    assert [column.name for column in found(text).columns] == names.split()


def test_the_curator_names_the_columns_or_the_row(said, cli):
    put(DATA / "visit.csv", b"1;Zelda\n1;Bo\n")
    put(DATA / "pet.csv", b"Tier,Art\nRex,Hund\n")
    assert "Zelda" not in said("--header=visit=person_id,who", "--header", "pet=1")
    tables = load_config(CONFIG).model.tables
    assert list(tables["pet"].columns) == ["Tier", "Art"]
    assert tables["visit"].format.header == ("person_id", "who")
    assert tables["visit"].foreign_keys[0].references == "person"
    assert cli("check")[0] == 0
    CONFIG.unlink()
    for header, cause in (("nope=1", "names no table"), ("pet", "needs a table")):
        code, _, err = cli("init", "data", "--entity=person", f"--header={header}")
        assert (code, cause in err) == (1, True)


@pytest.mark.parametrize("units", [",kg,cm", "-,[kg],(cm)", "number,kg,"])
def test_a_units_row_is_skipped(tmp_path, units):
    assert "units" in found(f"Subject,Masse,Länge\n{units}\n1,70,180\n2,80,170\n").notes[0]
    assert read_discovered(tmp_path, tmp_path / "data/t.csv")["t"] == [(1, 70, 180), (2, 80, 170)]


@pytest.mark.parametrize(
    "rows",
    [
        [{"zelda": {"age": 3}, "bo": {"age": 4}}],
        [{"zelda@example.com": 3}, {"zelda@example.com": 4}],
        [{"id": 1, "zelda": 3}, {"id": 2, "bo": 4}, {"id": 3, "al": 4}],
        [{"id": 1, "likes": {"zelda": 3}}, {"id": 2, "likes": {"zelda": 4}}],
    ],
)
def test_json_keys_that_are_data_stay_out(said, rows):
    put(DATA / "t.jsonl", "\n".join(map(json.dumps, rows)).encode())
    everything = said("--from-data")
    assert "zelda" not in everything
    assert "could be data" in everything or "t.likes: it is nested" in everything


def test_the_curator_vouches_for_json_keys(said):
    put(DATA / "t.jsonl", b'{"Tier": "Rex"}')
    put(DATA / "u.jsonl", b'{"Zelda": 1}')
    assert "zelda" not in said("--header=t=1", "--header=u=id").lower()
    assert list(load_config(CONFIG).model.tables["t"].columns) == ["Tier"]


def test_files_named_after_values_are_the_parts_of_one_table(tmp_path):
    put(Path("log/2024-01-01.csv"), b"id\n1\n")
    put(Path("log/2024-01-02.csv"), b"id\n2\n")
    assert read_discovered(tmp_path, tmp_path / "log") == {"log": [(1,), (2,)]}


def test_a_sheet_without_a_name_of_its_own_takes_its_files():
    save(DATA / "sale.xlsx", Notes=[["Made by hand"]], Sheet1=[["id"], [1]])
    assert {t.name: t.source for t in discover(DATA)}["sale"] == "sale.xlsx#Sheet1"


def test_a_spark_token_is_not_written():
    location = locate("sc://127.0.0.1:15002/;use_ssl=true;token=hush", CONFIG)
    assert location.written == "sc://127.0.0.1:15002/;use_ssl=true;token=${DP4SQL_PASSWORD}"


def test_all_that_is_skipped_is_named(said):
    put(DATA / "notes.docx", b"x")
    put(DATA / "photos/zelda.png", b"x")
    put(DATA / "mail=zelda/0.csv", b"id\n1\n")
    put(DATA / "zelda@example.com.csv", b"id\n1\n")
    (DATA / "mixed").mkdir()
    duckdb.execute("COPY (SELECT 1 id, 2 age) TO 'data/mixed/a.parquet'")
    duckdb.execute("COPY (SELECT 1 id, 2 price) TO 'data/mixed/b.parquet'")
    put(DATA / "blob.csv", b"zelda,x\0\0\1\2\n")
    put(DATA / "raw/a.csv", b"id,age\n1,2\n")
    put(DATA / "raw/b.csv", b"id,city\n1,zelda\n")
    put(DATA / "log/0.csv", b"id\n1\n")
    put(DATA / "log/1.avro", b"x")
    duckdb.execute("COPY (SELECT 1 id, {'zelda': 1} AS more) TO 'data/deep.parquet'")
    duckdb.execute("""COPY (SELECT 1 "zelda", 2 "zq@example.com") TO 'data/odd.parquet'""")
    everything = said()
    assert "zelda" not in everything
    for name in ("notes.docx", "photos", "mail=…", "blob", "raw", "mixed", "deep.more", "odd"):
        assert f" {name}: " in everything
    assert "1.avro" in everything


def test_a_file_without_rows_keeps_its_keys(said, cli):
    put(DATA / "visit.csv", b"id,person_id,note\n")
    put(DATA / "remark.csv", b"person_id,note\n")
    pq.write_table(pa.table({"person_id": []}), DATA / "call.parquet")
    said("--from-data")
    assert load_config(CONFIG).model.tables["call"].foreign_keys[0].references == "person"
    visit = load_config(CONFIG).model.tables["visit"]
    assert load_config(CONFIG).model.tables["remark"].foreign_keys[0].references == "person"
    assert (visit.primary_key, visit.foreign_keys[0].references) == (("id",), "person")
    assert cli("check")[0] == 0


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        ("12E3 45E1 100", "text"),
        ("007 12", "text"),
        ("NO NO", "text"),
        ("NO NA ON", "text"),
        ("YES NO NA", "boolean"),
        ("1e3 2.5", "float"),
        ("5 NA", "integer"),
    ],
)
def test_codes_stay_text(tmp_path, cells, kind):
    table = found("id,code\n" + "".join(f"1,{cell}\n" for cell in cells.split()))
    assert table.columns[1].kind == kind
    if kind == "text":
        rows = read_discovered(tmp_path, tmp_path / "data/t.csv")["t"]
        assert sorted(code for _, code in rows) == sorted(cells.split())


@pytest.mark.parametrize("price", ["$77.50", '"77,50 €"', "EUR 77", "(£77)", "-R$ 77"])
def test_a_currency_sign_is_given_as_the_reason_for_text(said, price):
    put(DATA / "t.csv", f"id,price\n1,{price}\n2,5\n".encode())
    everything = said()
    assert "currency sign" in everything
    assert "77" not in everything
