"""Turns a grouping into a release, and each of its aggregates into measurements."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import constant
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import SPREADS, Aggregate, Column, Expr, literal
from dp4sql.algebra.functions import aggregate as typed_aggregate
from dp4sql.algebra.functions import call
from dp4sql.algebra.lineage import bounding
from dp4sql.algebra.nodes import Node, Released
from dp4sql.algebra.types import BIGINT, FLOAT
from dp4sql.analysis.derivation import Analysis
from dp4sql.domains.domain import Domain
from dp4sql.domains.views import ViewDomains
from dp4sql.errors import QueryError
from dp4sql.mechanisms.grid import Grid
from dp4sql.mechanisms.selection import Selection
from dp4sql.plan.measure import statistics
from dp4sql.plan.measure.bins import bins
from dp4sql.plan.measure.selection import selection
from dp4sql.plan.measure.summands import Contribution, counted, summed
from dp4sql.plan.measure.totals import Fallbacks, MeasurementSpec, Ranked, Totals
from dp4sql.plan.reports import refusals
from dp4sql.plan.steps import Release


class Planned(NamedTuple):
    release: Release
    view: Node
    """The grouping's own columns, computed from `release.table`."""


class ReleasePlanner:
    def __init__(self, analysis: Analysis, fallbacks: Fallbacks, nonnegative: bool) -> None:
        self.analysis, self.fallbacks, self.nonnegative = analysis, fallbacks, nonnegative
        self.enforced = ViewDomains(analysis.facts)
        self.hinted = ViewDomains(analysis.facts, hinted=True)

    def plan(self, group: nodes.Group) -> Planned:
        return _Grouping(group, self).planned()


