"""Releases an inner aggregate first, so that the rows that read it are measured against a constant.

An aggregate of many entities' rows passes one entity's change on to every row that reads it. Once
released it is public, and each of those rows changes only with its own entity. Both stages are
measured and paid for as any release is, so no bound rests on what is chosen here.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Group, Node
from dp4sql.algebra.rewrite import transform
from dp4sql.analysis.derivation import Analysis
from dp4sql.analysis.tighten import seen_through
from dp4sql.errors import QueryError
from dp4sql.limits import MAX_BINS
from dp4sql.model.links import UNBOUNDED, Count, plus
from dp4sql.plan.measure.units import best_units
from dp4sql.plan.reports.refusals import NoBound
from dp4sql.plan.rewrites.groupings import as_grouping, window_as_grouping

_LEAST_GAIN = 50
"""How many times fewer rows must change, for staging to beat a declared bound. It splits ε, and
puts noise into what the rows are compared with."""
_ERROR_PER_BIN = 3
"""In multiples of the second stage's noise, what a noisy first stage adds to the error for one bin.
The errors of several bins are independent, so they grow as the root of their number."""


class Stager:
    """`release` plans one grouping. `has_few_bins` holds a view's releases to a number of bins."""

    def __init__(
        self,
        analysis: Analysis,
        release: Callable[[Group], Node],
        has_few_bins: Callable[[Node, int], bool],
    ) -> None:
        self._analysis, self._release, self._has_few_bins = analysis, release, has_few_bins
        self._adapts = analysis.model.defaults.adapts
        self._stages: dict[Node, Node | None] = {}

    def mended(self, group: Group, refusal: NoBound) -> Node:
        """Releases first the private aggregates that made the bound infinite, then tries again."""
        cause = refusal.cause
        staged = transform(group, lambda n: next(self._options(n), None) if n is cause else None)
        if staged is group and self._adapts:
            # The refusal names the first bound that was missing, which clipping may do without.
            staged = self._where_it_helps(group)
        if staged is group or not isinstance(staged, Group):
            raise refusal
        try:
            return self._release(staged)
        except NoBound as again:
            return self.mended(staged, again)

    def improved(self, group: Group) -> Node | None:
        """The release of a grouping that has a bound, if staging makes that far smaller."""
        if self._adapts and _LEAST_GAIN <= (before := self._changed(group)) < UNBOUNDED:
            with suppress(QueryError):
                staged = self._where_it_helps(group)
                if isinstance(staged, Group) and self._gain(before, staged) >= _LEAST_GAIN:
                    return self._release(staged)
        return None

    def _where_it_helps(self, node: Node) -> Node:
        """From the bottom up, so that each node is judged with those below it staged."""
        inputs = tuple(map(self._where_it_helps, node.inputs))
        node = node if inputs == node.inputs else node.with_inputs(*inputs)
        if not isinstance(node, nodes.Binary | nodes.Window) or node.free:
            return node
        before = self._changed(node)
        if before == UNBOUNDED:
            # An aggregate of one entity's own rows stays within its unit, and needs no noise.
            if best_units(node, self._analysis):
                return node
            return next((o for o in self._options(node) if best_units(o, self._analysis)), node)
        for option in self._options(node) if before >= _LEAST_GAIN else ():
            gain = self._gain(before, option)
            most_bins = min(MAX_BINS, (gain // _ERROR_PER_BIN) ** 2)
            if gain >= _LEAST_GAIN and self._has_few_bins(option, most_bins):
                return option
        return node

    def _gain(self, before: Count, staged: Node) -> int:
        after = self._changed(staged)
        return 0 if after == UNBOUNDED else int(before // max(1, after))

    def _changed(self, node: Node) -> Count:
        """The most rows that one entity changes, in the view or in what a grouping reads."""
        view, read = node, node.column_set
        if isinstance(node, Group):
            view, read = node.input, frozenset().union(*(e.columns for e in node.expressions))
        facts = self._analysis.facts.of(view)
        return max(
            plus(*(term.size for term in seen_through(read, action, facts)))
            for _, action in self._analysis.derive(view).by_policy.values()
        )

    def _options(self, node: Node) -> Iterator[Node]:
        """The node over released aggregates. The right input goes first, being the subquery."""
        grouped: Node | None = None
        if isinstance(node, nodes.Attach):
            grouped = as_grouping(node, node.column_set)
        elif isinstance(node, nodes.Window) and self._adapts:
            grouped = window_as_grouping(node, self._analysis.facts.of(node.input))
        if grouped:
            (lookup,) = grouped.inputs
            if released := self._if_releasable(lookup.inputs[1]):
                yield grouped.with_inputs(lookup.with_inputs(lookup.inputs[0], released))
        for child in reversed(node.inputs):
            if (released := transform(child, self._if_releasable)) is not child:
                yield node.with_inputs(*(released if c is child else c for c in node.inputs))

    def _if_releasable(self, node: Node) -> Node | None:
        if not (isinstance(node, Group) and node.aggregates and not node.free):
            return None
        if node not in self._stages:
            self._stages[node] = None
            if not self._analysis.derive(node).is_public(node.column_set):
                with suppress(QueryError):
                    try:
                        self._stages[node] = self._release(node)
                    except NoBound as refusal:
                        self._stages[node] = self.mended(node, refusal)
        return self._stages[node]
