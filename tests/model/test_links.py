from dataclasses import replace

import pytest

from dp4sql.model.links import UNBOUNDED, Link, frequencies, links, plus, times
from tests.model.support import case


def lineitem(**changes):
    """TPC-H's lineitem with some columns' declarations changed."""
    table = case("tpch").tables["lineitem"]
    edited = {name: replace(table.columns[name], **change) for name, change in changes.items()}
    return replace(table, columns={**table.columns, **edited})


def test_counts_stay_exact_and_zero_absorbs_unbounded():
    assert times(0, UNBOUNDED) == times(UNBOUNDED, 0) == 0
    assert times(10**400, UNBOUNDED) == plus(10**400, UNBOUNDED) == UNBOUNDED
    assert plus(times(10**200, 10**200), 1) == 10**400 + 1


def test_implied_links_follow_the_declared_ones():
    assert links(case("tpch").tables, lineitem()) == [
        Link(("l_orderkey",), "orders"),
        Link(("l_partkey", "l_suppkey"), "partsupp"),
        Link(("l_partkey",), "part"),
        Link(("l_suppkey",), "supplier"),
    ]


def test_a_null_elsewhere_in_the_key_frees_a_column_from_its_implied_link():
    found = links(case("tpch").tables, lineitem(l_partkey={"nullable": True}))
    assert Link(("l_partkey",), "part") in found
    assert Link(("l_suppkey",), "supplier") not in found


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 694),
        ({"l_suppkey": {"max_frequency": None}}, 80 * 24),
        ({"l_suppkey": {"max_frequency": 5000}}, 80 * 24),
        ({"l_suppkey": {"max_frequency": None}, "l_partkey": {"nullable": True}}, None),
    ],
)
def test_a_frequency_is_the_least_of_the_declared_and_the_implied(changes, expected):
    found = frequencies(case("tpch").tables, lineitem(**changes))
    assert found.get(frozenset({"l_suppkey"})) == expected
    assert found[frozenset({"l_orderkey", "l_linenumber"})] == 1
