"""Nothing raises, on any row, and the engine computes, compares and sorts as the algebra says.

python -m tests.properties.totality --engine postgres --queries 2000
"""

import math
from collections import Counter
from collections.abc import Callable
from itertools import pairwise

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe
from dp4sql.algebra.evaluate import apply, mirrors_engine
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.nodes import Node, Row
from dp4sql.model.schema import Value
from tests.engines.extremes import agrees, fits
from tests.properties import engines
from tests.properties.engines import Engine
from tests.properties.runner import Case, PropertyError

_MOST_ROWS = 1_500


def check(engine: Engine, case: Case) -> Counter[str]:
    seen = Counter()
    for node in engine.written(case):
        if node.free:
            continue
        if parts := engines.parts(node):
            # An engine may compute any part on any row, whatever the query does around it.
            found = values_of(engine.run, engines.rows_read(node), parts)
            seen["values"] += check_values(found)
            if isinstance(node, nodes.Filter) or getattr(node, "kind", "") == "inner":
                seen["filters and joins"] += _check_matches(engine, node, found)
        if isinstance(node, nodes.Group) and node.keys:
            seen["groupings"] += _check_groups(engine, node)
        if isinstance(node, nodes.Sort) and node.order:
            seen["sorts"] += _check_order(engine, node)
    return seen


def values_of(
    run: Callable[[Node], list[Row]], rows: Node, exprs: list[Expr]
) -> list[dict[Expr, Value]]:
    view = nodes.Project(rows, {Column("part", expr.type): expr for expr in exprs})
    found = run(nodes.Sort(view, (), _MOST_ROWS))
    return [dict(zip(exprs, row, strict=True)) for row in found]


def check_values(rows: list[dict[Expr, Value]]) -> int:
    checked = 0
    for expr in rows[0] if rows else ():
        args = expr.args if isinstance(expr, Call) else ()
        for found, *values in {(row[expr], *map(row.get, args)) for row in rows}:
            if not _is_right(expr, found, values):
                raise PropertyError(f"wrong: {describe(expr)} is {found!r}, from {values}")
            checked += 1
    return checked


def _is_right(expr: Expr, found: Value, values: list[Value]) -> bool:
    if isinstance(expr, Literal):
        return found == expr.value
    if not isinstance(expr, Call):
        return fits(found, expr.type)
    if not expr.guarded and expr.op in ("add", "sub", "mul") and _is_infinite(found):
        return expr.type.limit >= 2**1024  # The last of such a chain makes it NULL.
    if any(map(_is_infinite, values)):
        return found is None
    is_known = mirrors_engine(expr, values)
    return fits(found, expr.type) and (not is_known or agrees(expr, found, apply(expr, values)))


def _is_infinite(value: Value) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _check_matches(engine: Engine, node: Node, rows: list[dict[Expr, Value]]) -> bool:
    """An optimiser rewrites a condition, pushes it into a scan, or makes it a hash join's key."""
    (condition,) = node.expressions
    if len(rows) == _MOST_ROWS:
        return False
    kept, expected = len(engine.run(nodes.keep(node, ()))), sum(r[condition] is True for r in rows)
    if kept != expected:
        raise PropertyError(f"wrong: {describe(condition)} keeps {kept} rows, not {expected}")
    return True


def _check_groups(engine: Engine, node: nodes.Group) -> bool:
    keys, expected = (engine.run(nodes.keep(view, node.keys)) for view in (node, node.input))
    if Counter(keys) != Counter(set(expected)):
        raise PropertyError(f"wrong: the groups of {set(expected)} are {keys}")
    return True


def _check_order(engine: Engine, node: nodes.Sort) -> bool:
    keys = {Column("key", key.expr.type): key for key in node.order}
    rows = nodes.Project(node.input, {column: key.expr for column, key in keys.items()})
    order = tuple(key._replace(expr=column) for column, key in keys.items())
    for a, b in pairwise(engine.run(nodes.Sort(rows, order, _MOST_ROWS))):
        if not _is_in_order(a, b, order):
            raise PropertyError(f"wrong: {a} is sorted before {b}")
    return True


def _is_in_order(first: Row, second: Row, order: tuple[nodes.Order, ...]) -> bool:
    for a, b, key in zip(first, second, order, strict=True):
        if a != b:
            return (a is None) == key.nulls_first if None in (a, b) else (a > b) == key.descending
    return True


if __name__ == "__main__":
    engines.main(check, __doc__)
