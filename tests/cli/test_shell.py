"""The shell on a pipe, and its parts."""

import json

import pytest
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document

from dp4sql.cli.shell.completion import Completions
from dp4sql.cli.shell.prompt import label
from dp4sql.cli.shell.statements import split
from dp4sql.config.loader import parse_model
from tests.cli.support import SHOP, write_shop

COUNT = "SELECT COUNT(*) FROM purchase"


@pytest.fixture
def script(cli):
    return lambda text, *flags: cli("shell", *flags, stdin=text.encode())


def costs(cli):
    return [e["cost"]["customers"] for e in json.loads(cli("history", "--format", "json").out)]


@pytest.mark.parametrize(
    "hiding",
    [
        "'a;b'",
        "'it''s;\n\\q'",
        '"a;""b"',
        r"E'\';'",
        r"'\' || ';'",
        r"date'\' || ';'",
        "$$;$$",
        "$x$ $$; $x$",
        "/* ; /* ; */ ; */ 1",
        "-- it's;\n1",
        "$1 + a$b$",
    ],
)
def test_only_a_bare_semicolon_ends_a_statement(hiding):
    statement = f"SELECT {hiding}"
    assert split(statement) == ([], statement)
    assert split(f"{statement};;\n{statement} ; -- done") == ([statement] * 2, "")


@pytest.mark.parametrize(
    ("text", "finished", "rest"),
    [
        ("SELECT 1; SELECT 'a;", ["SELECT 1"], "SELECT 'a;"),
        ("/* open;\n", [], "/* open;\n"),
        ("-- note\n\\d item\n1;", ["\\d item", "1"], ""),
        ("SELECT\n\\d\n1;", ["\\d", "SELECT\n\n1"], ""),
        ("SELECT\n\\d", ["\\d"], "SELECT\n"),
        ("\\explain -- this\nSELECT 1;", ["EXPLAIN\nSELECT 1"], ""),
        ("SELECT 1\n\\explain\nSELECT 2", ["EXPLAIN SELECT 1"], "SELECT 2"),
    ],
)
def test_commands_and_unfinished_statements(text, finished, rest):
    assert split(text) == (finished, rest)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_script(cli, encoding):
    text = (
        f"-- é\n\\epsilon 0.25 -- cheap\n{COUNT}\n;\n\\explain;\nexplain {COUNT};\n"
        f"\\explain\n{COUNT};\n\\epsilon default\n{COUNT}"
    )
    code, out, _ = cli("shell", stdin=text.replace("\n", "\r\n").encode(encoding))
    assert (code, out.count("Measure COUNT(*)"), costs(cli)) == (0, 3, [0.25, 1])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("SELECT total FROM purchase;", "total"),
        ("\\epsilon 0,1", "epsilon must be a positive number"),
        ("\\set confidence 95", "confidence must lie between"),
        ("\\set clip maybe", "on, off, auto"),
        ("\\set withn 5", "Did you mean `within`?"),
        ("\\d custmer", "Did you mean `customer`?"),
        ("\\history 7", "no query 7"),
        ("\\history last", "not a query's number"),
        ("\\explain;", "no query to explain"),
        ("\\! ls", "no command \\!"),
    ],
)
def test_a_script_stops_at_a_refusal(script, cli, line, message):
    code, _, err = script(f"\\budget\n{line}\n{COUNT};")
    assert (code, costs(cli)) == (1, [])
    assert message in err
    assert err.endswith("The script stopped at line 2.\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"SELECT '" + b"x\n" * 30_000, "too long"),
        (b"-" * 2_000_000, "over"),
        (b"SEL\xe9", "UTF-8"),
    ],
    ids=["open quote", "one line", "latin-1"],
)
def test_unreadable_scripts(cli, text, message):
    code, _, err = cli("shell", stdin=text)
    assert code == 1
    assert message in err


def test_quitting_ends_a_script(script, cli):
    code, _, err = script(f"{COUNT}\n\\q\n;{COUNT};")
    assert (code, costs(cli)) == (0, [])
    assert "without a `;` was not run" in err


def test_epsilon_holds_again_after_within(script, cli):
    script(f"\\epsilon 0.01\n\\set within 10\n\\set within off\n{COUNT};")
    assert costs(cli) == [0.01]


