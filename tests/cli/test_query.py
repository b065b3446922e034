import csv
import io
import json
from datetime import date, datetime
from decimal import Decimal

import pytest

import dp4sql
from dp4sql.cli.inputs import read_params
from tests.cli.support import SHOP, write_shop

COUNT = "SELECT COUNT(*) AS n FROM customer"


def test_the_answer_goes_to_stdout_and_the_rest_to_stderr(cli):
    code, out, err = cli("query", COUNT)
    assert code == 0
    assert len(out.splitlines()) == 3
    assert out.endswith(" ± 3\n")
    assert err.startswith("note: ")
    assert "± is a 95% interval.\n" in err
    assert err.endswith("Cost: customers ε = 1 (2 left).\n")


def test_an_answer_without_rows_has_no_legend(cli):
    err = cli("query", "SELECT COUNT(*) FROM customer HAVING COUNT(*) > 1000000").err
    assert "Cost: customers ε = 1" in err
    assert "interval" not in err


def test_a_refusal_points_at_its_place_and_costs_nothing(cli):
    code, out, err = cli("query", "SELECT SUM(c.id) FROM customer c", "--no-clip")
    assert (code, out) == (1, "")
    reason, excerpt, carets, _remedy = err.splitlines()[-4:]
    assert reason.startswith("error: cannot bound")
    assert excerpt == "  SELECT SUM(c.id) FROM customer c"
    assert set(carets) == {" ", "^"}
    assert json.loads(cli("budget", "--format", "json").out)["customers"]["spent"] == 0


def test_the_budget_runs_out(cli):
    assert [cli("query", COUNT, "--epsilon", "1.5").code for _ in range(3)] == [0, 0, 1]
    assert cli("budget").out.splitlines()[-1].split() == ["customers", "3", "3", "0", "0"]
    assert cli("budget", "--format", "csv").out.endswith("customers,3.0,3.0,0.0,0\n")


def test_json_keeps_every_digit_of_a_decimal(cli):
    out = cli("query", "SELECT price, since, label FROM item WHERE id = 2", "--format", "json").out
    answer = json.loads(out, parse_float=Decimal)
    assert answer["columns"] == ["price", "since", "label"]
    assert answer["rows"] == [[Decimal("1234567890123456789.01"), "2024-02-01", "\x1b[31mred"]]
    assert answer["intervals"] == [[None, None, None]]
    assert answer["cost"] == {"customers": 0}


def test_csv_keeps_text_as_text(cli):
    sql = 'SELECT label AS "@label", price FROM item WHERE id <> 2 ORDER BY id'
    assert cli("query", sql, "--format", "csv").out == (
        '\'@label,price\n\'=1+1,-2.50\n"",0.00\n,0.00\n"thé, ""vert""\nbio",0.00\n'
    )


@pytest.mark.parametrize("text", ["=A1", "+1", "-1", "@x", " =A1", "\t1", "\r1"])
def test_csv_guards_each_start_of_a_formula(cli, text):
    out = cli("query", "SELECT ? AS x", f"--param='{text}'", "--format", "csv").out
    assert list(csv.reader(io.StringIO(out, newline=""))) == [["x"], [f"'{text}"]]


@pytest.mark.parametrize("format", ["table", "csv", "json"])
def test_control_characters_are_spelt_out(cli, format):
    outcomes = [
        cli("query", 'SELECT label AS "\x1b\x9b" FROM item', "--format", format),
        cli("query", 'SELECT "\x1b\x9b" FROM item', "--format", format),
        cli("explain", "SELECT id FROM item WHERE label = '\x1b\x9b'", "--format", format),
        cli("history", "--format", format),
    ]
    assert [outcome.code for outcome in outcomes] == [0, 1, 0, 0]
    assert {"\x1b", "\x9b"}.isdisjoint("".join(o.out + o.err for o in outcomes))


def test_intervals_become_columns(cli):
    sql = "SELECT region, COUNT(*) AS n FROM customer GROUP BY region"
    rows = list(csv.DictReader(io.StringIO(cli("query", sql, "--format=csv", "--intervals").out)))
    assert list(rows[0]) == ["region", "n", "n_low", "n_high"]
    assert [int(row["n_high"]) - int(row["n"]) for row in rows] == [3, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_standard_input_in_each_encoding(cli, encoding):
    sql = "-- thé\r\nSELECT 'é' AS x\r\n".encode(encoding)
    assert cli("query", "-", "--format", "csv", stdin=sql).out == "x\né\n"


@pytest.mark.parametrize(
    ("data", "reason"),
    [(b"SELECT '\xe9'", "neither UTF-8"), (b" " * 10**6, "too long"), (b"", "empty")],
    ids=["cp1252", "long", "empty"],
)
def test_unusable_standard_input_is_refused(cli, data, reason):
    code, _, err = cli("query", "-", stdin=data)
    assert code == 1
    assert reason in err


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-12", -12),
        ("1.50", Decimal("1.50")),
        ("TRUE", True),
        ("null", None),
        ("2024-01-31", date(2024, 1, 31)),
        ("2024-01-31 12:00:30.5", datetime(2024, 1, 31, 12, 0, 30, 500_000)),
        ("'12'", "12"),
        ("'a=b'", "a=b"),
        *((text, text) for text in ("007", "1e5", "nan", "", "'", "O'Hara", "1=1", "١٢")),
    ],
)
def test_spelling_decides_a_parameters_type(text, value):
    assert repr(read_params([text])) == repr([value])
    assert repr(read_params([f"x={text}"])) == repr({"x": value})


