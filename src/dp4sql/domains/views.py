"""The domains of a view's columns."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime, time
from fractions import Fraction
from functools import cached_property, reduce
from operator import or_
from typing import Any

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import SPREADS, Aggregate, Call, Column, Expr
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.lineage import bounding
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import EXACT, MOST_SUMMED, Type
from dp4sql.domains.domain import ANY, NOT_NULL, NOTHING, Domain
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

    `named` values are added to those lists. With `hinted` or `timed`, it trusts the ranges of
    times that are not clamped, short of letting them decide a condition or contradict the query.
    """

    def __init__(
        self, facts: FactBook, hinted: bool = False, named: Named | None = None, timed: bool = False
    ) -> None:
        self._facts = facts
        self._hinted, self._timed, self._named = hinted, hinted or timed, named or {}
        self._known: dict[Node, Known] = {}
        self._loose: set[Column] = set()
        """Times that may lie outside the ranges that are trusted, and what is made of them."""

    @cached_property
    def enforced(self) -> "ViewDomains":
        return ViewDomains(self._facts) if self._timed else self

    @cached_property
    def timed(self) -> "ViewDomains":
        return ViewDomains(self._facts, named=self._named, timed=True)

    def of(self, expr: Expr, view: Node) -> Domain:
        known = self.known(view)
        if not self.is_loose(expr, view):
            return domain_of(expr, known)
        sure = self.enforced.of(expr, view)
        found = domain_of(self._undecided(expr, known), known) & sure
        return self._as_asked(expr, found, sure)

    def is_loose(self, expr: Expr, view: Node) -> bool:
        self.known(view)
        return not self._loose.isdisjoint(expr.columns)

    def known(self, node: Node) -> Known:
        if node not in self._known:
            known = self._derive(node)
            self._loose.update(_made_of(self._loose, node))
            if isinstance(node, nodes.Filter | nodes.Join):
                loose = (expr for expr in known if not self._loose.isdisjoint(expr.columns))
                asked = {e: self._as_asked(e, known[e], self.enforced.of(e, node)) for e in loose}
                known = {**known, **asked}
            self._known[node] = known
        return self._known[node]

    def _as_asked(self, expr: Expr, found: Domain, sure: Domain) -> Domain:
        """The query's own bounds hold where it names its values, or lies wholly past the range."""
        is_named = sure.values is not None and sure.values <= self._named.get(expr, frozenset())
        return sure if is_named or (found.is_empty and sure.is_bounded) else found

    def _undecided(self, expr: Expr, known: Known) -> Expr:
        """With an unknown for each condition that only a time outside its range could turn."""
        if not isinstance(expr, Call) or self._loose.isdisjoint(expr.columns):
            return expr
        if expr.type.kind is Kind.BOOLEAN and not all(
            domain_of(expr, known).holds(truth)
            and NOTHING not in assuming(expr, known, truth).values()
            for truth in (False, True)
        ):
            return Column("condition", expr.type)
        return replace(expr, args=tuple(self._undecided(arg, known) for arg in expr.args))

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
        is_loose = self._timed and column.saturates and column.range is not None
        if is_loose:
            self._loose.add(scan.by_name[name])
        ends = column.range if self._hinted or is_loose else table.clamp(name)
        low, high = ends or (None, None)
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
        """The stored columns whose `values`, or whose range if it is not clamped, narrow these."""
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


def _made_of(sources: set[Column], node: Node) -> list[Column]:
    """The node's new columns that are computed from any of these."""
    match node:
        case nodes.Project():
            return [c for c, e in node.computed.items() if not sources.isdisjoint(e.columns)]
        case nodes.Group() | nodes.Attach():
            return [c for c, a in node.aggregates.items() if not sources.isdisjoint(a.columns)]
        case nodes.Union():
            return [
                c
                for c, *held in zip(node.outputs, *node.sources, strict=True)
                if sources.intersection(held)
            ]
    return []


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