def test_settings_reach_the_query(script, cli):
    settings = "\\set within 20\n\\set confidence 99%\n\\set reuse on\n\\set format json\n"
    first, second = map(
        json.loads, script(f"{settings}{COUNT};{COUNT};", "--epsilon", "2").out.splitlines()
    )
    assert (first["confidence"], first["reused"], second["reused"]) == (0.99, False, True)
    ((count,),), (((_, high),),) = first["rows"], first["intervals"]
    assert (high - count, second["rows"], len(costs(cli))) == (20, first["rows"], 1)


def test_lists_follow_the_format(script):
    lists = "\\d\n\\d customer\n\\set\n\\epsilon\n"
    _, out, said = script(lists, "--format", "json", "--epsilon", "2")
    tables, columns, settings, epsilon = map(json.loads, out.splitlines())
    assert {"table": "customer", "columns": 2, "public columns": 0, "size": "private"} in tables
    assert columns[1]["range or values"] == "north, south"
    assert {"setting": "format", "value": "json"} in settings
    assert epsilon == [{"setting": "epsilon", "value": "2"}]
    assert "Primary key: id" in said
    assert 'region,text,private,"north, south"' in script("\\d customer", "--format", "csv").out


def test_describing_needs_no_data(script, shop):
    write_shop(shop, item=None, customer=None, purchase=None)
    code, out, _ = script('\\d\n\\d PURCHASE;\n\\d "customer"\n\\d item')
    assert code == 0
    for part in (
        "item 4 4 public customer 2 0 private",
        "total decimal, scale 2 private 0.00 to 100.00",
        "Primary key: id Foreign key: customer references customer, at most 2 for each",
        "region text private north, south",
        "Referenced by: purchase.customer The number of rows is private.",
        "label text, nullable public",
    ):
        assert part in " ".join(out.split())


@pytest.mark.parametrize(
    ("text", "offers"),
    [
        ("\\e|", ["explain", "epsilon"]),
        ("\\d PU|", ["purchase"]),
        ("\\set c|", ["confidence", "clip"]),
        ("\\set clip o|", ["on", "off"]),
        ("\\explain SELECT * FROM it|", ["item"]),
        ("sel|", ["select"]),
        ("SELECT 1 FROM item JOIN c|", ["customer"]),
        ("SELECT 1 FROM item i, c|", ["customer"]),
        ("SELECT 1 FROM item WH|", ["WHERE"]),
        ("SELECT p.| FROM purchase AS p", ["id", "customer", "total"]),
        ("SELECT C.r|\nFROM item i, Customer c WHERE", ["region"]),
        ("SELECT item.p|", ["price"]),
        ("SELECT x.| FROM item", []),
        ("SELECT 1 FROM item thing WHERE t|", ["thing"]),
        ("SELECT 1 FROM purchase; SELECT to| FROM item", []),
        ("SELECT re|", ["region"]),
        ("SELECT fir| FROM item", ['"first sold"']),
        ('SELECT 1 FROM item i WHERE i."first s|', ['"first sold"']),
        ('SELECT "pri|" FROM item', []),
        ("SELECT st| FROM item Straße", ["straße", "stddev"]),
        ("SELECT 'a re|", []),
        ("SELECT -- re|", []),
    ],
)
def test_completion(text, offers):
    tables = parse_model(SHOP.replace("since", "first sold")).tables
    completer = Completions(tables, ["explain", "d", "epsilon"])
    document = Document(text.replace("|", ""), text.index("|"))
    assert [c.text for c in completer.get_completions(document, CompleteEvent())] == offers


def test_the_prompt_names_the_scarcest_of_many_budgets():
    budgets = {
        "a": {"total": 9, "remaining": 2 / 3},
        "b": {"total": 1, "remaining": 0.5, "unit": "rho"},
    }
    assert label(budgets) == "a ε 0.666666, b ρ 0.5 left"
    assert label(budgets | {"c" * 40: budgets["b"]}) == "a ε 0.666666 left, …"
    assert label({"a": budgets["b"] | {"delta_remaining": 9e-7}}) == "ρ 0.5 δ 9e-7 left"
