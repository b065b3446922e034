"""The measurements of one grouping: sums of bounded whole numbers, each with its sensitivity."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr
from dp4sql.algebra.nodes import Columns, Node, extend
from dp4sql.algebra.rewrite import pruned
from dp4sql.algebra.types import BIGINT, Type
from dp4sql.analysis.derivation import Analysis
from dp4sql.analysis.sensitivity import Sensitivity, Summand, one_bin, rank, sensitivity
from dp4sql.errors import QueryError
from dp4sql.model.links import UNBOUNDED
from dp4sql.model.policy import Unit
from dp4sql.plan import refusals
from dp4sql.plan.draws import Measurement, Quantile
from dp4sql.plan.measure.clipping import Clipper
from dp4sql.plan.measure.summands import Added
from dp4sql.plan.measure.units import Units, best_units


class Leeway(NamedTuple):
    """How far a plan may depart from the exact answer, beyond its noise."""

    is_needed: bool
    """The query would otherwise be refused."""
    clip: bool | None


class Wanted(NamedTuple):
    view: Node
    added: Added
    norm: Added | None = None
    """A count of the values. If it is clipped, they are weighted alike."""
    quantile: Quantile | None = None


class _Rows(NamedTuple):
    view: Node
    cell: Expr | None
    """One more key, for a quantile."""


class Totals:
    def __init__(self, keys: Columns, analysis: Analysis, leeway: Leeway) -> None:
        self._keys, self._analysis, self._leeway = keys, analysis, leeway
        self._plain: dict[_Rows, dict[Aggregate, Column]] = {}
        self._exact: dict[Node, dict[Column, Aggregate]] = {}
        self._clippers: dict[_Rows, Clipper] = {}
        self._units: dict[Node, Units | None] = {}
        self._taken: dict[Wanted, Measurement] = {}
        self._columns: dict[tuple[Wanted, Type], Column] = {}
        self.measured: dict[Column, Measurement] = {}
        self.uses: Counter[Column] = Counter()

    def exactly(self, view: Node, column: Column, aggregate: Aggregate) -> None:
        self._exact.setdefault(view, {})[column] = aggregate
        self._plain.setdefault(_Rows(view, None), {})

    def measure(
        self, wanted: Wanted, name: str, of: Type, uses: int = 2, unranged: QueryError | None = None
    ) -> Column:
        """`uses` counts halves. `unranged` is the refusal of a sum without a range."""
        if wanted.norm and not self.is_clipped(Wanted(wanted.view, wanted.norm)):
            wanted = wanted._replace(norm=None)
        if wanted not in self._taken:
            refusals.refuse_too_many(len(self._taken) + 1)
            self._taken[wanted] = self._take(wanted, name, unranged)
        column = self._columns.setdefault((wanted, of), Column(self._taken[wanted].name, of))
        self.measured[column] = self._taken[wanted]
        self.uses[column] += uses
        return column

    def is_clipped(self, wanted: Wanted) -> bool:
        return wanted in self._taken and self._taken[wanted].clipping is not None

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

    def _take(self, wanted: Wanted, name: str, unranged: QueryError | None) -> Measurement:
        bounds = self._bounds(wanted)
        infinite = [(p, bound.cause) for p, bound in bounds.items() if bound.bound == UNBOUNDED]
        refusal = refusals.no_bound(name, *infinite[0], self._analysis) if infinite else unranged
        if refusal:
            may_clip = self._leeway.is_needed and self._leeway.clip is not False
            if not (may_clip and (units := self.units(wanted.view))):
                raise refusal
            return self._clipped(wanted, name, units)
        units = self.units(wanted.view) if wanted.norm or self._is_asked(bounds) else None
        # A unit of one row adds 1 to a count, whatever the threshold.
        if units and (not wanted.added.is_count or units.most(self._analysis) > 1):
            return self._clipped(wanted, name, units)
        return self._unclipped(wanted, name, bounds)

    def _is_asked(self, bounds: Mapping[str, Sensitivity]) -> bool:
        policies, clip = self._analysis.model.policies, self._leeway.clip
        return any(
            b.bound and (policies[p].clip if clip is None else clip) for p, b in bounds.items()
        )

    def _bounds(self, wanted: Wanted) -> dict[str, Sensitivity]:
        derivation, facts = self._analysis.derive(wanted.view), self._analysis.facts.of(wanted.view)
        keys, quantile = frozenset(self._keys), wanted.quantile
        return {
            policy: rank(action, facts, keys, quantile.aggregate.columns)
            if quantile
            else sensitivity(action, facts, keys, _summand(wanted.added))
            for policy, (_, action) in derivation.by_policy.items()
        }

    def _unclipped(
        self, wanted: Wanted, name: str, bounds: Mapping[str, Sensitivity]
    ) -> Measurement:
        view, added, _, quantile = wanted
        derivation, facts = self._analysis.derive(view), self._analysis.facts.of(view)
        totalled, of = added.totalled()
        is_noisy = any(bound.bound for bound in bounds.values())
        rows = _rows(wanted if is_noisy else wanted._replace(view=self._unread(wanted)))
        total = self._plain.setdefault(rows, {}).setdefault(totalled, Column(name, of))
        squared = {}
        for policy, (_, action) in derivation.by_policy.items():
            most = widest = bounds[policy].bound
            if (
                self._keys
                and self._analysis.model.policies[policy].unit is Unit.RHO
                and not quantile
            ):
                widest = min(most, one_bin(action, facts, frozenset(self._keys), _summand(added)))
            squared[policy] = int(most * widest)
        return Measurement(
            name,
            {policy: int(bound.bound) for policy, bound in bounds.items()},
            {policy: bound.rule for policy, bound in bounds.items()},
            derivation,
            total,
            added.step,
            added.peak,
            squared,
            quantile=quantile,
        )

    def _unread(self, wanted: Wanted) -> Node:
        """Rows with the same totals that read nothing private, if there are such."""
        if not wanted.added.peak:
            return nodes.Values(self._keys, ())
        read = wanted.added.expr.columns.union(self._keys)
        if wanted.quantile:
            read |= wanted.quantile.aggregate.columns
        return self._analysis.public_part(wanted.view, read) or wanted.view

    def _clipped(self, wanted: Wanted, name: str, units: Units) -> Measurement:
        """A rank moves no further than the counts by cell do, so a quantile takes their bound."""
        rows, added, norm = _rows(wanted), wanted.added, wanted.norm or wanted.added
        if rows not in self._clippers:
            self._clippers[rows] = Clipper(units, self._keys, _cell_key(rows), self._analysis)
        total, clipping = self._clippers[rows].clip(added, norm, name)
        reach, derivation = self._clippers[rows].reach(added, norm)
        return Measurement(
            name,
            {policy: int(bound.all_bins) for policy, bound in reach.items()},
            dict.fromkeys(reach, "S-Clip"),
            derivation,
            total,
            added.step,
            1,
            {p: int(b.all_bins * min(b.all_bins, b.one_bin)) for p, b in reach.items()},
            clipping,
            wanted.quantile,
        )


def _summand(added: Added) -> Summand:
    return Summand(added.expr.columns, added.low, added.high, added.is_count)


def _rows(wanted: Wanted) -> _Rows:
    if wanted.quantile is None:
        return _Rows(wanted.view, None)
    assert wanted.quantile.aggregate.arg
    return _Rows(wanted.view, wanted.quantile.grid.cell(wanted.quantile.aggregate.arg))


def _cell_key(rows: _Rows) -> dict[Column, Expr]:
    return {} if rows.cell is None else {Column("cell", BIGINT): rows.cell}
