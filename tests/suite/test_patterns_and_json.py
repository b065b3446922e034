"""Regular expressions and fields of JSON mean one thing on every engine, and never raise."""

import json
import re
from itertools import product
from random import Random

import pytest

from dp4sql.algebra import documents
from dp4sql.algebra.automata import automaton
from tests.engines.support import policy
from tests.suite.support import connect

TABLES = {
    "person": {"primary_key": "id", "columns": {"id": "integer"}},
    **{
        name: {"columns": {"id": "integer", "s": {"type": "text", "nullable": True}}}
        for name in ("word", "doc")
    },
}
LABELS = {"person": "delete", "word": "public", "doc": "public"}
TEXT = json.dumps({"tables": TABLES, "policies": {"p": policy("person", LABELS)}})
WORDS = ["".join(letters) for n in range(4) for letters in product("aB1\n😀", repeat=n)]
WORDS += ["a-b", "]", "\\", "é", "É", "${x}", "'", None]
ATOMS = ["a", "B", "b", ".", "😀", "[^a]", "[]a-c-]", r"\d", r"\W", r"[\s\\]", r"\$", "é", "'"]
WHOLE = r"""{"a": {"b c": ["x\u00e9\"\ud83d\ude00", 12, true, null]}, "V.S": "é", "n": -1.5e3}"""
NOT_JSON = ["", "a", "{", '{"V.S": "é"', '{"V.S": é}', '{"V.S" "é"}', '{"V.S": "é", "n": 01}', None]
ODD = [r'{"V.S": "\u0000"}', r'{"V.S": "\ud800"}', '{"a": 1, "a": 2}', '{"a": 1e999999}', "[V]"]
ODD += ["[" * 20_000 + "]" * 20_000, '"' + r"\"" * 20_000, '{"a": NaN,}', "{} x"]


def mangled(random):
    at = random.randrange(len(WHOLE))
    put = random.choice([*'"\\{}[],:0-.eu \t\nSV', ""])
    return WHOLE[:at] + put + WHOLE[at + random.randrange(3) :]


def random_pattern(random, depth=2):
    def piece():
        if random.random() < 0.1:
            return random.choice("^$") if depth == 2 else ""
        is_group = depth and random.random() < 0.3
        atom = f"({random_pattern(random, depth - 1)})" if is_group else random.choice(ATOMS)
        return atom + random.choice(["", "", "", "?", "*", "+?", "{2}", "{0,2}", "{1,}"])

    lengths = [random.randint(1, 3) for _ in range(random.choice((1, 1, 2)))]
    return "|".join("".join(piece() for _ in range(length)) for length in lengths)


def search(pattern, word, flags=0):
    in_python = re.sub(r"(?<!\\)\$", r"\\Z", pattern)
    return None if word is None else bool(re.search(in_python, word, re.ASCII | flags))


DOCS = [WHOLE, *NOT_JSON, *ODD, *(mangled(Random(seed)) for seed in range(1500))]


@pytest.fixture(scope="module")
def db(backend, tmp_path_factory):
    rows = {"person": [(1,)], "word": list(enumerate(WORDS)), "doc": list(enumerate(DOCS))}
    with connect(backend, tmp_path_factory.mktemp("patterns"), TEXT, rows) as connected:
        yield connected


def test_the_table_matches_what_python_does():
    for pattern in (random_pattern(Random(seed)) for seed in range(200)):
        found = [automaton(pattern).matches(word) for word in WORDS[:-1]]

        assert found == [search(pattern, word, re.DOTALL) for word in WORDS[:-1]], pattern


def test_an_engine_matches_what_python_does(db):
    patterns = ["", "$^", *(random_pattern(Random(seed)) for seed in range(40))]
    sql = f"SELECT {', '.join(['s ~ ?'] * len(patterns))} FROM word ORDER BY id"
    columns = zip(*db.query(sql, params=patterns).rows, strict=True)

    for pattern, found in zip(patterns, columns, strict=True):
        assert list(found) == [search(pattern, word) for word in WORDS], pattern


def test_a_pattern_on_which_backtracking_would_never_end_is_answered(db):
    sql = r"""SELECT COUNT(*) FROM doc WHERE s ~ '^(\[+)+(\[|\])*x' OR s ~ '^("|\\|\\")*$'"""

    assert db.query(sql).rows == [(2,)]


def test_a_field_is_text_and_null_where_there_is_none(db):
    fields = [f"s -> 'a' -> 'b c' ->> {place}" for place in range(5)]
    fields += ["s ->> 'V.S'", "s ->> 0", "s -> 'V.S' ->> 0", "s ->> 'missing'"]
    rows = db.query(f"SELECT {', '.join(fields)} FROM doc ORDER BY id").rows

    assert rows[0] == ('xé"😀', "12", "true", None, None, "é", None, None, None)
    assert set(rows[1 : 1 + len(NOT_JSON)]) == {(None,) * len(fields)}
    plain = [
        (d, row) for d, row in zip(DOCS, rows, strict=True) if d and documents.is_plain(d, "V.S")
    ]
    assert len(plain) > 200
    assert [row[5] for _, row in plain] == [documents.field(doc, "V.S") for doc, _ in plain]
