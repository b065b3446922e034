"""No expression raises on any stored value, and each means what `evaluate.apply` says."""

import itertools
import random

import pytest

from dp4sql import QueryError
from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe
from dp4sql.algebra.evaluate import apply, mirrors_engine
from dp4sql.algebra.expressions import Column, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.types import BOOLEAN, TEXT
from dp4sql.engines.memory import MemoryEngine
from tests.engines import extremes
from tests.engines.extremes import COPIES, POOLS, SCAN, agrees, fits
from tests.spark.support import snapshot_of

pytestmark = pytest.mark.spark
SCHEMA = {"extremes": SCAN.table}
ROWS = {"extremes": extremes.rows(COPIES, 300, random.Random(0))}
BATCH = 60


@pytest.fixture(scope="module")
def run(spark):
    with snapshot_of(spark, SCHEMA, ROWS) as snapshot:
        yield snapshot.run


def uses(most, seed):
    for op in extremes.BUILT:
        found = list(extremes.every_use(op, POOLS))
        yield from random.Random(seed).sample(
            found, min(len(found), most * (8 if op == "cast" else 1))
        )


def faults(run, exprs):
    """The first wrong value of each expression. One job computes a whole batch."""
    wrong = {}
    for start in range(0, len(exprs), BATCH):
        batch = exprs[start : start + BATCH]
        needed = list(dict.fromkeys(part for expr in batch for part in (expr, *expr.args)))
        rows = run(nodes.Project(SCAN, {Column("x", part.type): part for part in needed}))
        columns = dict(zip(needed, zip(*rows, strict=True), strict=True))
        for expr in batch:
            for found, *values in zip(*(columns[part] for part in (expr, *expr.args)), strict=True):
                is_known = mirrors_engine(expr, values)
                if not fits(found, expr.type) or (
                    is_known and not agrees(expr, found, apply(expr, values))
                ):
                    wrong.setdefault(describe(expr), (values, found, apply(expr, values)))
    return wrong


def test_every_operator(run):
    assert faults(run, list(uses(20, seed=0))) == {}


def test_every_operator_under_other_settings(run, odd_settings):
    assert faults(run, list(uses(6, seed=1))) == {}


def test_nested_expressions(run):
    assert faults(run, extremes.nested(list(SCAN.columns), 60, random.Random(1))) == {}


def test_stored_values_are_read_as_duckdb_reads_them(run, odd_settings):
    assert set(run(SCAN)) == set(MemoryEngine(ROWS).run(SCAN))


@pytest.mark.parametrize("count", [0, 3, 40])
def test_constants_come_back_unchanged(run, odd_settings, count):
    rows = tuple(row[: len(POOLS[0])] for row in MemoryEngine(ROWS).run(SCAN)[:count])

    assert set(run(nodes.Values(tuple(POOLS[0]), rows))) == set(rows)


def test_a_text_constant_is_never_interpreted(run):
    texts = ("${spark.master}", "a\\'b\\", "''", "\\u0041", "--", "a\nb;")
    items = {Column("x", literal(text).type): literal(text) for text in texts}

    assert run(nodes.Project(nodes.one_row(), items)) == [texts]


def test_no_pattern_exhausts_the_stack(run):
    text, pattern = Column("text", TEXT), Column("pattern", TEXT)
    cases = {"%" * 1_000: True, "_a" * 1_000: True, "_" * 20_000: None, "%_" * 20_000: None}
    rows = nodes.Values((text, pattern), tuple(("ba" * 1_000, case) for case in cases))

    def matches(against):
        items = {pattern: pattern, Column("x", BOOLEAN): call("like", text, against)}
        return dict(run(nodes.Project(rows, items)))

    assert matches(pattern) == cases
    with pytest.raises(QueryError, match="wildcards"):
        matches(literal("_" * 1_001))


def test_like_does_not_backtrack(run):
    """Spark's own would try about 10^40 ways to share out this text."""
    text, pattern, wild = Column("text", TEXT), Column("pattern", TEXT), "%a" * 20 + "%b"
    rows = nodes.Values((text, pattern), (("a" * 900, wild), ("a" * 900 + "b", wild)))
    items = {Column("x", BOOLEAN): call("like", text, given) for given in (pattern, literal(wild))}

    assert sorted(run(nodes.Project(rows, items))) == [(False, False), (True, True)]


def test_like_reads_only_its_own_wildcards(run, odd_settings):
    text, pattern = Column("text", TEXT), Column("pattern", TEXT)
    texts = ["", "a.b", "a\nb", "a😀b", "ab\n", "a\\b", "(a|b)*", "[^a]$", "a b&&#", "\\Q", "abab"]
    patterns = [*texts, "%", "a_b", "%a%b", "%a%b%", "_%_%_", "%\\%b", "%(%|%", "%% %&%"]
    rows = nodes.Values((text, pattern), tuple(itertools.product(texts, patterns)))
    likes = [call("like", text, given) for given in (pattern, *map(literal, patterns))]
    items = {text: text, pattern: pattern} | {Column("x", BOOLEAN): like for like in likes}

    for value, stored, *found in run(nodes.Project(rows, items)):
        assert found == [apply(likes[0], [value, given]) for given in (stored, *patterns)]
