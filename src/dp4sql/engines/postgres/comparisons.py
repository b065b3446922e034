"""Compares a constant with a column as it is stored, so that indexes and statistics serve.

A clamp hides the column from the planner. But it keeps values in order, and moves them only to the
ends of its range. So a test that does not tell an end from what lies beyond it can do without it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Call, Column, Expr, Literal, conjuncts
from dp4sql.algebra.nodes import Node, Scan
from dp4sql.engines.postgres.syntax import literal_sql
from dp4sql.model.schema import Table

_SIGNS = {"eq": "=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_MIRRORED = {"eq": "eq", "lt": "gt", "le": "ge", "gt": "lt", "ge": "le"}


class Ordered(NamedTuple):
    """A column that is read as its stored value, moved into `ends` if there are any."""

    sql: str
    ends: tuple[Any, Any] | None
    is_value: str | None
    """A condition on the stored value. Where it fails, the column is read as NULL."""


AsOrdered = Callable[[Table, str], Ordered | None]


@dataclass(frozen=True, eq=False)
class TestedScan(Scan):
    tests: tuple[str, ...] = field(kw_only=True)


def with_stored_tests(node: nodes.Filter, as_ordered: AsOrdered) -> Node:
    view, others = node.input, []
    for part in conjuncts(node.predicate):
        comparison = _comparison(part)
        if tested := comparison and _tested(view, comparison, as_ordered):
            view = tested
        else:
            others.append(part)
    return node if view is node.input else nodes.where(view, others)


class _Comparison(NamedTuple):
    column: Column
    op: str
    constants: list[Literal]


def _comparison(expr: Expr) -> _Comparison | None:
    if not isinstance(expr, Call) or expr.op not in (*_SIGNS, "in"):
        return None
    op, (column, *others) = expr.op, expr.args
    if op in _MIRRORED and isinstance(column, Literal):
        op, column, others = _MIRRORED[op], others[0], [column]
    constants = [c for c in others if isinstance(c, Literal) and c.value is not None]
    if not isinstance(column, Column) or len(constants) < len(others):
        return None
    is_alike = all(constant.type.kind is column.type.kind for constant in constants)
    return _Comparison(column, op, constants) if is_alike else None


def _tested(node: Node, comparison: _Comparison, as_ordered: AsOrdered) -> Node | None:
    """Without the rows that fail, if each has its value from one row of a scan."""
    column = comparison.column
    match node:
        case Scan() if column in node.column_set:
            name = next(name for name, own in node.by_name.items() if own is column)
            stored = as_ordered(node.table, name)
            if not (stored and (test := _test(stored, comparison))):
                return None
            tests = [*(node.tests if isinstance(node, TestedScan) else ()), test, stored.is_value]
            kept = tuple(dict.fromkeys(filter(None, tests)))
            return TestedScan(node.outputs, node.table, node.alias, tests=kept)
        case nodes.Project() if node.items.get(column) is column:
            sides = node.inputs
        case nodes.Filter() | nodes.Join(kind="inner"):
            sides = node.inputs
        case nodes.Attach() | nodes.Join(kind="left"):
            sides = node.inputs[:1]
        case _:
            return None
    for at, side in enumerate(sides):
        if column in side.column_set and (found := _tested(side, comparison, as_ordered)):
            return node.with_inputs(*node.inputs[:at], found, *node.inputs[at + 1 :])
    return None


def _test(stored: Ordered, comparison: _Comparison) -> str | None:
    _, op, constants = comparison
    values: list[Any] = [constant.value for constant in constants]
    if stored.ends:
        low, high = stored.ends
        if op == "eq" and values[0] in stored.ends:
            op = "le" if values[0] == low else "ge"
        # What lies beyond an end is read as that end, and must fare as the end does.
        is_alike_below = all(low < v or (low == v and op in ("le", "gt")) for v in values)
        is_alike_above = all(v < high or (v == high and op in ("ge", "lt")) for v in values)
        if not (is_alike_below and is_alike_above):
            return None
    listed = ", ".join(literal_sql(constant.value, constant.type) for constant in constants)
    return f"{stored.sql} IN ({listed})" if op == "in" else f"{stored.sql} {_SIGNS[op]} {listed}"
