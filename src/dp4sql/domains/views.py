"""The domains of a view's columns."""

import math
from collections.abc import Iterable
from datetime import date, datetime, time
from fractions import Fraction
from functools import cached_property, reduce
from operator import or_
from typing import Any

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import SPREADS, Aggregate, Column, Expr
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.lineage import bounding
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import EXACT, MOST_SUMMED, Type
from dp4sql.domains.domain import ANY, NOT_NULL, Domain
from dp4sql.domains.named import Named
from dp4sql.domains.propagate import Known, assuming, domain_of
from dp4sql.model.links import UNBOUNDED, Count
from dp4sql.model.schema import Kind

_SQUARABLE = 10**100
"""Below this, no sum of squares overflows."""
_ROUNDING = 1 + 2**-30
"""Room for the rounding of a variance."""


class ViewDomains:
    """With `hinted`, also trusts what nothing enforces: `values` lists and the ranges of keys.

    `named` values are added to those lists.
    """

    def __init__(self, facts: FactBook, hinted: bool = False, named: Named | None = None) -> None:
        self._facts = facts
        self._hinted, self._named = hinted, named or {}
        self._known: dict[Node, Known] = {}

    @cached_property
    def enforced(self) -> "ViewDomains":
        return ViewDomains(self._facts) if self._hinted else self

    def of(self, expr: Expr, view: Node) -> Domain:
        return domain_of(expr, self.known(view))

    def known(self, node: Node) -> Known:
        if node not in self._known:
            self._known[node] = self._derive(node)
        return self._known[node]

    def _derive(self, node: Node) -> Known:
        match node:
            case nodes.Scan():
                return {c: self._declared(node, name) for name, c in node.by_name.items()}
            case nodes.Values():
                columns = enumerate(node.outputs)
                return {c: Domain.listing(row[place] for row in node.rows) for place, c in columns}
            case nodes.Released():
                return {}
            case nodes.Filter():
                return assuming(node.predicate, self.known(node.input))
            case nodes.Project():
                computed: Known = {c: self._computed(node, c) for c in node.computed}
                return {**self.known(node.input), **computed}
            case nodes.Sort() | nodes.Window():
                return self.known(node.input)
            case nodes.Group():
                return self._group(node)
            case nodes.Binary():
                return self._binary(node)
            case nodes.Union():
                branches = list(zip(node.branches, node.sources, strict=True))
                return {
                    column: reduce(or_, (self.of(source[i], branch) for branch, source in branches))
                    for i, column in enumerate(node.outputs)
                }
        raise AssertionError(node)

    def _declared(self, scan: nodes.Scan, name: str) -> Domain:
        table, column = scan.table, scan.table.columns[name]
        low, high = (column.range if self._hinted else table.clamp(name)) or (None, None)
        found = Domain(low, high, nullable=column.nullable)
        if not (self._hinted and column.values):
            return found
        named = self._named.get(scan.by_name[name], ())
        return found & Domain.listing([*column.values, *named], True)

    def _computed(self, node: nodes.Project, column: Column) -> Domain:
        found = self.of(node.computed[column], node.input)
        if found.values is None or column not in self._named:
            return found
        return found | (Domain.listing(self._named[column]) & self.enforced.of(column, node))

    def unverified(self, columns: Iterable[Column], view: Node) -> list[str]:
        """The stored columns whose `values`, or whose range as a key, narrow these."""
        return [
            f"{scan.table.name}.{name}"
            for scan, names in bounding(self._facts.of(view).same(columns), view).items()
            for name in names
            if (declared := scan.table.columns[name]).values
            or declared.range != scan.table.clamp(name)
        ]

    def _group(self, node: nodes.Group) -> Known:
        known = self.known(node.input)
        rows = self._facts.of(node.input).frequency(frozenset(node.keys))
        found: dict[Expr, Domain] = {key: domain_of(key, known) for key in node.keys}
        for column, aggregate in node.aggregates.items():
            found[column] = _aggregated(aggregate, column.type, known, bool(node.keys), rows)
        return found

    def _binary(self, node: nodes.Binary) -> Known:
        left, right = self.known(node.left), self.known(node.right)
        matched = assuming(node.condition, {**left, **right})
        if isinstance(node, nodes.Attach):
            rows = UNBOUNDED
            if not node.right.free:
                rows = self._facts.of_matches(node).frequency(self._facts.of(node.left).identity)
            attached = node.aggregates.items()
            return {
                **left,
                **{c: _aggregated(a, c.type, matched, False, rows) for c, a in attached},
            }
        assert isinstance(node, nodes.Join)
        if node.kind == "left":
            return {**left, **_padded(node.right.columns, matched)}
        return matched if node.kind == "inner" else _padded(node.columns, {**left, **right})


def _padded(columns: tuple[Column, ...], known: Known) -> Known:
    return {column: domain_of(column, known).with_null() for column in columns}


def _aggregated(aggregate: Aggregate, of: Type, known: Known, has_row: bool, rows: Count) -> Domain:
    if aggregate.op == "exists":
        return NOT_NULL
    values = domain_of(aggregate.arg, known) if aggregate.arg else NOT_NULL
    has_value = has_row and not values.nullable
    if aggregate.op == "count":
        if aggregate.arg and aggregate.distinct:
            rows = min(rows, values.size(aggregate.arg.type) or UNBOUNDED)
        return Domain(int(has_value), None if rows == UNBOUNDED else rows, nullable=False)
    if aggregate.op in SPREADS and not values.is_empty:
        return _spread(aggregate.op, values, has_value)
    if aggregate.op == "quantile_cont" and not values.is_empty:
        low, high = (_interpolated(end) for end in (values.low, values.high))
        return Domain(low, high, nullable=not has_value)
    if aggregate.op not in ("sum", "avg") or values.is_empty:
        return values.with_null(not has_value or aggregate.op == "only")
    if not values.is_bounded:
        can_overflow = aggregate.arg is not None and aggregate.arg.type.kind is Kind.FLOAT
        return ANY.with_null(not has_value or can_overflow)
    if aggregate.op == "avg":
        return Domain(float(values.low), float(values.high), nullable=not has_value)
    low, high = values.low, values.high
    return Domain(
        low if low >= 0 else _repeated(low, rows, of),
        high if high <= 0 else _repeated(high, rows, of),
        nullable=not has_value or of.kind is Kind.FLOAT,
    )


def _spread(op: str, values: Domain, has_value: bool) -> Domain:
    """Values spread most with half of them at each end, and a sample most with just those two."""
    if not values.is_bounded or max(-values.low, values.high) > _SQUARABLE:
        return Domain(0.0, None)
    is_sample = op.endswith("samp")
    width = float(Fraction(values.high) - Fraction(values.low))
    deviation = width / math.sqrt(2 if is_sample else 4) * _ROUNDING
    most = deviation if op.startswith("stddev") else deviation**2
    return Domain(0.0, most, nullable=is_sample or not has_value)


def _interpolated(end: Any) -> Any:
    """As a value of the type that a continuous quantile has."""
    if end is None or isinstance(end, datetime):
        return end
    return datetime.combine(end, time()) if isinstance(end, date) else float(end)


def _repeated(value: Any, times: Count, of: Type) -> Any:
    if times > MOST_SUMMED:
        return None
    total = EXACT.multiply(value, int(times)) if of.kind is Kind.DECIMAL else value * times
    return total if abs(total) < UNBOUNDED else None
