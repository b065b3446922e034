import re
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dp4sql.config.loader import load_config, parse_model
from dp4sql.errors import ConfigError
from dp4sql.model.policy import Label, LabelKind
from dp4sql.model.schema import ForeignKey, Format

ROOT = Path(__file__).parents[2]
CAMPUS = (ROOT / "tests/cases/campus.yaml").read_text("utf-8")
POLICY = "policies:\n  p: {entity: t, epsilon: 0.1, budget: 1e1, labels: {t: delete}}\n"
SMALL = "tables:\n  t: {columns: {c: {type: text, values: [Zoë]}}}\n" + POLICY


def column(declaration):
    model = parse_model(f"tables:\n  t:\n    columns:\n      c: {declaration}\n{POLICY}")
    return model.tables["t"].columns["c"]


@pytest.fixture
def load(tmp_path):
    def load(contents):
        path = tmp_path / "shop.yaml"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return load_config(path)

    return load


@pytest.mark.parametrize("name", ["campus", "university", "tpch"])
def test_shared_cases_load_with_any_subset_of_their_policies(name):
    head, tail = (ROOT / f"tests/cases/{name}.yaml").read_text("utf-8").split("\npolicies:\n")
    policies = re.split(r"^(?=  \w)", tail, flags=re.MULTILINE)[1:]
    assert len(policies) >= 3
    for size in range(1, len(policies) + 1):
        for subset in combinations(policies, size):
            model = parse_model(f"{head}\npolicies:\n{''.join(subset)}")
            assert list(model.policies) == [policy.split(":")[0].strip() for policy in subset]


def test_the_examples_in_the_manual_load():
    manual = (ROOT / "docs/policies.md").read_text("utf-8")
    first, *more_policies = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)
    assert len(parse_model(first + "".join(more_policies)).policies) == 1 + len(more_policies)


@pytest.mark.parametrize(
    ("declaration", "values"),
    [
        (
            "type: text, values: [NO, 007, 1.10, true, 'null', '']",
            ["NO", "007", "1.10", "true", "null", ""],
        ),
        ("type: text, values: [!!str null, 2024-01-01, '“a”']", ["null", "2024-01-01", "“a”"]),
        ("type: integer, values: [010, -3, 1_000, 1e6, 0x1F, '4']", [10, -3, 1000, 10**6, 31, 4]),
        ("type: integer, values: [-9223372036854775808]", [-(2**63)]),
        ("type: decimal, scale: 2, values: [0.10, 3, -0]", map(Decimal, ["0.10", "3.00", "0.00"])),
        ("type: decimal, values: [.5]", [Decimal("0.500000")]),
        (f"type: decimal, scale: 0, values: [{'9' * 24}]", [Decimal("9" * 24)]),
        ("type: float, values: [1, 0.1, -0.0, 1e-3]", [1.0, 0.1, 0.0, 0.001]),
        ("type: boolean, values: [true, FALSE]", [True, False]),
        ("type: date, values: [2024-02-29]", [date(2024, 2, 29)]),
        ("type: timestamp, values: [2024-01-02]", [datetime(2024, 1, 2)]),
        (
            "type: timestamp, values: [2024-01-02 03:04:05.5, 2024-01-02T03:04]",
            [datetime(2024, 1, 2, 3, 4, 5, 500_000), datetime(2024, 1, 2, 3, 4)],
        ),
    ],
)
def test_values_take_the_declared_type(declaration, values):
    assert repr(column(f"{{{declaration}}}").values) == repr(tuple(values))


def test_a_bare_type_declares_nothing_else():
    c = column("decimal")
    assert (c.scale, c.range, c.values, c.nullable, c.max_frequency) == (6, None, None, False, None)


def test_privacy_parameters_are_exact():
    policy = parse_model(SMALL).policies["p"]
    assert (policy.epsilon, policy.budget) == (Fraction(1, 10), Fraction(10))


def test_references_take_the_declared_spelling():
    model = parse_model("""
tables:
  Taking:
    primary_key: [UID, sid]
    foreign_keys: [{columns: UID, references: STUDENT}]
    columns: {Uid: integer, Sid: integer}
  Student: {primary_key: ID, columns: {Id: integer, Name: text}}
policies:
  p:
    entity: student
    epsilon: 1
    budget: 1
    labels: {student: {replace: all}, taking: {replace: [uid]}}
    max_rows: {TAKING: 4}
""")
    assert model.tables["Taking"].primary_key == ("Uid", "Sid")
    assert model.tables["Taking"].foreign_keys == (ForeignKey(("Uid",), "Student", None),)
    policy = model.policies["p"]
    assert (policy.entity, policy.max_rows) == ("Student", {"Taking": 4})
    assert policy.labels == {
        "Student": Label(LabelKind.REPLACE, frozenset({"Name"})),
        "Taking": Label(LabelKind.REPLACE, frozenset({"Uid"})),
    }


