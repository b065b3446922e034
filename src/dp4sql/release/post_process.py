"""Computes cells and their intervals from released and public rows. It can see nothing else."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Columns, Node, Released, Row
from dp4sql.algebra.rewrite import fill, transform
from dp4sql.mechanisms.draw import Drawn
from dp4sql.mechanisms.measurement import Noise
from dp4sql.mechanisms.true_totals import plain
from dp4sql.model.schema import Kind
from dp4sql.plan.reports.formulas import Shown, show
from dp4sql.plan.steps import Plan, Run
from dp4sql.release.averages import Averages
from dp4sql.release.intervals import Interval, interval_of

_OWN_INTERVAL = Noise(Fraction(0), lambda _: 0)
"""A quantile adds no margin to the ends that it comes with, but still makes a cell noisy."""


class Cells(NamedTuple):
    rows: list[Row]
    intervals: list[tuple[Interval | None, ...]]


class PostProcessor:
    def __init__(
        self, plan: Plan, tables: Mapping[Released, list[Row]], drawn: Drawn, run: Run
    ) -> None:
        self._plan, self._tables, self._drawn, self._run = plan, tables, drawn, run
        self._averages = Averages(plan, drawn)

    def answer(self) -> tuple[Cells, Iterator[str]]:
        """With what there is to say of its averages."""
        shown = self._plan.shown
        rows = self._rows(shown)
        notes = self._averages.notes(shown.view, rows, self._tables)
        return self._cells(shown, self._plan.outputs, rows), notes

    def for_pricing(self, *, has_values: bool) -> list[Row]:
        """The rows that the answer may have once it is drawn again, laid out as `shown.view`.

        Without `has_values` the noisy columns mean nothing, so no filter may read them.
        """
        shown = self._plan.shown

        def reads_noise(node: nodes.Unary) -> bool:
            read = tuple(node.expressions[0].columns)
            return not node.free and any(show(node.input, read, shown.sources, {}).noisy)

        def uncut(node: Node) -> Node | None:
            match node:
                case nodes.Sort(is_ordered=True) if reads_noise(node):
                    return transform(node.input, uncut)
                case nodes.Filter() if not has_values and reads_noise(node):
                    return transform(node.input, uncut)
            return None

        if isinstance(view := transform(shown.view, uncut), Released):
            return self._tables[view]
        return self._run(fill(view, self._tables))

    def noisy(self, view: Node, outputs: Columns) -> Cells | None:
        """Of another view of the same steps, unless none of its outputs has an interval."""
        releases = self._plan.releases
        measured = {column: m for release in releases for column, m in release.measured.items()}
        ends = {column: pair for release in releases for column, pair in release.ends.items()}
        shown = show(view, outputs, measured, ends)
        return self._cells(shown, outputs, self._rows(shown)) if any(shown.formulas) else None

    def _rows(self, shown: Shown) -> list[Row]:
        if isinstance(shown.view, Released):
            return self._tables[shown.view]
        return self._run(fill(self._averages.blanked(shown.view), self._tables))

    def _cells(self, shown: Shown, outputs: Columns, rows: list[Row]) -> Cells:
        view, _, formulas, sources = shown
        noise = {column: m.noise(self._drawn) or _OWN_INTERVAL for column, m in sources.items()}
        places = {column: place for place, column in enumerate(view.columns)}
        has_floats = any(column.type.kind is Kind.FLOAT for column in outputs)
        if view.columns == outputs and not has_floats and not any(formulas):
            return Cells(rows, [(None,) * len(formulas)] * len(rows))
        values = [list(map(itemgetter(places[column]), rows)) for column in outputs]
        values = [
            list(map(plain, cells)) if column.type.kind is Kind.FLOAT else cells
            for column, cells in zip(outputs, values, strict=True)
        ]
        intervals = [
            list(map(interval_of(formula, column.type, noise, places), rows, cells))
            if formula
            else [None] * len(rows)
            for formula, column, cells in zip(formulas, outputs, values, strict=True)
        ]
        return Cells(list(zip(*values, strict=True)), list(zip(*intervals, strict=True)))
