"""The rows of every view obey the facts that are derived for it.

python -m tests.properties.facts --queries 20000 --jobs 2
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from random import Random

from dp4sql.algebra import nodes
from dp4sql.algebra.chains import NONE, ColumnSet
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.facts import Facts
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.nodes import Node
from dp4sql.audit.interpreter import Interpreter, Tables, TooMuchWorkError
from dp4sql.model.schema import Schema, Value
from dp4sql.plan.planner import plan_query
from dp4sql.plan.rewrites.derived import on_extended, on_stored
from dp4sql.plan.steps import Exact
from dp4sql.sql.bind import bind_sql
from tests.generate.databases import random_database
from tests.properties import runner
from tests.properties.runner import Case, PropertyError, shown, shown_rows

Record = Mapping[Column, Value]

BOUNDED, REACHED = "finite bounds", "finite bounds, reached"
CORRELATED = "correlated views with rows"
_PAIRS_TRIED = 6
_OUTER_ROWS_TRIED = 3
_MOST_PAIRED = 3000


def check(case: Case) -> Counter[str]:
    random, seen = Random(case.name), Counter()
    query, stored, schema = case.query, case.model.tables, case.model.extended.tables
    databases = [random_database(random, case.model, strays) for strays in (False, True)]
    interpreter, book = Interpreter(_MOST_PAIRED), FactBook(schema)
    plan = plan_query(
        case.model,
        query.sql,
        params=query.params,
        run_public=lambda view: Interpreter().run(view, databases[0]),
    )
    views = [on_extended(bind_sql(query.sql, stored, query.params).view, schema)]
    for step in plan.steps:
        # A list of bins gives new values to the query's own columns, and no facts are asked of it.
        own = [step.view] if isinstance(step, Exact) else step.views
        views += own if schema is stored else ()
    for tables in databases:
        for node, rows in _evaluated(views, interpreter, tables, stored):
            facts = book.of(node)
            seen[CORRELATED if node.free else "uncorrelated views with rows"] += 1
            for problem in (
                *_broken_values(facts, node, rows),
                *_broken_references(facts, node, rows, schema, tables),
                *_broken_bounds(facts, node, rows, random, seen),
            ):
                raise PropertyError(
                    f"{type(node).__name__} of {_names(node.columns)}: {problem}\n"
                    f"rows: {shown_rows([tuple(row.values()) for row in rows[:30]])}\n"
                    f"{shown('data', tables)}"
                )
    return seen


def _evaluated(
    views: Sequence[Node], interpreter: Interpreter, tables: Tables, stored: Schema
) -> Iterator[tuple[Node, list[Record]]]:
    """Each node that has rows. A correlated one comes once for each of a few outer rows."""

    def run(node: Node, outer: Record) -> list[Record]:
        if not any(isinstance(below, nodes.Released) for below in nodes.walk(node)):
            with suppress(TooMuchWorkError):
                rows = interpreter.run(on_stored(node, stored), tables, outer=outer)
                return [dict(zip(node.columns, row, strict=True)) for row in rows]
        return []

    done: set[Node] = set()
    waiting: list[tuple[Node, Record]] = [(view, {}) for view in views]
    while waiting:
        node, outer = waiting.pop()
        if node in done and not node.free:
            continue
        done.add(node)
        if rows := run(node, outer):
            yield node, rows
        waiting += [(child, outer) for child in node.inputs if child.free <= outer.keys()]
        if isinstance(node, nodes.Attach) and not node.right.free <= outer.keys():
            waiting += [(node.right, {**outer, **row}) for row in rows[:_OUTER_ROWS_TRIED]]


def _broken_values(facts: Facts, node: Node, rows: list[Record]) -> Iterator[str]:
    for given in (NONE, *(column.columns for column in node.columns)):
        present = facts.present(given) & node.column_set
        if any(row[column] is None for row in _having(rows, given) for column in present):
            yield f"one of {_names(present)} is NULL where {_names(given)} is not"
    for column in node.columns:
        same = facts.same([column]) & node.column_set
        if any(row[column] != row[other] for other in same for row in rows):
            yield f"{_names(same)} differ"


def _broken_references(
    facts: Facts, node: Node, rows: list[Record], schema: Schema, tables: Tables
) -> Iterator[str]:
    for columns, name in facts.references:
        visible = [next(iter(facts.same([c]) & node.column_set), None) for c in columns]
        if None in visible or not schema[name].is_stored:
            continue
        places = [list(schema[name].columns).index(c) for c in schema[name].primary_key]
        keys = {tuple(row[at] for at in places) for row in tables[name]}
        if any(tuple(row[c] for c in visible) not in keys for row in _having(rows, visible)):
            yield f"{_names(visible)} names no row of {name}"


def _broken_bounds(
    facts: Facts, node: Node, rows: list[Record], random: Random, seen: Counter[str]
) -> Iterator[str]:
    pairs = list(combinations(node.columns, 2))
    choices = [(), *((column,) for column in node.columns)]
    choices += random.sample(pairs, min(len(pairs), _PAIRS_TRIED))
    sets = [frozenset(columns) for columns in choices]
    for given in sets:
        for non_null in dict.fromkeys([NONE, given, random.choice(sets)]):
            groups = defaultdict(list)
            for row in _having(rows, non_null):
                groups[tuple(row[column] for column in given)].append(row)
            wanted = random.choice(sets)
            values = ({tuple(row[c] for c in wanted) for row in group} for group in groups.values())
            claims = {
                "rows": (groups.values(), facts.frequency(given, non_null)),
                f"values of {_names(wanted)}": (values, facts.fan_out(given, wanted, non_null)),
            }
            for what, (collections, bound) in claims.items():
                found = max(map(len, collections), default=0)
                seen[BOUNDED] += bound < float("inf")
                seen[REACHED] += bound == found
                if found > bound:
                    yield (
                        f"{found} {what} share {_names(given)} where {_names(non_null)} "
                        f"is not NULL, but the bound is {bound}"
                    )


def _having(rows: list[Record], non_null: ColumnSet | Sequence[Column]) -> list[Record]:
    return [row for row in rows if all(row[column] is not None for column in non_null)]


def _names(columns: ColumnSet | Sequence[Column]) -> str:
    return f"({', '.join(column.name for column in columns)})"


if __name__ == "__main__":
    sys.exit(runner.main(check, runner.arguments(__doc__).parse_args()))
