"""The measurements of one grouping: sums of bounded whole numbers, each with its sensitivity."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr
from dp4sql.algebra.nodes import Columns, Node, extend
from dp4sql.algebra.rewrite import pruned
from dp4sql.algebra.types import BIGINT, Type
from dp4sql.analysis.derivation import Analysis, Derivation
from dp4sql.analysis.sensitivity import Clipped
from dp4sql.errors import QueryError
from dp4sql.mechanisms.clipping import Clipping, Weighting
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.mechanisms.ordered_quantiles import OrderedQuantiles
from dp4sql.mechanisms.quantiles import Quantile
from dp4sql.mechanisms.totals import GaussianTotal, LaplaceTotal
from dp4sql.model.links import UNBOUNDED
from dp4sql.model.policy import Unit
from dp4sql.plan.measure.bounds import Bound, DeclaredBounds
from dp4sql.plan.measure.clipping import Clipper
from dp4sql.plan.measure.distinct import MOST_VALUES, SharedValues, distinct_rows
from dp4sql.plan.measure.methods import Method, best_method, is_compound
from dp4sql.plan.measure.parameters import Parameters
from dp4sql.plan.measure.specs import Fallbacks, MeasurementSpec
from dp4sql.plan.measure.summands import counted
from dp4sql.plan.measure.units import Units, best_units
from dp4sql.plan.reports import refusals


class _Rows(NamedTuple):
    view: Node
    cell: Expr | None
    """One more key."""


class Totals:
    def __init__(
        self,
        keys: Columns,
        bounds: DeclaredBounds,
        analysis: Analysis,
        fallbacks: Fallbacks,
        parameters: Parameters,
    ) -> None:
        self._keys, self._analysis, self._fallbacks = keys, analysis, fallbacks
        self.bounds, self._parameters = bounds, parameters
        self._plain: dict[_Rows, dict[Aggregate, Column]] = {}
        self._exact: dict[Node, dict[Column, Aggregate]] = {}
        self._clippers: dict[_Rows, Clipper] = {}
        self._weighted: list[nodes.Group] = []
        self._taken: dict[MeasurementSpec, AnyMeasurement] = {}
        self._columns: dict[tuple[MeasurementSpec, Type, int], Column] = {}
        self.measured: dict[Column, AnyMeasurement] = {}
        self.places: dict[Column, int] = {}
        self.uses: dict[Column, Fraction] = {}

    def exactly(self, view: Node, column: Column, aggregate: Aggregate) -> None:
        self._exact.setdefault(view, {})[column] = aggregate
        self._plain.setdefault(_Rows(view, None), {})

    def measure(
        self,
        spec: MeasurementSpec,
        name: str,
        of: Type,
        uses: Fraction = Fraction(1),
        unranged: QueryError | None = None,
        place: int = 0,
    ) -> Column:
        """`unranged` is the refusal of a sum without a range. `place` is one of the cells."""
        if spec.clip_with and not self.is_clipped(MeasurementSpec(spec.view, spec.clip_with)):
            spec = spec._replace(clip_with=None)
        if spec not in self._taken:
            refusals.refuse_too_many(len(self._taken) + 1)
            self._taken[spec] = self._take(spec, name, unranged)
        column = self._columns.setdefault((spec, of, place), Column(self._taken[spec].name, of))
        self.measured[column], self.places[column] = self._taken[spec], place
        self.uses[column] = self.uses.get(column, Fraction(0)) + uses
        return column

    def is_clipped(self, spec: MeasurementSpec) -> bool:
        return spec in self._taken and self._taken[spec].clipping is not None

    def units(self, view: Node) -> Units | None:
        return best_units(view, self._analysis)

    def views(self) -> tuple[nodes.Group, ...]:
        found = [clipper.view() for clipper in self._clippers.values() if clipper.is_used]
        for rows, totals in self._plain.items():
            cell = _cell_key(rows)
            aggregates = {column: total for total, column in totals.items()}
            aggregates |= {} if cell else self._exact.get(rows.view, {})
            found.append(nodes.Group(extend(rows.view, cell), (*self._keys, *cell), aggregates))
        return tuple(map(pruned, [*found, *self._weighted]))

    def method(self, spec: MeasurementSpec, is_range_loose: bool = False) -> Method | None:
        """None if it has no bound and cannot be clipped."""
        if spec.centring:
            return spec.centring.method
        bounds, added, clip = self.bounds.of(spec), spec.contribution, self._fallbacks.clip
        if not added.has_range or any(bound.l1 == UNBOUNDED for bound in bounds.values()):
            may_clip = self._fallbacks.allowed and clip is not False
            return Method.CLIPPED if may_clip and self._reach(spec) else None
        policies = self._analysis.model.policies
        asked = {policies[p].clip if clip is None else clip for p, b in bounds.items() if b.l1}
        is_asked = spec.clip_with or True in asked
        is_open = asked == {None} and self._fallbacks.may_choose
        if not ((is_asked or is_open) and (reach := self._reach(spec))):
            return Method.DECLARED
        if is_asked:
            # A unit of one row adds 1 to a count, whatever the threshold.
            units = None if self._shared(spec) else self.units(spec.view)
            is_idle = added.is_count and units and units.most(self._analysis.declared) <= 1
            return Method.DECLARED if is_idle else Method.CLIPPED
        return best_method(
            {policy: bound.l1 for policy, bound in bounds.items()},
            reach,
            added,
            is_range_loose or is_compound(added.expr, spec.view),
            policies,
        )

    def _take(
        self, spec: MeasurementSpec, name: str, unranged: QueryError | None
    ) -> AnyMeasurement:
        method = self.method(spec)
        if method is Method.DECLARED:
            return self._unclipped(spec, name)
        if method and (shared := self._shared(spec)):
            return self._of_shared_values(spec, name, shared)
        if method and (clipper := self._clipper(spec)):
            total, clipping = clipper.clip(spec, name, method is Method.CAUTIOUS)
            return self._clipped(spec, name, *clipper.reach(spec), total, clipping)
        bounds = self.bounds.of(spec).items()
        if infinite := [(policy, b.cause) for policy, b in bounds if b.l1 == UNBOUNDED]:
            raise refusals.no_bound(name, *infinite[0], self._analysis)
        assert unranged
        raise unranged

    def _reach(self, spec: MeasurementSpec) -> dict[str, Clipped] | None:
        if shared := self._shared(spec):
            return shared.reach(self._analysis)[0]
        clipper = self._clipper(spec)
        return clipper.reach(spec)[0] if clipper else None

    def _clipper(self, spec: MeasurementSpec) -> Clipper | None:
        if (rows := _rows(spec)) not in self._clippers and (units := self.units(spec.view)):
            self._clippers[rows] = Clipper(units, self._keys, _cell_key(rows), self._analysis)
        return self._clippers.get(rows)

    def _shared(self, spec: MeasurementSpec) -> SharedValues | None:
        """For a count of distinct values, if fewer units of the rows below them can change."""
        is_count = spec.contribution.is_count and _rows(spec).cell is None
        distinct = distinct_rows(spec.view)
        if not (self._analysis.model.defaults.adapts and is_count and distinct):
            return None
        below, own = self.units(distinct.input), self.units(spec.view)
        if not (below and below.key) or (own and self._changed(own) <= self._changed(below)):
            return None
        shared = SharedValues.of(spec.view, self._keys, spec.contribution, below)
        return shared if self._changed(below._replace(view=shared.pairs)) < UNBOUNDED else None

    def _changed(self, units: Units) -> float:
        reach, _ = units.reach(self._analysis, units.view.column_set)
        return max(bound.changed for bound in reach.values())

    def _unclipped(self, spec: MeasurementSpec, name: str) -> AnyMeasurement:
        bounds, (totalled, of) = self.bounds.of(spec), spec.contribution.totalled()
        is_noisy = any(bound.l1 for bound in bounds.values())
        capped = self.bounds.capped(spec.view)
        rows = _rows(spec._replace(view=capped if is_noisy else self._unread(spec)))
        total = self._plain.setdefault(rows, {}).setdefault(totalled, Column(name, of))
        return self._measurement(spec, name, bounds, self._analysis.derive(capped), total, None)

    def _unread(self, spec: MeasurementSpec) -> Node:
        """Rows with the same totals that read nothing private, if there are such."""
        if not spec.contribution.peak:
            return nodes.Values(self._keys, ())
        cell = _rows(spec).cell
        read = spec.contribution.expr.columns.union(self._keys, cell.columns if cell else ())
        return self._analysis.public_part(spec.view, read) or spec.view

    def _of_shared_values(
        self, spec: MeasurementSpec, name: str, shared: SharedValues
    ) -> AnyMeasurement:
        """The threshold comes first, from how many values each unit has."""
        clipper = Clipper(shared.units._replace(view=shared.pairs), (), {}, self._analysis)
        _, clipping = clipper.clip(MeasurementSpec(shared.pairs, counted(None)), name)
        levels, bins = clipping.levels, self.bounds.most_bins
        most, cells = min(levels.most_rows, MOST_VALUES), 1 if bins == UNBOUNDED else int(bins)
        alone = replace(clipping.threshold, totals=(replace(levels, most_rows=most, cells=cells),))
        limit = Column("threshold", BIGINT.holding(2 * MOST_VALUES))
        threshold, table = self._parameters.choose(alone, clipper.view(), limit)
        self._weighted.append(view := shared.view(table, name))
        weighting = Weighting(threshold, *threshold.totals)
        return self._clipped(spec, name, *shared.reach(self._analysis), view.columns[-1], weighting)

    def _clipped(
        self,
        spec: MeasurementSpec,
        name: str,
        reach: Mapping[str, Clipped],
        derivation: Derivation,
        total: Column,
        clipping: Clipping,
    ) -> AnyMeasurement:
        """A rank moves no further than the counts by cell do, so a quantile takes their bound."""
        bounds = {policy: Bound(b.all_bins, b.one_bin, "S-Clip") for policy, b in reach.items()}
        return self._measurement(spec, name, bounds, derivation, total, clipping)

    def _measurement(
        self,
        spec: MeasurementSpec,
        name: str,
        bounds: Mapping[str, Bound],
        derivation: Derivation,
        total: Column,
        clipping: Clipping | None,
    ) -> AnyMeasurement:
        l1 = {policy: int(bound.l1) for policy, bound in bounds.items()}
        rules = {policy: bound.rule for policy, bound in bounds.items()}
        peak = 1 if clipping else spec.contribution.peak
        common = name, l1, rules, derivation, total, spec.contribution.step, peak
        units = {self._analysis.model.policies[p].unit for p, bound in l1.items() if bound}
        if spec.quantile and self._analysis.model.defaults.adapts:
            moved = l1 if clipping else self.bounds.rows_moved(spec)
            squared = {p: int(n * min(n, bounds[p].one_bin)) for p, n in moved.items()}
            own = *spec.quantile, moved, squared, units == {Unit.RHO}
            return OrderedQuantiles(*common, *own, clipping=clipping)
        if spec.quantile:
            return Quantile(*common, *spec.quantile, clipping=clipping)
        return (GaussianTotal if units == {Unit.RHO} else LaplaceTotal)(
            *common,
            {policy: bound.squared_l2 for policy, bound in bounds.items()},
            spec.cells.number if spec.cells else None,
            int(self.bounds.most_bins) if "S-Bins" in rules.values() else None,
            clipping=clipping,
        )


def _rows(spec: MeasurementSpec) -> _Rows:
    if spec.quantile is None:
        return _Rows(spec.view, spec.cells.key if spec.cells else None)
    return _Rows(spec.view, spec.quantile.grid.cell(spec.quantile.value))


def _cell_key(rows: _Rows) -> dict[Column, Expr]:
    return {} if rows.cell is None else {Column("cell", rows.cell.type): rows.cell}