class _Grouping:
    def __init__(self, group: nodes.Group, planner: ReleasePlanner) -> None:
        self._group, self._planner, self._analysis = group, planner, planner.analysis
        self._totals = Totals(group.keys, planner.analysis, planner.fallbacks)
        self._distinct: dict[Expr, tuple[Node, Column]] = {}
        self._exact: list[Column] = []
        self._ends: dict[Column, tuple[Column, Column]] = {}
        self._presumed: dict[str, tuple[str, ...]] = {}

    def planned(self) -> Planned:
        group, totals = self._group, self._totals
        self._analysis.derive(group.input)
        listed, chosen = self._bins()
        items = {column: self._released(column, a) for column, a in group.aggregates.items()}
        ends = (end for pair in self._ends.values() for end in pair)
        columns = (*group.keys, *totals.measured, *ends, *self._exact)
        table = Released(columns, group.keys, span=group.span)
        release = Release(
            table,
            listed,
            chosen,
            totals.views(),
            totals.measured,
            self._ends,
            tuple(self._exact),
            totals.uses,
            self._presumed,
        )
        view = nodes.Project(table, {**{key: key for key in group.keys}, **items})
        return Planned(release, view)

    def _bins(self) -> tuple[Node, Selection | None]:
        group, analysis = self._group, self._analysis
        if not group.aggregates:
            # Only the keys that occur are wanted, so a list of all that could is no answer.
            return self._selection(refusals.private_keys(group))
        try:
            return bins(group, analysis, self._planner.hinted), None
        except QueryError as refusal:
            return self._selection(refusal)

    def _selection(self, unlisted: QueryError) -> tuple[Node, Selection]:
        group, analysis = self._group, self._analysis
        keys, derivation = frozenset(group.keys), analysis.derive(group.input)
        if not self._planner.fallbacks.allowed or derivation.is_public(keys):
            raise unlisted
        if refusals.names_entities(group, analysis):
            raise unlisted
        actions = derivation.by_policy.items()
        self._require_delta(unlisted, (p for p, (_, action) in actions if action.changes(keys)))
        if (units := self._totals.units(group.input)) is None:
            raise refusals.no_units(group, analysis)
        if not (chosen := selection(units, group.keys, analysis)).is_noisy:
            raise unlisted
        # A policy that changes no key can still move a row to another unit, and so the weights.
        self._require_delta(unlisted, (policy for policy, n in chosen.changed.items() if n))
        return chosen.view, chosen

    def _require_delta(self, unlisted: QueryError, policies: Iterable[str]) -> None:
        if lacking := [name for name in policies if not self._analysis.model.policies[name].delta]:
            raise refusals.no_delta(unlisted, lacking)

    def _released(self, column: Column, aggregate: Aggregate) -> Expr:
        group = self._group
        read = frozenset(group.keys) | aggregate.columns
        if aggregate.op != "count" and (public := self._analysis.public_part(group.input, read)):
            self._totals.exactly(public, column, aggregate)
            self._exact.append(column)
            return column
        view, arg = self._rows(aggregate)
        if aggregate.op == "count" or arg is None:
            return self._at_least_zero(self._count(view, arg, column.name))
        if aggregate.op not in ("sum", "avg", *SPREADS):
            return self._quantile(column, aggregate, view, arg)
        arg = typed_aggregate("sum", arg)[0].arg
        assert arg
        domain = self._range(column, view, arg)
        if aggregate.op == "sum":
            added = summed(arg, domain)
            total = self._sum(column, aggregate, MeasurementSpec(view, added), arg)
            return self._at_least_zero(total) if added.low >= 0 else total
        if domain.is_empty:
            return constant(None, column.type)
        is_plain = not aggregate.distinct and not domain.nullable
        name = "COUNT(*)" if is_plain else describe(replace(aggregate, op="count"))
        count = self._count(view, arg, name, uses=1)
        moment = self._average if aggregate.op == "avg" else self._spread
        return moment(column, aggregate, view, arg, domain, count)

    def _average(
        self,
        column: Column,
        aggregate: Aggregate,
        view: Node,
        arg: Expr,
        domain: Domain,
        count: Column,
    ) -> Expr:
        norm = self._counted(view, arg) if domain.is_bounded else None
        is_summed_anyway = replace(aggregate, op="sum") in self._group.aggregates.values()
        if norm is None or (
            is_summed_anyway and not self._totals.is_clipped(MeasurementSpec(view, norm))
        ):
            value = statistics.Centred(arg, domain, 0)
        else:
            value = statistics.centred(arg, domain)
        spec = MeasurementSpec(view, summed(value.expr, value.domain), norm)
        total = self._sum(column, aggregate, spec, value.expr)
        return statistics.average(total, value.middle, count, domain)

    def _spread(
        self,
        column: Column,
        aggregate: Aggregate,
        view: Node,
        arg: Expr,
        domain: Domain,
        count: Column,
    ) -> Expr:
        if not domain.is_bounded or domain.high - domain.low > statistics.LARGEST_SPREAD:
            raise refusals.no_range(column.name, aggregate, self._group.input)
        value, norm = statistics.centred(arg, domain), self._counted(view, arg)
        square, text = statistics.squared(value), describe(value.expr)
        total = self._sum(
            column,
            aggregate,
            MeasurementSpec(view, summed(value.expr, value.domain), norm),
            value.expr,
        )
        squares = self._totals.measure(
            MeasurementSpec(view, summed(square.expr, square.domain), norm),
            f"SUM({'DISTINCT ' * aggregate.distinct}({text})² - {square.middle:.6g})",
            FLOAT,
        )
        return statistics.spread(aggregate.op, value, total, square, squares, count)

    def _quantile(self, column: Column, aggregate: Aggregate, view: Node, arg: Expr) -> Expr:
        # One that the analyst did not write is part of another construct, and must be exact.
        is_written, has_order = aggregate.span is not None, arg.type.is_number or arg.type.is_time
        if not (self._planner.fallbacks.allowed and is_written and has_order):
            raise refusals.unsupported_aggregate(column, aggregate)
        domain = self._range(column, view, arg)
        if domain.is_empty:
            return constant(None, column.type)
        if not domain.is_bounded:
            raise refusals.no_range(column.name, aggregate, self._group.input)
        grid = Grid.over(arg.type, domain.low, domain.high)
        quantile = Ranked(replace(aggregate, arg=arg, distinct=False), grid)
        spec = MeasurementSpec(view, self._counted(view, arg), quantile=quantile)
        # Its three draws need several times a count's ε for a like error in ranks.
        value = self._totals.measure(spec, column.name, column.type, uses=8)
        self._ends.setdefault(value, (Column("low", value.type), Column("high", value.type)))
        return value

    def _sum(
        self, column: Column, aggregate: Aggregate, spec: MeasurementSpec, arg: Expr
    ) -> Column:
        if aggregate.op == "sum":
            name = column.name
        else:
            name = describe(Aggregate("sum", arg, aggregate.distinct))
        unranged = None
        if not spec.contribution.has_range:
            unranged = refusals.no_range(column.name, aggregate, self._group.input)
        return self._totals.measure(spec, name, typed_aggregate("sum", arg)[1], unranged=unranged)

    def _count(self, view: Node, arg: Expr | None, name: str, uses: int = 2) -> Column:
        return self._totals.measure(
            MeasurementSpec(view, self._counted(view, arg)), name, BIGINT, uses
        )

    def _counted(self, view: Node, arg: Expr | None) -> Contribution:
        return counted(arg if arg and self._planner.enforced.of(arg, view).nullable else None)

    def _at_least_zero(self, total: Column) -> Expr:
        return call("greatest", total, literal(0)) if self._planner.nonnegative else total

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

    def _range(self, column: Column, view: Node, arg: Expr) -> Domain:
        """A value outside a `values` list or a key's range is legal, so those come last.

        Such a value is then clamped like any other, and a note says so.
        """
        enforced, hinted = self._planner.enforced.of(arg, view), self._planner.hinted.of(arg, view)
        if enforced.is_bounded or not hinted.is_bounded:
            return enforced
        read = bounding(self._analysis.facts.of(view).same(arg.columns), view)
        hints = (
            f"{scan.table.name}.{name}"
            for scan, names in read.items()
            for name in names
            if (declared := scan.table.columns[name]).values
            or declared.range != scan.table.clamp(name)
        )
        self._presumed[column.name] = tuple(dict.fromkeys(hints))
        return hinted.with_null(enforced.nullable)