def test_anchors_and_merges():
    model = parse_model("""
tables:
  t: {columns: {a: &score {type: integer, range: [1, 5]}, b: *score}}
policies:
  p: &p {entity: t, epsilon: 1, budget: 2, labels: {t: delete}}
  q: {budget: 3, <<: *p}
""")
    assert model.tables["t"].columns["b"].range == (1, 5)
    assert (model.policies["q"].epsilon, model.policies["q"].budget) == (1, 3)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_encodings_and_line_ends(load, encoding, mark, newline):
    text = f"{mark}database: data\n{SMALL}".replace("\n", newline)
    c = load(text.encode(encoding)).model.tables["t"].columns["c"]
    assert (c.values, c.line) == (("Zoë",), 3)


def test_paths_are_relative_to_the_file(load, tmp_path):
    config = load(f"database: data\n{SMALL}")
    assert (config.database, config.ledger) == (str(tmp_path / "data"), tmp_path / "shop.ledger")
    assert load(f"database: d\nledger: state/l.db\n{SMALL}").ledger == tmp_path / "state/l.db"


def test_the_database_and_the_timeout_are_optional(load):
    assert (load(SMALL).database, load(SMALL).timeout) == ("", None)
    assert load(f"timeout: 30\n{SMALL}").timeout == 30


def test_a_table_has_a_source_and_inherits_the_format(load):
    own = "t: {source: sales.T, format: {delimiter: tab, nulls: [NULL, '']}, "
    text = "format: {delimiter: ';', encoding: Latin1}\n" + SMALL.replace("t: {", own, 1)
    table = load(text).model.tables["t"]
    assert table.source == "sales.T"
    assert table.format == Format(encoding="iso8859-1", delimiter="\t", nulls=("NULL", ""))


def test_a_link_to_the_file_leads_to_the_same_ledger(load, tmp_path):
    config = load(f"database: data\n{SMALL}")
    (tmp_path / "link.yaml").symlink_to(config.path)
    assert load_config(tmp_path / "link.yaml").ledger == config.ledger


def test_variables_are_expanded_once_and_kept_out_of_sight(load, monkeypatch):
    monkeypatch.setenv("PASSWORD", "se${cret}")
    config = load(f"database: postgresql://me:${{PASSWORD}}@db/shop\n{SMALL}")
    assert config.database == "postgresql://me:se${cret}@db/shop"
    assert "cret" not in repr(config)


def chain(length):
    table = "  t%d: {primary_key: i, columns: {i: text}, foreign_keys: [%s]}\n"
    keys = [f"{{columns: i, references: t{n + 1}}}" for n in range(length)] + [""]
    return "tables:\n" + "".join(table % item for item in enumerate(keys)) + POLICY


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        pytest.param(b"", "not a policy file", id="empty"),
        pytest.param("id,name\n1,Ann\n", "not a policy file", id="csv"),
        pytest.param(SMALL.encode("cp1252"), r":2: .* not valid UTF-8", id="cp1252"),
        pytest.param(SMALL.encode("utf-16")[:-1], "not valid UTF-16", id="cut UTF-16"),
        pytest.param("a: 1\nb: \x07\n", r":2: .* U\+0007", id="control character"),
        pytest.param(f"```yaml\n{SMALL}```\n", "Markdown fence", id="fence"),
        pytest.param(f"version:\xa01\n{SMALL}", "no-break space", id="no-break space"),
        pytest.param(b"#" * 3_000_000, "larger than", id="huge"),
        pytest.param("[" * 100_000, "levels deep", id="deep"),
        pytest.param("version: " + "9" * 5000, "too long for a number", id="long number"),
        pytest.param("".join(f"k{n}: 1\n" for n in range(500)), "Stopped after", id="many"),
        pytest.param(chain(101), "chain of more than", id="long chain"),
    ],
)
def test_unusable_files(load, contents, message):
    with pytest.raises(ConfigError, match=message):
        load(contents)


@pytest.mark.parametrize("name", ["missing.yaml", "."])
def test_unreadable_paths(tmp_path, name):
    with pytest.raises(ConfigError, match="cannot read the policy file"):
        load_config(tmp_path / name)


TOKENS = re.split(r"(\w+)", CAMPUS)
SLIPS = [
    "",
    "[]",
    "{}",
    "~",
    "all",
    "student",
    "uid",
    "-1",
    "*a",
    "&a ",
    "!x ",
    "? ",
    "\n",
    "'",
    "- ",
]


@settings(max_examples=100, deadline=None, database=None)
@given(st.dictionaries(st.integers(0, len(TOKENS) - 1), st.sampled_from(SLIPS), max_size=4))
def test_a_damaged_file_loads_or_gives_lines_and_remedies(slips):
    try:
        model = parse_model("".join(slips.get(at, token) for at, token in enumerate(TOKENS)))
    except ConfigError as error:
        assert re.fullmatch(r"(dp4sql\.yaml:\d+: .+\n  \S.+\n?)+", str(error))
    else:
        assert model.policies
        assert all(p.entity in p.labels and p.epsilon > 0 for p in model.policies.values())
