"""Turns each aggregate of a grouping into measurements, and an expression over them."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import cast, constant
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import SPREADS, Aggregate, Column, Expr, literal
from dp4sql.algebra.functions import aggregate as typed_aggregate
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node
from dp4sql.algebra.types import BIGINT, FLOAT, Type
from dp4sql.analysis.derivation import Analysis
from dp4sql.domains.domain import Domain
from dp4sql.domains.views import ViewDomains
from dp4sql.errors import QueryError
from dp4sql.mechanisms.parameters import Parameter
from dp4sql.model.links import UNBOUNDED
from dp4sql.plan.measure import quantiles, statistics
from dp4sql.plan.measure.methods import FEW_ROWS, Method
from dp4sql.plan.measure.parameters import Parameters
from dp4sql.plan.measure.partitions import ONE, conditional, partition
from dp4sql.plan.measure.specs import Cells, Centring, Fallbacks, MeasurementSpec
from dp4sql.plan.measure.summands import Contribution, counted, summed
from dp4sql.plan.measure.totals import Totals
from dp4sql.plan.reports import refusals

_MANY_PARTS = 4


class Context(NamedTuple):
    """What the groupings of one query share."""

    analysis: Analysis
    fallbacks: Fallbacks
    nonnegative: bool
    enforced: ViewDomains
    hinted: ViewDomains
    parameters: Parameters


class _Values(NamedTuple):
    """What an aggregate adds up."""

    column: Column
    aggregate: Aggregate
    view: Node
    arg: Expr
    domain: Domain


class _Adaptive(NamedTuple):
    value: statistics.Centred
    centring: Centring


class Aggregates:
    def __init__(self, group: nodes.Group, totals: Totals, context: Context) -> None:
        self._group, self._totals, self._context = group, totals, context
        self._analysis, self._adapts = context.analysis, context.analysis.model.defaults.adapts
        self._distinct: dict[Expr, tuple[Node, Column]] = {}
        self._parts: dict[MeasurementSpec, tuple[MeasurementSpec, str, tuple[int, ...]]] = {}
        """For a total that is added up from cells of a joint one: that, its name and those."""
        self.exact: list[Column] = []
        self.chosen: dict[Column, Parameter[Any]] = {}
        self.ends: dict[Column, tuple[Column, Column]] = {}
        self.presumed: dict[str, tuple[str, ...]] = {}

    def released(self) -> dict[Column, Expr]:
        families: dict[tuple[str, Expr], dict[MeasurementSpec, tuple[Column, Expr]]] = {}
        for column, aggregate in self._group.aggregates.items():
            if aggregate.op in ("count", "sum") and not aggregate.distinct:
                op, value, condition = conditional(aggregate)
                spec = self._plain_spec(column, aggregate)
                families.setdefault((op, value), {})[spec] = column, condition
        for (op, value), members in families.items():
            self._join(op, value, members)
        return {column: self._released(column, a) for column, a in self._group.aggregates.items()}

    def _plain_spec(self, column: Column, aggregate: Aggregate) -> MeasurementSpec:
        view, arg = self._rows(aggregate)
        if aggregate.op == "count" or arg is None:
            return MeasurementSpec(view, self._counted(view, arg))
        return MeasurementSpec(view, summed(arg, self._range(column, view, arg)))

    def _join(
        self, op: str, value: Expr, members: dict[MeasurementSpec, tuple[Column, Expr]]
    ) -> None:
        """Measures totals of one value under several conditions together, if each gains by it."""
        if len(members) > 1:
            members = {s: member for s, member in members.items() if any(self._l1(s).values())}
        conditions = list(dict.fromkeys(condition for _, condition in members.values()))
        parts = partition(self._group.input, value, conditions) if len(conditions) > 1 else None
        if parts is None:
            return
        if op == "count":
            added = self._counted(parts.view, None if parts.value == ONE else parts.value)
        else:
            added = summed(parts.value, self._context.enforced.of(parts.value, parts.view))
        joint = MeasurementSpec(parts.view, added, cells=Cells(parts.cell, parts.cells))
        cells = {spec: parts.added[condition] for spec, (_, condition) in members.items()}
        if self._is_better(joint, cells, len(conditions)):
            name = ", ".join(column.name for column, _ in members.values())
            self._parts.update({spec: (joint, name, own) for spec, own in cells.items()})

    def _is_better(
        self, joint: MeasurementSpec, cells: dict[MeasurementSpec, tuple[int, ...]], parts: int
    ) -> bool:
        """Apart, each total would get about one in `parts` of their ε."""
        method, together = self._totals.method(joint), self._l1(joint)
        is_sum_of_cells = any(len(own) > 1 for own in cells.values())
        if method is None or (not self._adapts and (is_sum_of_cells or method != Method.DECLARED)):
            return False
        peak = joint.contribution.peak * joint.contribution.step
        for spec, own in cells.items():
            alone, step = self._l1(spec), spec.contribution.step
            if spec.contribution.has_range and not joint.contribution.has_range:
                return False
            for policy, bound in together.items():
                if UNBOUNDED in (bound, alone[policy]):
                    ratio = peak / (spec.contribution.peak * step) if alone[policy] else math.inf
                elif bound:
                    size = Fraction(bound) * joint.contribution.step
                    ratio = size / (Fraction(alone[policy]) * step) if alone[policy] else math.inf
                else:
                    continue
                if ratio * ratio * len(own) > parts**2:
                    return False
        # A rare part would get the noise of a unit's whole contribution, where a threshold of its
        # own would be far lower. That is worth it only if units have few rows, or parts are many.
        rows = max(together.values()) / joint.contribution.peak
        return method is Method.DECLARED or parts >= _MANY_PARTS or rows <= FEW_ROWS * parts

    def _l1(self, spec: MeasurementSpec) -> dict[str, float]:
        return {policy: bound.l1 for policy, bound in self._totals.bounds.of(spec).items()}

    def _released(self, column: Column, aggregate: Aggregate) -> Expr:
        group = self._group
        read = frozenset(group.keys) | aggregate.columns
        if aggregate.op != "count" and (public := self._analysis.public_part(group.input, read)):
            self._totals.exactly(public, column, aggregate)
            self.exact.append(column)
            self.presumed.pop(column.name, None)
            return column
        view, arg = self._rows(aggregate)
        if aggregate.op == "count" or arg is None:
            return self._at_least_zero(self._count(view, arg, column.name))
        if aggregate.op not in ("sum", "avg", *SPREADS):
            return self._quantile(column, aggregate, view, arg)
        arg = typed_aggregate("sum", arg)[0].arg
        assert arg
        values = _Values(column, aggregate, view, arg, self._range(column, view, arg))
        if aggregate.op == "sum":
            added = summed(arg, values.domain)
            total = self._sum(values, MeasurementSpec(view, added), arg)
            return self._at_least_zero(total) if added.low >= 0 else total
        if values.domain.is_empty:
            return constant(None, column.type)
        return self._average(values) if aggregate.op == "avg" else self._spread(values)

    def _average(self, values: _Values) -> Expr:
        _, aggregate, view, arg, domain = values
        is_summed_anyway = replace(aggregate, op="sum") in self._group.aggregates.values()
        adaptive = None if is_summed_anyway else self._around_centre(values)
        count = self._count_of(values, Fraction(1, 8) if adaptive else Fraction(1, 2))
        norm = self._weighted_as(values)
        if adaptive:
            value = adaptive.value
        elif not domain.is_bounded or (is_summed_anyway and not norm):
            value = statistics.uncentred(arg, domain)
        else:
            value = statistics.centred(arg, domain)
        spec = MeasurementSpec(
            view, summed(value.expr, value.domain), norm, centring=adaptive and adaptive.centring
        )
        return statistics.average(self._sum(values, spec, value.expr), value.middle, count, domain)

    def _spread(self, values: _Values) -> Expr:
        column, aggregate, view, arg, domain = values
        if not domain.is_bounded or domain.high - domain.low > statistics.LARGEST_SPREAD:
            raise refusals.no_range(column.name, aggregate, self._group.input)
        adaptive = self._around_centre(values)
        count = self._count_of(values, Fraction(1, 8) if adaptive else Fraction(1, 2))
        norm, centring = self._weighted_as(values), adaptive and adaptive.centring
        value = adaptive.value if adaptive else statistics.centred(arg, domain)
        square = statistics.squared(value, around_middle=not adaptive)
        spec = MeasurementSpec(view, summed(value.expr, value.domain), norm, centring=centring)
        total = self._sum(values, spec, value.expr, Fraction(1, 8) if adaptive else Fraction(1))
        added = summed(square.expr, square.domain, is_fine=bool(adaptive))
        less = "" if adaptive else f" - {square.offset:.6g}"
        squares = self._totals.measure(
            MeasurementSpec(view, added, norm, centring=centring and centring._replace(power=2)),
            f"SUM({'DISTINCT ' * aggregate.distinct}({describe(value.expr)})²{less})",
            FLOAT,
        )
        return statistics.spread(aggregate.op, value, total, square, squares, count, domain)

    def _around_centre(self, values: _Values) -> _Adaptive | None:
        """Where the sum would be clipped, it is taken around a centre that is chosen privately."""
        column, _, view, arg, domain = values
        has_range = domain.is_bounded and 0 < domain.high - domain.low < statistics.LARGEST_SPREAD
        if not (self._adapts and has_range):
            return None
        # A count that is public leaves all of ε to the sum, and a centre would take from that.
        is_count_noisy = any(self._l1(MeasurementSpec(view, self._counted(view, arg))).values())
        middled = statistics.centred(arg, domain)
        method = self._totals.method(
            MeasurementSpec(view, summed(middled.expr, middled.domain)), is_count_noisy
        )
        if method in (None, Method.DECLARED) or not (units := self._totals.units(view)):
            return None
        if not (centre := self._context.parameters.centre(column.name, units, arg, domain)):
            return None
        assert method
        copy = next((c for c, draw in self.chosen.items() if draw is centre.draw), None)
        self.chosen[copy := copy or Column("centre", centre.column.type)] = centre.draw
        return _Adaptive(
            statistics.around(arg, domain, centre.column, copy), Centring(centre, 1, method)
        )

    def _weighted_as(self, values: _Values) -> Contribution | None:
        """The count whose threshold is to weight the values, if it is clipped."""
        count = self._counted(values.view, values.arg)
        is_clipped = self._totals.is_clipped(MeasurementSpec(values.view, count))
        return count if is_clipped and values.domain.is_bounded and not self._adapts else None

    def _quantile(self, column: Column, aggregate: Aggregate, view: Node, arg: Expr) -> Expr:
        quantiles.require_rankable(column, aggregate, arg, self._context.fallbacks)
        if (domain := self._range(column, view, arg)).is_empty:
            return constant(None, column.type)
        ranked, name, place = quantiles.ranked(column, self._group, arg, domain, self._adapts)
        spec = MeasurementSpec(view, self._counted(view, arg), quantile=ranked)
        # Its draws need several times a count's ε for a like error in ranks.
        value = self._totals.measure(spec, name, column.type, uses=Fraction(4), place=place)
        self.ends.setdefault(value, (Column("low", value.type), Column("high", value.type)))
        return value

    def _sum(
        self, values: _Values, spec: MeasurementSpec, arg: Expr, uses: Fraction = Fraction(1)
    ) -> Expr:
        column, aggregate = values.column, values.aggregate
        name = describe(Aggregate("sum", arg, aggregate.distinct))
        unranged = None
        if not spec.contribution.has_range:
            unranged = refusals.no_range(column.name, aggregate, self._group.input)
        of = typed_aggregate("sum", arg)[1]
        return self._total(spec, column.name if aggregate.op == "sum" else name, of, uses, unranged)

    def _count_of(self, values: _Values, uses: Fraction) -> Expr:
        is_plain = not values.aggregate.distinct and not values.domain.nullable
        name = "COUNT(*)" if is_plain else describe(replace(values.aggregate, op="count"))
        return self._count(values.view, values.arg, name, uses)

    def _count(self, view: Node, arg: Expr | None, name: str, uses: Fraction = Fraction(1)) -> Expr:
        return self._total(MeasurementSpec(view, self._counted(view, arg)), name, BIGINT, uses)

    def _total(
        self,
        spec: MeasurementSpec,
        name: str,
        of: Type,
        uses: Fraction,
        unranged: QueryError | None = None,
    ) -> Expr:
        spec, name, places = self._parts.get(spec, (spec, name, (0,)))
        cells: list[Expr] = [
            self._totals.measure(spec, name, of, uses, unranged, p) for p in places
        ]
        return cast(reduce(partial(call, "add"), cells), of)

    def _counted(self, view: Node, arg: Expr | None) -> Contribution:
        return counted(arg if arg and self._context.enforced.of(arg, view).nullable else None)

    def _at_least_zero(self, total: Expr) -> Expr:
        return call("greatest", total, literal(0)) if self._context.nonnegative else total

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

        The range of a time comes first, unless it would leave nothing to measure. A value outside
        any of these is clamped like any other, and a note says so.
        """
        enforced, domains = self._context.enforced.of(arg, view), self._context.hinted
        is_loose = domains.is_loose(arg, view)
        if is_loose and domains.timed.of(arg, view).is_bounded:
            domains = domains.timed
        elif enforced.is_bounded:
            return enforced
        hinted = domains.of(arg, view)
        is_void = is_loose and (hinted.is_empty or hinted.low == hinted.high == 0)
        is_same = (hinted.low, hinted.high) == (enforced.low, enforced.high)
        if is_void or is_same or not hinted.is_bounded:
            return enforced
        hints = self._context.hinted.unverified(arg.columns, view)
        self.presumed[column.name] = tuple(dict.fromkeys(hints))
        return hinted.with_null(enforced.nullable)
