"""Each way to save a text file gives the clean file's rows, or names the setting it needs."""

import csv
import random
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import pytest

import dp4sql
from dp4sql import DataError
from dp4sql.curator.check import examine
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.files import delimited
from dp4sql.model.schema import Format
from tests.engines.support import everything_said
from tests.files.support import COLUMNS, ROWS, as_csv, read, write_config

CLEAN = as_csv()
HEADER, BODY = CLEAN.split("\n", 1)


def numbers(decimal: str, thousands: str) -> dict:
    marks = str.maketrans({".": decimal, ",": thousands})
    return dict.fromkeys((int, float, Decimal), lambda value: f"{value:,}".translate(marks))


def dates(day: str, clock: str = "%H:%M") -> dict:
    return {date: lambda v: v.strftime(day), datetime: lambda v: v.strftime(f"{day} {clock}")}


FORMS = {
    "clean": CLEAN,
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16 LE": f"\ufeff{CLEAN}".encode("utf-16-le"),
    "UTF-16 BE": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "CRLF": as_csv(lineterminator="\r\n"),
    "CR": as_csv(lineterminator="\r"),
    "mixed line ends": f"{HEADER}\r\n{BODY}",
    "semicolons": as_csv(delimiter=";"),
    "tabs": as_csv(delimiter="\t"),
    "bars": as_csv(delimiter="|"),
    "sep line": "sep=^\n" + as_csv(delimiter="^"),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "decimal commas": as_csv(spell=numbers(",", ""), delimiter=";"),
    "quoted decimal commas": as_csv(spell=numbers(",", "")),
    "thousands commas": as_csv(spell=numbers(".", ",")),
    "thousands points": as_csv(spell=numbers(",", "."), delimiter=";"),
    "thousands spaces": as_csv(spell=numbers(",", "\u202f"), delimiter=";"),
    "thousands apostrophes": as_csv(spell=numbers(".", "'")),
    "negatives in brackets": CLEAN.replace("-20.25", "(20.25)"),
    "integers as floats": as_csv(spell={int: float}),
    "day first": as_csv(spell=dates("%d.%m.%Y")),
    "month first": as_csv(spell=dates("%m/%d/%Y", "%I:%M:%S %p")),
    "month names": as_csv(spell=dates("%B %d, %Y")),
    "short month names": as_csv(spell=dates("%d-%b-%Y")),
    "compact dates": as_csv(spell=dates("%Y%m%d", "%H:%MZ")),
    "yes and no": as_csv(spell={bool: lambda value: "Yes" if value else "NO"}),
    "null markers": as_csv(spell={type(None): lambda _: "#N/A"}),
    "titles": f"Sales, by day\nExported;today\n\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,,,\n  \n"),
    "padding": as_csv(delimiter="|").replace("|", " | "),
    "header spelling": as_csv([f" {name.replace('_', ' ').title()}" for name in COLUMNS]),
    "repeated header": f"{CLEAN}{HEADER}\n",
    "trailing delimiters": HEADER + "\n" + BODY.replace("\n", ",\n"),
}
NEEDS_A_SETTING = {
    # The type, the cells, the cause, the setting, the first value with it.
    "1.234": ("float", "1.234\n2.345", "ambiguous", {"decimal": ","}, 1234),
    "1,234": ("float", "1,234\n2,345", "ambiguous", {"thousands": "."}, 1.234),
    "1.000": ("integer", "1.000\n7", "ambiguous", {"thousands": "."}, 1000),
    "01/02": ("date", "01/02/2024", "ambiguous", {"date": "month-first"}, date(2024, 1, 2)),
    "short year": ("date", "31/01/24", "two digits", {"date": "%d/%m/%y"}, date(2024, 1, 31)),
    "NULL": ("text", "NULL", "may stand for NULL", {"nulls": ["NULL"]}, None),
    "NA": ("text", "NA", "may stand for NULL", {"nulls": []}, "NA"),
    "total": ("integer", "5\nTotal", "like a total", {"footer_rows": 1}, 5),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_rows(tmp_path, form):
    content = FORMS[form]
    (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    assert read(tmp_path) == ROWS


@pytest.mark.parametrize("case", NEEDS_A_SETTING)
def test_what_is_ambiguous_is_refused_until_a_setting_settles_it(tmp_path, case):
    kind, cells, cause, format, value = NEEDS_A_SETTING[case]
    (tmp_path / "t.tsv").write_text("x\ty\n" + "".join(f"{c}\t1\n" for c in cells.split()))
    columns = {"x": {"type": kind, "nullable": True}, "y": "integer"}
    with pytest.raises(DataError, match=rf"(?s){cause}.*format:"):
        read(tmp_path, columns)
    assert (value, 1) in read(tmp_path, columns, format=format)


@pytest.mark.parametrize(
    ("kind", "delimiter", "shared", "others"),
    [
        ("float", ";", "1.234", ["1.5", "1,5", "1.234,5", "1,234.5", "7"]),
        ("float", ",", "1.234", ["1.5", '"1,5"', '"1.234,5"', "7"]),
        ("integer", ";", "2,000", ["1,500", "1.500", "3,0", "3.0"]),
        ("date", ";", "01/02/2024", ["13/02/2024", "02/13/2024", "2024-02-13"]),
        ("text", ";", "é", ["e", "\udce9"]),
        ("text", ";", " x ", ['5" disk', '"y"']),
    ],
)
def test_one_row_cannot_change_how_another_is_read(tmp_path, kind, delimiter, shared, others):
    readings = set()
    for other in others:
        text = f"id{delimiter}x\n1{delimiter}{shared}\n2{delimiter}{other}\n"
        (tmp_path / "t.csv").write_bytes(text.encode(errors="surrogateescape"))
        try:
            readings.add(read(tmp_path, {"id": "integer", "x": kind})[0])
        except DataError:
            continue
    assert len(readings) == 1


@pytest.mark.parametrize(
    ("content", "cause", "private"),
    [
        (b"id;x\n1;77,5\n2;77.5\n", "spelt in two ways", "row 2"),
        (b"id;x\n" + b"1;2\n" * 75 + b"1;2;3\n", "more or fewer cells", "Row 77"),
        (b"id;x\n" + b"1;2\n" * 75 + b'1;"2\n', "quoted cell", "line 77"),
        (b"id;x\n" + "é;2\n".encode() * 75 + b"\xe9;2\n", "not valid UTF-8", "Line 77"),
        (b"1;2\n" * 76 + b"id;x\n1;2\n", "look like data", "row 77"),
    ],
)
def test_only_the_curator_sees_row_numbers(tmp_path, content, cause, private):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(DataError, match=cause) as caught:
        read(tmp_path, {"id": "text", "x": "float"})
    assert "77" not in everything_said(caught.value)
    assert any(private in finding.remedy for finding in examine(tmp_path / "dp4sql.yaml").findings)


def test_another_code_page_must_be_named(tmp_path):
    (tmp_path / "t.txt").write_bytes("x\nЖизнь\n".encode("cp1251"))
    with pytest.raises(DataError, match="encoding: "):
        read(tmp_path, {"x": "text"})
    assert read(tmp_path, {"x": "text"}, format={"encoding": "cp1251"}) == [("Жизнь",)]


def test_empty_text_in_a_file_that_quotes_everything_needs_a_setting(tmp_path):
    (tmp_path / "t.csv").write_text('"id","x"\n"1",""\n')
    columns = {"id": "integer", "x": {"type": "text", "nullable": True}}
    with pytest.raises(DataError, match="may stand for NULL"):
        read(tmp_path, columns)
    assert read(tmp_path, columns, format={"nulls": [""]}) == [(1, None)]


def test_a_table_adds_to_the_top_level_format_and_names_its_file(tmp_path):
    (tmp_path / "2024 export.dat").write_text("x:y\nnotes\nx:y\n1.234:-\n")
    table = {
        "source": "2024 export.dat",
        "format": {"header_row": 3, "delimiter": ":"},
        "columns": {"x": "float", "y": {"type": "integer", "nullable": True}},
    }
    top = {"decimal": ",", "delimiter": ";", "nulls": ["-"]}
    with dp4sql.connect(write_config(tmp_path, {"t": table}, format=top)) as db:
        assert db.query("SELECT * FROM t").rows == [(1234, None)]


def test_an_ambiguous_column_blocks_only_its_own_queries(tmp_path):
    (tmp_path / "t.csv").write_text("id,x\n1,01/02/2024\n")
    table = {"columns": {"id": "integer", "x": "date"}}
    with dp4sql.connect(write_config(tmp_path, {"t": table}, "t.csv")) as db:
        with pytest.raises(DataError, match="ambiguous"):
            db.query("SELECT x FROM t")
        assert db.query("SELECT id FROM t").rows == [(1,)]


def test_the_fast_reader_and_the_slow_one_agree(tmp_path, monkeypatch):
    """Otherwise one odd row, by choosing the reader, would change the others."""
    choices = random.Random(0)
    cells = ["", "x", "a b", '""', '"a,b"', '" x"', '"a\nb"', '"a\r\nb"', '"a""b"', "\\", "#", "x,"]
    file = tmp_path / "t.csv"

    def loaded(session, names):
        try:
            delimited.load_delimited(session, file, Format(), names, file.name)
        except DataError:
            return None
        return session.fetch("FROM cells")

    with closing(Session([file])) as session:
        for _ in range(60):
            names = "abc"[: choices.randint(1, 3)]
            lines = [names, *([choices.choice(cells) for _ in names] for _ in range(3))]
            end = choices.choice(["\n", "\r\n", "\r", "\n\n", "\r\r\n"])
            text = end.join(map(",".join, lines)) + choices.choice(["", end, "\n"])
            file.write_bytes(text.encode())
            fast = loaded(session, names)
            with monkeypatch.context() as patch:
                patch.setattr(delimited, "_is_regular", lambda *_: False)
                assert loaded(session, names) == fast, repr(text)
