"""Turns a grouping into sums of bounded whole numbers, each with its sensitivity."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast, coerce, constant
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, literal
from dp4sql.algebra.functions import aggregate as typed_aggregate
from dp4sql.algebra.functions import call
from dp4sql.algebra.lineage import origins
from dp4sql.algebra.nodes import Node, Released
from dp4sql.algebra.rewrite import prune, shape
from dp4sql.algebra.types import BIGINT, FLOAT, Type, from_units, to_units
from dp4sql.analysis.derivation import Analysis
from dp4sql.analysis.sensitivity import Summand, sensitivity
from dp4sql.domains.domain import Domain
from dp4sql.domains.views import ViewDomains
from dp4sql.model.links import UNBOUNDED
from dp4sql.plan import refusals
from dp4sql.plan.bins import bins
from dp4sql.plan.requirements import Requirement
from dp4sql.plan.steps import Measurement, Release

_FLOAT_DIGITS = 12
"""A float is summed on a decimal grid this many digits finer than its largest value."""
_ONE = literal(1)


class Planned(NamedTuple):
    release: Release
    view: Node
    """The grouping's own columns, computed from `release.table`."""
    trusted: frozenset[Requirement]
    """The lists and key ranges that sized a sum."""


class _Value(NamedTuple):
    """What each row adds, in whole steps. The expression itself keeps it within the range."""

    expr: Expr
    low: int
    high: int
    step: Fraction = Fraction(1)


class ReleasePlanner:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis = analysis
        self.enforced = ViewDomains(analysis.facts)
        self.hinted = ViewDomains(analysis.facts, hinted=True)

    def plan(self, group: nodes.Group) -> Planned:
        return _Grouping(group, self).planned()


class _Grouping:
    def __init__(self, group: nodes.Group, planner: ReleasePlanner) -> None:
        self._group, self._planner, self._analysis = group, planner, planner.analysis
        self._distinct: dict[Expr, tuple[Node, Column]] = {}
        self._totals: dict[Node, dict[Column, Aggregate]] = {}
        self._columns: dict[tuple[Node, _Value], Column] = {}
        self._measured: dict[Column, Measurement] = {}
        self._exact: list[Column] = []
        self._trusted: set[Requirement] = set()

    def planned(self) -> Planned:
        group = self._group
        self._analysis.derive(group.input)
        listed = bins(group, self._analysis, self._planner.hinted)
        items = {column: self._released(column, a) for column, a in group.aggregates.items()}
        table = Released((*group.keys, *self._measured, *self._exact), group.keys, span=group.span)
        views = tuple(
            _pruned(nodes.Group(v, group.keys, totals)) for v, totals in self._totals.items()
        )
        release = Release(table, listed, views, self._measured, tuple(self._exact))
        view = nodes.Project(table, {**{key: key for key in group.keys}, **items})
        return Planned(release, view, frozenset(self._trusted))

    def _released(self, column: Column, aggregate: Aggregate) -> Expr:
        group = self._group
        read = frozenset(group.keys) | aggregate.columns
        if aggregate.op != "count" and self._analysis.derive(group.input).is_public(read):
            self._totals.setdefault(group.input, {})[column] = aggregate
            self._exact.append(column)
            return column
        if aggregate.op not in ("count", "sum", "avg"):
            raise refusals.unsupported_aggregate(column, aggregate)
        view, arg = self._rows(aggregate)
        if aggregate.op == "count" or arg is None:
            return self._count(view, arg, column.name)
        domain = self._range(view, arg)
        if not domain.is_bounded:
            # A missing frequency is the deeper cause, and the one that staging can mend.
            self._count(view, arg, column.name)
            raise refusals.no_range(column.name, aggregate, group.input)
        name = column.name if aggregate.op == "sum" else describe(replace(aggregate, op="sum"))
        total = self._measure(view, _summed(arg, domain), name, typed_aggregate("sum", arg)[1])
        if aggregate.op == "sum":
            return total
        is_plain = not aggregate.distinct and not domain.nullable
        name = "COUNT(*)" if is_plain else describe(replace(aggregate, op="count"))
        return _average(total, self._count(view, arg, name), domain)

    def _rows(self, aggregate: Aggregate) -> tuple[Node, Expr | None]:
        """An aggregate of distinct values is a plain one over a finer grouping."""
        group, arg = self._group, aggregate.arg
        if arg is None or not aggregate.distinct:
            return group.input, arg
        if arg not in self._distinct:
            value = arg if isinstance(arg, Column) else Column(describe(arg), arg.type)
            rows = nodes.extend(group.input, {} if value is arg else {value: arg})
            keys = tuple(dict.fromkeys([*group.keys, value]))
            self._distinct[arg] = nodes.Group(rows, keys, {}), value
        return self._distinct[arg]

    def _range(self, view: Node, arg: Expr) -> Domain:
        """Trusts `values` lists and the ranges of keys only where that buys a smaller range."""
        enforced, hinted = self._planner.enforced.of(arg, view), self._planner.hinted.of(arg, view)
        is_tighter = (hinted.low, hinted.high) != (enforced.low, enforced.high)
        if not is_tighter or (enforced.is_bounded and hinted.low == hinted.high):
            return enforced
        for scan, names in origins(self._analysis.facts.of(view).same(arg.columns), view).items():
            table = scan.table
            for name in names:
                if table.columns[name].values or table.columns[name].range != table.clamp(name):
                    self._trusted.add(Requirement("domain", table.name, (name,)))
        return hinted

    def _count(self, view: Node, arg: Expr | None, name: str) -> Column:
        if arg is not None and self._planner.enforced.of(arg, view).nullable:
            value = _Value(call("case", call("is_null", arg), literal(0), _ONE), 0, 1)
            return self._measure(view, value, name, BIGINT, is_count=True)
        return self._measure(view, _Value(_ONE, 1, 1), name, BIGINT, is_count=True)

    def _measure(
        self, view: Node, value: _Value, name: str, of: Type, is_count: bool = False
    ) -> Column:
        if known := self._columns.get((view, value)):
            return known if known.type == of else self._shared(known, of)
        refusals.refuse_too_many(len(self._columns) + 1)
        derivation, facts = self._analysis.derive(view), self._analysis.facts.of(view)
        summand = Summand(value.expr.columns, value.low, value.high, is_count)
        bounds, rules = {}, {}
        for policy, (_, action) in derivation.by_policy.items():
            bound, rules[policy], cause = sensitivity(
                action, facts, frozenset(self._group.keys), summand
            )
            if bound == UNBOUNDED:
                raise refusals.no_bound(name, policy, cause, self._analysis)
            bounds[policy] = int(bound)
        totalled, total_type = typed_aggregate(
            *(("count", None) if value.expr == _ONE else ("sum", value.expr))
        )
        total, column = Column(name, total_type), Column(name, of)
        self._totals.setdefault(view, {})[total] = totalled
        self._measured[column] = Measurement(name, total, value.step, bounds, rules, derivation)
        self._columns[view, value] = column
        return column

    def _shared(self, known: Column, of: Type) -> Column:
        column = Column(known.name, of)
        self._measured[column] = self._measured[known]
        return column


