"""A measurement's sensitivity under declared bounds."""

import math
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.analysis.derivation import Analysis
from dp4sql.analysis.sensitivity import Summand, one_bin, rank, sensitivity
from dp4sql.model.links import UNBOUNDED, Count, times
from dp4sql.plan.measure.caps import Caps
from dp4sql.plan.measure.methods import FEW_ROWS
from dp4sql.plan.measure.specs import MeasurementSpec
from dp4sql.plan.steps import Run


class Bound(NamedTuple):
    """Under one policy."""

    l1: Count
    one_bin: Count
    rule: str
    cause: Node | None = None
    """Where it became infinite."""

    @property
    def squared_l2(self) -> int:
        return int(self.l1 * min(self.l1, self.one_bin))


class DeclaredBounds:
    """Of one grouping. `bins` is None if they are not listed, and `run_public` may count them."""

    def __init__(
        self,
        keys: Columns,
        bins: Node | None,
        analysis: Analysis,
        run_public: Run | None,
        may_clip: bool = True,
    ) -> None:
        self._keys, self._bins, self._analysis = keys, bins, analysis
        self._run_public, self._may_clip = run_public, may_clip
        self.most_bins = _most_rows(bins) if bins else UNBOUNDED
        self.capped = Caps(analysis).of
        """The rows of a view that its bounds are of."""

    def of(self, spec: MeasurementSpec) -> dict[str, Bound]:
        """S-Bins: the totals that are released move no further than one can, times their number."""
        found, adapts = self._over_all_keys(spec), self._analysis.model.defaults.adapts
        cells, few = spec.cells.number if spec.cells else 1, FEW_ROWS * spec.contribution.peak
        if not spec.quantile and any(b.one_bin * cells <= few < b.l1 for b in found.values()):
            self._count_bins()
        for policy, bound in found.items():
            listed = times(times(self.most_bins, cells), bound.one_bin)
            # A large bound in place of none would shut out clipping and staging, which do better.
            is_wanted = bound.l1 < UNBOUNDED or (adapts and (listed <= few or not self._may_clip))
            if listed < bound.l1 and is_wanted and not spec.quantile:
                found[policy] = Bound(listed, bound.one_bin, "S-Bins")
        return found

    def _over_all_keys(self, spec: MeasurementSpec) -> dict[str, Bound]:
        view, added = self.capped(spec.view), spec.contribution
        facts = self._analysis.facts.of(view)
        keys = frozenset(self._keys).union(spec.cells.key.columns if spec.cells else ())
        summand = Summand(added.expr.columns, added.low, added.high, added.is_count)
        found = {}
        for policy, (_, action) in self._analysis.derive(view).by_policy.items():
            if spec.quantile:
                l1, rule, cause = rank(action, facts, keys, spec.quantile.value.columns)
            else:
                l1, rule, cause = sensitivity(action, facts, keys, summand)
            is_spread = keys and l1 and not spec.quantile
            widest = one_bin(action, facts, keys, summand) if is_spread else l1
            found[policy] = Bound(l1, widest, rule, cause)
        return found

    def rows_moved(self, spec: MeasurementSpec) -> dict[str, int]:
        """The L1 distance of a quantile's counts by bin and cell."""
        assert spec.quantile
        view, keys = self.capped(spec.view), spec.quantile.value.columns.union(self._keys)
        facts = self._analysis.facts.of(view)
        row = Summand(frozenset(), 1, 1, is_count=True)
        actions = self._analysis.derive(view).by_policy.items()
        return {p: int(sensitivity(action, facts, keys, row).bound) for p, (_, action) in actions}

    def _count_bins(self) -> None:
        if self._run_public and self._bins and self.most_bins == UNBOUNDED:
            listed = len(self._run_public(nodes.Sort(self._bins, (), FEW_ROWS + 1)))
            self.most_bins = max(1, listed) if listed <= FEW_ROWS else UNBOUNDED
            self._run_public = None


def _most_rows(view: Node) -> Count:
    """At least 1, so that no total looks public for want of bins."""
    match view:
        case nodes.Values():
            return max(1, len(view.rows))
        case nodes.Leaf():
            return UNBOUNDED
        case nodes.Attach():
            return _most_rows(view.left)
        case nodes.Union() | nodes.Join(kind="full"):
            sizes = [_most_rows(part) for part in view.inputs]
            return sum(sizes) + (math.prod(sizes) if isinstance(view, nodes.Join) else 0)
    return math.prod(map(_most_rows, view.inputs))