def test_parameters_reach_the_query(cli):
    sql = "SELECT id FROM item WHERE since > $day AND price < $most ORDER BY id"
    out = cli("query", sql, "--param", "day=2024-02-02", "--param", "most=0.5", "--format=csv").out
    assert out == "id\n4\n5\n"


def test_explain_mirrors_the_library(cli):
    with dp4sql.connect() as db:
        plan = db.explain(COUNT, epsilon=0.5)
    arguments = ("explain", COUNT, "--epsilon", "0.5")
    assert cli(*arguments).out == f"{plan}\n"
    assert json.loads(cli(*arguments, "--format", "json").out) == plan.to_dict()
    assert "COUNT(*),customers,1,2.0," in cli(*arguments, "--format", "csv").out


def test_history_shows_an_answer_again_for_free(cli):
    assert cli("history").out == ""
    first = cli("query", "SELECT SUM(total) FROM purchase", "--format", "json").out
    cli("query", "SELECT ?", "--param", "7")
    assert cli("history", "1", "--format", "json").out == first
    listed = cli("history").out.splitlines()
    assert listed[2].endswith("customers ε = 1  SELECT SUM(total) FROM purchase")
    assert listed[3].endswith("SELECT ? with [7]")
    assert [e["id"] for e in json.loads(cli("history", "--limit=1", "--format=json").out)] == [2]
    assert json.loads(cli("budget", "--format", "json").out)["customers"]["spent"] == 1
    assert cli("history", "3").code == 1


def test_only_verbose_shows_what_is_wrong_with_the_data(cli, shop):
    write_shop(shop, purchase="id,customer,total\n" + "".join(f"{n},1,1\n" for n in range(77)))
    sql = "SELECT COUNT(*) FROM purchase"
    cli("budget")
    quiet, verbose = cli("query", sql), cli("query", sql, "--verbose")
    assert quiet.code == verbose.code == 1
    assert "77" not in quiet.err
    assert "77" in verbose.err


def test_accuracy_flags(cli):
    flags = "SELECT COUNT(*) FROM purchase", "--within", "30", "--confidence", "0.9"
    price = json.loads(cli("explain", *flags, "--format", "json").out)["cost"]["customers"]
    first, again = (cli("query", *flags, "--reuse") for _ in range(2))
    assert "± 30" in first.out
    assert "± is a 90% interval" in first.err
    assert (again.out, again.err.splitlines()[-1]) == (first.out, "Nothing was charged.")
    assert json.loads(cli("budget", "--format", "json").out)["customers"]["spent"] == price


def test_clipping_is_on_request_and_noted(cli):
    sql = "SELECT SUM(total) FROM purchase"
    assert "clipped" in cli("query", sql, "--clip").err
    assert "clipped" not in cli("query", sql, "--no-clip").err


def test_the_remainder_is_a_note_and_no_row(cli, tmp_path):
    customers = "id,region\n1,east\n3,south\n"
    write_shop(tmp_path, SHOP.replace("budget: 3", "budget: 1e9"), customer=customers)
    sql = "SELECT region, COUNT(*) FROM customer GROUP BY 1"
    asked = "query", sql, "--remainder", "--epsilon", "1000"
    assert "in no group of customer.region: COUNT(*) = 1 ± 0" in cli(*asked).err
    answer = json.loads(cli(*asked, "--format", "json").out)
    assert answer["rows"] == [["north", 0], ["south", 1]]
    assert answer["remainders"][0]["values"] == [1]


def test_nonnegative_counts(cli):
    sql = "SELECT i.id, COUNT(*) FROM item i, customer c WHERE c.id < 0 GROUP BY i.id"
    flags = "--nonnegative", "--epsilon", "0.01", "--format", "json"
    rows = [row for _ in range(4) for row in json.loads(cli("query", sql, *flags).out)["rows"]]
    assert min(count for _, count in rows) == 0


@pytest.mark.parametrize(
    "flags", ["--within 0", "--confidence 95", "--within 5 --epsilon 1", "--epsilon nan"]
)
def test_a_bad_option_is_a_usage_error(cli, flags):
    code, _, err = cli("query", "SELECT 1", *flags.split())
    assert code == 2
    assert flags.split()[0] in err