def measure_once(releases: list[Release]) -> list[Release]:
    """Lets a release reuse what an earlier one measured, as when a CTE is read twice."""
    taken: dict[object, Measurement] = {}
    result = []
    for release in releases:
        measured = dict(release.measured)
        for column, measurement in release.measured.items():
            view = next(view for view in release.views if measurement.total in view.aggregates)
            key = (shape(prune(view, [measurement.total])), shape(release.bins), measurement.step)
            measured[column] = taken.setdefault(key, measurement)
        own = {m.total for m in measured.values()}.union(release.exact)
        views = (
            _pruned(view, own) for view in release.views if not own.isdisjoint(view.aggregates)
        )
        result.append(replace(release, views=tuple(views), measured=measured))
    return result


def _pruned(view: nodes.Group, wanted: set[Column] | None = None) -> nodes.Group:
    pruned = prune(view, view.columns if wanted is None else wanted)
    assert isinstance(pruned, nodes.Group)
    return pruned


def _summed(arg: Expr, domain: Domain) -> _Value:
    """Clamps here, whatever the domain promised, so that privacy does not rest on the domain."""
    if domain.is_empty:
        return _Value(literal(0), 0, 0)
    if arg.type.is_exact:
        step = Fraction(1, 10**arg.type.scale)
        low, high = (to_units(end, arg.type.scale) for end in (domain.low, domain.high))
    else:
        peak = max(abs(domain.low), abs(domain.high), 1e-280)
        step = Fraction(10) ** (math.ceil(math.log10(peak)) - _FLOAT_DIGITS)
        low, high = (round(Fraction(end) / step) for end in (domain.low, domain.high))
        arg = cast(call("mul", arg, literal(float(1 / step))), BIGINT)
    if domain.nullable:
        arg, low, high = call("coalesce", arg, literal(0)), min(low, 0), max(high, 0)
    floor, ceiling = (constant(from_units(end, arg.type), arg.type) for end in (low, high))
    # GREATEST skips a NULL, so even one that the domain missed becomes a value in the range.
    clamped = call("least", call("greatest", arg, floor), ceiling)
    if isinstance(clamped, Call):
        clamped = replace(clamped, type=replace(clamped.type, limit=max(abs(low), abs(high))))
    return _Value(clamped, low, high, step)


def _average(total: Column, count: Column, domain: Domain) -> Expr:
    """NULL where the noisy count finds no rows, and never outside the range of the values."""
    if domain.is_empty:
        return constant(None, FLOAT)
    ratio = call("div", total, call("greatest", count, _ONE))
    low, high = (coerce(literal(end), FLOAT) for end in (domain.low, domain.high))
    within = call("least", call("greatest", ratio, low), high)
    return call("case", call("gt", count, literal(0)), within, literal(None))
