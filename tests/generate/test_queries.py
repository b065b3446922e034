"""Every construct that DP4SQL accepts occurs in random queries that it accepts."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from random import Random

import duckdb
import pytest

from dp4sql.algebra import nodes
from dp4sql.algebra.evaluate import OPERATORS
from dp4sql.algebra.expressions import Aggregate, Call, Expr
from dp4sql.algebra.owners import OwnerScan
from dp4sql.audit.distance import Ruler
from dp4sql.audit.search import Search
from dp4sql.errors import QueryError
from dp4sql.model.policy import Model
from dp4sql.plan.rewrites.cuts import Remaining
from dp4sql.plan.steps import Plan, Release
from dp4sql.sql.bind import bind_sql
from tests.generate.aggregates import CONTINUOUS, DISCRETE, SPREADS
from tests.generate.policies import random_model
from tests.generate.queries import Query, random_query
from tests.generate.spellings import SPELLINGS

STATISTICS = [name.lower() for name in (*SPREADS, *CONTINUOUS, *DISCRETE)]
STATISTICS += ["ascending", "descending", "distinct statistic", "filtered statistic"]
CONSTRUCTS = {
    "joins": "join, comma, using, natural, cross join, self join, join on non-keys, left join, "
    "right join, full join, semi join, anti join, extra on condition, non-equi join",
    "subqueries": "exists, not exists, in, not in, any, all, subquery under or, "
    "subquery under not, subquery in select list, subquery in case, nested subquery, "
    "uncorrelated scalar subquery, correlated scalar subquery, correlated group by, "
    "scalar subquery without aggregate, non-equality correlation",
    "derived tables": "cte, cte used twice, union all, union, intersect, except, values, "
    "distinct, inner count, inner sum, inner avg, inner min, inner max, inner having, "
    "inner limit, inner window",
    "inner statistics": ", ".join(f"inner {name}" for name in STATISTICS),
    "outer statistics": ", ".join(f"outer {name}" for name in STATISTICS) + ", min, max",
    "expressions": "between, in list, failing expression, parameter, fraction as a parameter",
    "releases": "count, sum, avg, count distinct, sum distinct, avg distinct, filter, "
    "group by text, group by alias, group by position, group by expression, "
    "bins from an in list, private aggregate in a filter, two releases, no aggregate",
    "after the noise": "arithmetic on aggregates, having after the noise, "
    "window after the noise, order by, limit, outer query",
    "public looks": "private order, private rank, private partition, private filter, "
    "private order in a subquery, public aggregate, unique prefix, nearly unique prefix, "
    "expression of a key",
    "windows": "window over a partition, window with a filter, ranking, rows frame on a ranking, "
    "row number, ntile, running total, range frame, rows frame, lag or lead, "
    "lag or lead with a default, first value, last value, qualify, named window",
    "rare joins": "inner join, left outer join, right outer join, full outer join, "
    "parenthesised join, subquery in on",
    "rare subqueries": "row-valued in, in values, some, exists with offset, exists with having, "
    "in with limit, subquery without from, correlated limit, correlated left join, "
    "correlated right join, correlated full join, outer join correlated on the left, "
    "outer join correlated on the right, subquery in a group key, subquery in an aggregate",
    "rare clauses": "star, star of a table, exclude, column aliases, group by all, group by a row, "
    "order by all, fetch first, fetch next, offset alone, limit all, limit 0, "
    "order without limit, lateral alias, alias in where, nested with, from first, "
    "chain of set operations, parenthesised set operation, limited set operation, "
    "dependent column, distinct on, top",
    "schemas": "schema name, database name, schema name on a column, table named like a cte",
    "rare spellings": "count_if, count of nothing, count of a constant, parameter ?, "
    "parameter $1, parameter :name",
}


@cache
def drawn(seed: int) -> list[tuple[Model, Query]]:
    random = Random(seed)
    _, model = random_model(random)
    return [(model, random_query(random, model)) for _ in range(12)]


def candidates(schemas: int = 3000) -> Iterator[tuple[Model, Query]]:
    for seed in range(schemas):
        yield from drawn(seed)


def planned(model: Model, query: Query) -> Plan:
    return Search(model, query.sql, params=query.params, seed=0).plan


@cache
def accepted() -> list[Plan]:
    found = []
    for model, query in candidates(25):
        with suppress(QueryError):
            found.append(planned(model, query))
    return found


def never_accepted(tags: set[str]) -> set[str]:
    """Some tags are rare, so it goes through many queries and plans only those that have one."""
    for model, query in candidates(8000):
        if tags & query.tags:
            with suppress(QueryError):
                planned(model, query)
                tags = tags - query.tags
        if not tags:
            break
    return tags


def nodes_of(plan: Plan) -> Iterator[nodes.Node]:
    for view in (*Ruler(plan).views, plan.answer):
        yield from nodes.walk(view)


def all_nodes() -> Iterator[nodes.Node]:
    return (node for plan in accepted() for node in nodes_of(plan))


def operators_in(parts: Iterator[nodes.Node]) -> set[str]:
    return {op for node in parts for expr in node.expressions for op in operators(expr)}


def operators(expr: Expr | Aggregate | None) -> Iterator[str]:
    if isinstance(expr, Aggregate):
        yield from operators(expr.arg)
    elif isinstance(expr, Call):
        yield expr.op
        for argument in expr.args:
            yield from operators(argument)


def leaf_classes(kind: type) -> set[type]:
    """Of the algebra. An engine may have nodes of its own."""
    kinds = [sub for sub in kind.__subclasses__() if sub.__module__ == nodes.__name__]
    return set().union(*map(leaf_classes, kinds)) or {kind}


@pytest.mark.parametrize("family", CONSTRUCTS)
def test_every_construct_occurs(family):
    assert never_accepted(set(CONSTRUCTS[family].split(", "))) == set()


def test_every_spelling_occurs():
    assert never_accepted(set().union(*SPELLINGS.values())) == set()


def test_every_operator_occurs():
    """It takes binding to see an operator, which is much quicker than planning."""
    missing = set(OPERATORS)
    for model, query in candidates():
        with suppress(QueryError):
            if missing & operators_in(
                nodes.walk(bind_sql(query.sql, model.tables, query.params).view)
            ):
                missing -= operators_in(nodes_of(planned(model, query)))
        if not missing:
            break
    assert missing == set()


def test_every_kind_of_node_occurs():
    kinds = {OwnerScan, Remaining, nodes.Project, *leaf_classes(nodes.Node)} - {nodes.Bypass}
    assert {type(node) for node in all_nodes()} == kinds
    joins = {node.kind for node in all_nodes() if isinstance(node, nodes.Join)}
    assert joins == {"inner", "left", "full"}
    assert any(isinstance(node, nodes.Attach) and node.right.free for node in all_nodes())


def test_some_releases_are_staged():
    assert any(
        isinstance(node, nodes.Released)
        for plan in accepted()
        for step in plan.steps
        if isinstance(step, Release)
        for view in step.views
        for node in nodes.walk(view)
    )


def test_every_query_is_valid_in_duckdb_s_grammar():
    random = Random(0)
    _, model = random_model(random)
    texts = [random_query(random, model).reference() for _ in range(500)]
    assert all(len(duckdb.extract_statements(text)) == 1 for text in texts)


def test_a_seed_gives_one_query():
    _, model = random_model(Random(0))
    assert random_query(Random(1), model) == random_query(Random(1), model)
