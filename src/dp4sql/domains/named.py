"""The values that a query compares things with. Naming one is as public as listing it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, Literal, equated
from dp4sql.algebra.nodes import Node, walk
from dp4sql.algebra.types import INT64, to_units
from dp4sql.model.schema import Value

Named: TypeAlias = Mapping[Expr, frozenset[Value]]


def named_values(view: Node) -> Named:
    """What `=` or `IN` names for each expression, or for one that holds the same values."""
    parts = list(walk(view))
    exprs = (e.arg if isinstance(e, Aggregate) else e for part in parts for e in part.expressions)
    calls = [call for expr in exprs if expr for call in _calls(expr)]
    alike: dict[Expr, set[Expr]] = defaultdict(set)
    for a, b in _pairs(parts, calls):
        alike[a].add(b)
        alike[b].add(a)
    found: dict[Expr, set[Value]] = defaultdict(set)
    for call in calls:
        if call.op in ("eq", "same", "in"):
            constants = {arg for arg in call.args if isinstance(arg, Literal)}
            waiting = [arg for arg in call.args[: 1 if call.op == "in" else 2] if arg.columns]
            while waiting:
                expr = waiting.pop()
                if new := {c.value for c in constants if _fits(c, expr)} - found[expr]:
                    found[expr] |= new
                    waiting += alike[expr]
    return {expr: frozenset(values) for expr, values in found.items() if values}


def _pairs(parts: list[Node], calls: list[Call]) -> Iterator[tuple[Expr, Expr]]:
    """An alias and what it stands for, two sides of a join, and two reads of one column."""
    first_read: dict[tuple[str, str], Column] = {}
    for part in parts:
        match part:
            case nodes.Scan():
                for name, column in part.by_name.items():
                    yield first_read.setdefault((part.table.name, name), column), column
            case nodes.Project():
                yield from ((c, expr) for c, expr in part.computed.items() if expr.columns)
            case nodes.Union():
                for source in part.sources:
                    yield from zip(part.outputs, source, strict=True)
    for call in calls:
        if (pair := equated(call)) and all(isinstance(side, Column) for side in pair):
            yield pair


def _calls(expr: Expr) -> Iterator[Call]:
    if isinstance(expr, Call):
        yield expr
        for arg in expr.args:
            yield from _calls(arg)


def _fits(constant: Literal, expr: Expr) -> bool:
    value: Any = constant.value
    of = expr.type
    if value is None or not constant.type.is_like(of):
        return False
    return not of.is_exact or abs(to_units(value, of.scale)) < of.limit + (of.limit != INT64)
