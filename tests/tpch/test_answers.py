"""The standard texts, unmodified, against DuckDB's own answers."""

from contextlib import ExitStack
from dataclasses import replace

import pytest

import dp4sql
from benchmarks import answers, tpch
from benchmarks.tables import outcome

NAME_PRIVATE_ROWS = (3, 10, 18)


@pytest.fixture(scope="module")
def engine(tpch_data):
    with answers.reference(tpch_data) as connection:
        yield connection


@pytest.fixture(scope="module")
def databases(tmp_path_factory, tpch_data):
    folder = tmp_path_factory.mktemp("policies")
    with ExitStack() as stack:
        paths = {policy: tpch.configure(folder, tpch_data, policy) for policy in tpch.POLICIES}
        yield {policy: stack.enter_context(dp4sql.connect(path)) for policy, path in paths.items()}


@pytest.mark.parametrize("number", range(1, 23))
@pytest.mark.parametrize("policy", tpch.POLICIES)
def test_a_query_is_answered_rightly_or_refused_as_documented(
    databases, engine, queries, policy, number
):
    sql, db = queries[number], databases[policy]
    documented = outcome(policy, sql, [])
    if policy == "customer_unbounded":
        assert documented.startswith("refused") == (number in NAME_PRIVATE_ROWS)
    if (policy, number) == ("customer_flexible", 3):
        with pytest.raises(dp4sql.QueryError, match="possible groups"):
            db.query(sql)
        return
    if documented.startswith("refused"):
        with pytest.raises(dp4sql.QueryError):
            db.query(sql)
        return
    result = db.query(sql, answers.NOISELESS)
    assert answers.difference(result, engine.execute(sql).fetchall()) == ""
    assert (result.cost[policy] == 0) == (documented == "exact")


@pytest.mark.parametrize("number", NAME_PRIVATE_ROWS)
def test_naming_private_rows_is_the_reason_given(databases, queries, number):
    with pytest.raises(dp4sql.QueryError, match="would name private rows"):
        databases["customer_unbounded"].query(queries[number])


def test_q1_shares_its_sums_and_count_with_its_averages(databases, queries):
    assert len(databases["customer_unbounded"].explain(queries[1]).to_dict()["measurements"]) == 6


def test_the_comparison_sees_a_wrong_missing_extra_or_misplaced_row(databases, engine, queries):
    result = databases["customer_unbounded"].query(queries[4], answers.NOISELESS)
    first, *rest = expected = engine.execute(queries[4]).fetchall()
    for rows in ([(first[0], first[1] + 1), *rest], rest, [*expected, first], [*rest, first]):
        assert answers.difference(replace(result, rows=rows), expected)
