from decimal import Decimal

import pytest

from dp4sql.curator.init.catalogues.checks import apply_check
from dp4sql.curator.init.draft import DraftColumn, DraftTable
from dp4sql.curator.init.rounding import rounded_out, rounded_up
from dp4sql.model.schema import Kind


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("x BETWEEN -1 AND 5", (-1, 5, None)),
        ("(0 < x) AND x < 10 AND x <= 7", (1, 7, None)),
        ("x >= '-5'::integer", (-5, None, None)),
        ("x IS NULL OR x >= 0", (0, None, None)),
        ("x = ANY (ARRAY[1, 2])", (None, None, (1, 2))),
        ("x IN (1, 2) AND x IN (2, 3)", (None, None, (2,))),
        ("x IS NOT NULL OR x >= 0", (None, None, None)),
        ("y IS NULL OR x >= 0", (None, None, None)),
        ("x < 0 OR x > 5", (None, None, None)),
        ("x NOT IN (1, 2)", (None, None, None)),
        ("x NOT BETWEEN 1 AND 2", (None, None, None)),
        ("x IN (1, y)", (None, None, None)),
        ("x::text > '5'", (None, None, None)),
        ("x > (", (None, None, None)),
    ],
)
def test_a_check_gives_only_what_it_implies(condition, expected):
    x = DraftColumn("x", Kind.INTEGER)
    apply_check(DraftTable("t", {"x": x}), condition, "postgres")
    assert (x.low, x.high, x.values) == expected


@pytest.mark.parametrize(
    ("ends", "kind", "expected"),
    [
        ((Decimal("0.99"), Decimal("25.86")), Kind.DECIMAL, (0, 30)),
        ((1951, 2004), Kind.INTEGER, (1900, 2100)),
        ((51234, 51234), Kind.INTEGER, (0, 60000)),
        ((0, 0), Kind.INTEGER, (0, 1)),
        ((-3, -3), Kind.INTEGER, (-3, 0)),
        ((-0.013, 0.27), Kind.FLOAT, (-0.1, 0.3)),
    ],
)
def test_ranges_are_rounded_out(ends, kind, expected):
    assert rounded_out(*ends, kind) == expected


def test_frequencies_are_rounded_up():
    assert [rounded_up(n) for n in (0, 1, 4, 7, 14, 38, 501)] == [1, 1, 5, 10, 20, 50, 1000]
