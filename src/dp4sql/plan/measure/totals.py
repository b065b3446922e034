"""The measurements of one grouping: sums of bounded whole numbers, each with its sensitivity."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr
from dp4sql.algebra.nodes import Columns, Node, extend
from dp4sql.algebra.rewrite import pruned
from dp4sql.algebra.types import BIGINT, Type
from dp4sql.analysis.derivation import Analysis, Derivation
from dp4sql.analysis.sensitivity import Sensitivity, Summand, one_bin, rank, sensitivity
from dp4sql.errors import QueryError
from dp4sql.mechanisms.clipping import Clipping
from dp4sql.mechanisms.grid import Grid
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.mechanisms.quantiles import Quantile
from dp4sql.mechanisms.totals import GaussianTotal, LaplaceTotal
from dp4sql.model.links import UNBOUNDED
from dp4sql.model.policy import Unit
from dp4sql.plan.measure.clipping import Clipper
from dp4sql.plan.measure.summands import Contribution
from dp4sql.plan.measure.units import Units, best_units
from dp4sql.plan.reports import refusals


class Fallbacks(NamedTuple):
    """How far a plan may depart from the exact answer, beyond its noise."""

    allowed: bool
    """The query would otherwise be refused."""
    clip: bool | None


class Ranked(NamedTuple):
    """A quantile is found from the counts by cell of a grid."""

    aggregate: Aggregate
    grid: Grid


class MeasurementSpec(NamedTuple):
    view: Node
    contribution: Contribution
    clip_with: Contribution | None = None
    """A count of the values. If it is clipped, they are weighted alike."""
    quantile: Ranked | None = None


class _Rows(NamedTuple):
    view: Node
    cell: Expr | None
    """One more key, for a quantile."""


class _Bound(NamedTuple):
    """Under one policy."""

    l1: int
    squared_l2: int
    rule: str


class Totals:
    def __init__(self, keys: Columns, analysis: Analysis, fallbacks: Fallbacks) -> None:
        self._keys, self._analysis, self._fallbacks = keys, analysis, fallbacks
        self._plain: dict[_Rows, dict[Aggregate, Column]] = {}
        self._exact: dict[Node, dict[Column, Aggregate]] = {}
        self._clippers: dict[_Rows, Clipper] = {}
        self._units: dict[Node, Units | None] = {}
        self._taken: dict[MeasurementSpec, AnyMeasurement] = {}
        self._columns: dict[tuple[MeasurementSpec, Type], Column] = {}
        self.measured: dict[Column, AnyMeasurement] = {}
        self.uses: Counter[Column] = Counter()

    def exactly(self, view: Node, column: Column, aggregate: Aggregate) -> None:
        self._exact.setdefault(view, {})[column] = aggregate
        self._plain.setdefault(_Rows(view, None), {})

    def measure(
        self,
        spec: MeasurementSpec,
        name: str,
        of: Type,
        uses: int = 2,
        unranged: QueryError | None = None,
    ) -> Column:
        """`uses` counts halves. `unranged` is the refusal of a sum without a range."""
        if spec.clip_with and not self.is_clipped(MeasurementSpec(spec.view, spec.clip_with)):
            spec = spec._replace(clip_with=None)
        if spec not in self._taken:
            refusals.refuse_too_many(len(self._taken) + 1)
            self._taken[spec] = self._take(spec, name, unranged)
        column = self._columns.setdefault((spec, of), Column(self._taken[spec].name, of))
        self.measured[column] = self._taken[spec]
        self.uses[column] += uses
        return column

    def is_clipped(self, spec: MeasurementSpec) -> bool:
        return spec in self._taken and self._taken[spec].clipping is not None

    def units(self, view: Node) -> Units | None:
        if view not in self._units:
            self._units[view] = best_units(view, self._analysis)
        return self._units[view]

    def views(self) -> tuple[nodes.Group, ...]:
        found = [clipper.view() for clipper in self._clippers.values()]
        for rows, totals in self._plain.items():
            cell = _cell_key(rows)
            aggregates = {column: total for total, column in totals.items()}
            aggregates |= {} if cell else self._exact.get(rows.view, {})
            found.append(nodes.Group(extend(rows.view, cell), (*self._keys, *cell), aggregates))
        return tuple(map(pruned, found))

    def _take(
        self, spec: MeasurementSpec, name: str, unranged: QueryError | None
    ) -> AnyMeasurement:
        bounds = self._bounds(spec)
        infinite = [(p, bound.cause) for p, bound in bounds.items() if bound.bound == UNBOUNDED]
        refusal = refusals.no_bound(name, *infinite[0], self._analysis) if infinite else unranged
        if refusal:
            may_clip = self._fallbacks.allowed and self._fallbacks.clip is not False
            if not (may_clip and (units := self.units(spec.view))):
                raise refusal
            return self._clipped(spec, name, units)
        units = self.units(spec.view) if spec.clip_with or self._is_asked(bounds) else None
        # A unit of one row adds 1 to a count, whatever the threshold.
        if units and (not spec.contribution.is_count or units.most(self._analysis) > 1):
            return self._clipped(spec, name, units)
        return self._unclipped(spec, name, bounds)

    def _is_asked(self, bounds: Mapping[str, Sensitivity]) -> bool:
        policies, clip = self._analysis.model.policies, self._fallbacks.clip
        return any(
            b.bound and (policies[p].clip if clip is None else clip) for p, b in bounds.items()
        )

    def _bounds(self, spec: MeasurementSpec) -> dict[str, Sensitivity]:
        derivation, facts = self._analysis.derive(spec.view), self._analysis.facts.of(spec.view)
        keys, quantile = frozenset(self._keys), spec.quantile
        return {
            policy: rank(action, facts, keys, quantile.aggregate.columns)
            if quantile
            else sensitivity(action, facts, keys, _summand(spec.contribution))
            for policy, (_, action) in derivation.by_policy.items()
        }

    def _unclipped(
        self, spec: MeasurementSpec, name: str, bounds: Mapping[str, Sensitivity]
    ) -> AnyMeasurement:
        view, added, _, quantile = spec
        derivation, facts = self._analysis.derive(view), self._analysis.facts.of(view)
        totalled, of = added.totalled()
        is_noisy = any(bound.bound for bound in bounds.values())
        rows = _rows(spec if is_noisy else spec._replace(view=self._unread(spec)))
        total = self._plain.setdefault(rows, {}).setdefault(totalled, Column(name, of))
        found = {}
        for policy, (_, action) in derivation.by_policy.items():
            most = widest = bounds[policy].bound
            if self._keys and self._is_concentrated(policy) and not quantile:
                widest = min(most, one_bin(action, facts, frozenset(self._keys), _summand(added)))
            found[policy] = _Bound(int(most), int(most * widest), bounds[policy].rule)
        return self._measurement(spec, name, found, derivation, total, None)

    def _unread(self, spec: MeasurementSpec) -> Node:
        """Rows with the same totals that read nothing private, if there are such."""
        if not spec.contribution.peak:
            return nodes.Values(self._keys, ())
        read = spec.contribution.expr.columns.union(self._keys)
        if spec.quantile:
            read |= spec.quantile.aggregate.columns
        return self._analysis.public_part(spec.view, read) or spec.view

    def _clipped(self, spec: MeasurementSpec, name: str, units: Units) -> AnyMeasurement:
        """A rank moves no further than the counts by cell do, so a quantile takes their bound."""
        rows, added, norm = _rows(spec), spec.contribution, spec.clip_with or spec.contribution
        if rows not in self._clippers:
            self._clippers[rows] = Clipper(units, self._keys, _cell_key(rows), self._analysis)
        total, clipping = self._clippers[rows].clip(added, norm, name)
        reach, derivation = self._clippers[rows].reach(added, norm)
        bounds = {
            policy: _Bound(int(b.all_bins), int(b.all_bins * min(b.all_bins, b.one_bin)), "S-Clip")
            for policy, b in reach.items()
        }
        return self._measurement(spec, name, bounds, derivation, total, clipping)

    def _measurement(
        self,
        spec: MeasurementSpec,
        name: str,
        bounds: Mapping[str, _Bound],
        derivation: Derivation,
        total: Column,
        clipping: Clipping | None,
    ) -> AnyMeasurement:
        l1 = {policy: bound.l1 for policy, bound in bounds.items()}
        rules = {policy: bound.rule for policy, bound in bounds.items()}
        peak = 1 if clipping else spec.contribution.peak
        common = name, l1, rules, derivation, total, spec.contribution.step, peak
        if spec.quantile:
            return Quantile(*common, *spec.quantile, clipping=clipping)
        moved = [policy for policy, bound in l1.items() if bound]
        noise = GaussianTotal if moved and all(map(self._is_concentrated, moved)) else LaplaceTotal
        return noise(*common, {p: b.squared_l2 for p, b in bounds.items()}, clipping=clipping)

    def _is_concentrated(self, policy: str) -> bool:
        return self._analysis.model.policies[policy].unit is Unit.RHO


def _summand(added: Contribution) -> Summand:
    return Summand(added.expr.columns, added.low, added.high, added.is_count)


def _rows(spec: MeasurementSpec) -> _Rows:
    if spec.quantile is None:
        return _Rows(spec.view, None)
    assert spec.quantile.aggregate.arg
    return _Rows(spec.view, spec.quantile.grid.cell(spec.quantile.aggregate.arg))


def _cell_key(rows: _Rows) -> dict[Column, Expr]:
    return {} if rows.cell is None else {Column("cell", BIGINT): rows.cell}
