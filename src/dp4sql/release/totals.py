"""The true numbers of a release, read from the engine's rows. Nothing here is released as it is."""

from collections import Counter, defaultdict
from decimal import localcontext
from itertools import accumulate
from typing import Any, NamedTuple

from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import EXACT
from dp4sql.model.schema import Value
from dp4sql.plan.draws import LEVELS, WHOLE, Measurement, Selection, Threshold, limit_at
from dp4sql.plan.steps import Release, Run


class _Aggregated(NamedTuple):
    """The rows that hold a column. Their keys come first, and end in a level if it is clipped."""

    rows: list[Row]
    width: int
    place: int


class TrueTotals:
    def __init__(self, release: Release, run: Run) -> None:
        self._run = run
        self._columns: dict[Column, _Aggregated] = {}
        for view in release.views:
            rows, width = run(view), len(view.keys)
            for place, column in enumerate(view.aggregates, start=width):
                self._columns[column] = _Aggregated(rows, width, place)

    def exact(self, column: Column) -> dict[Row, Value]:
        rows, width, place = self._columns[column]
        return {row[:width]: row[place] for row in rows}

    def weights(self, selection: Selection) -> dict[Row, int]:
        return {row[:-1]: _integer(row[-1]) for row in self._run(selection.view)}

    def units_above(self, threshold: Threshold) -> list[int]:
        """For each level to choose from: the units that it would clip, in parts of `WHOLE`."""
        rows, width, place = self._columns[threshold.mass]
        by_level = [0] * (threshold.levels + 1)
        for row in rows:
            number, level = divmod(_integer(row[width - 1]), LEVELS)
            if number == threshold.number:
                by_level[min(level, threshold.levels)] += _integer(row[place])
        return list(accumulate(reversed(by_level)))[-2::-1]

    def totals(self, measurement: Measurement, level: int = 0) -> dict[Row, int]:
        """By bin, and for a quantile by cell too. Clipped at `level`, they count parts of steps."""
        if measurement.clipping is None:
            rows, width, place = self._columns[measurement.total]
            return {row[:width]: measurement.whole(row[place]) for row in rows}
        threshold, shares, factor = measurement.clipping
        levels = range(threshold.number * LEVELS, (threshold.number + 1) * LEVELS)
        kept = self._sums(measurement.total, levels[: level + 1])
        found = {key: measurement.whole(total) * WHOLE for key, total in kept.items()}
        limit = limit_at(level) * factor
        for key, share in self._sums(shares, levels[level + 1 :]).items():
            found[key] = found.get(key, 0) + _integer(share) * limit
        return found

    def histograms(self, measurement: Measurement, level: int = 0) -> dict[Row, Counter[int]]:
        """For each bin of a quantile, its rows by cell."""
        assert measurement.quantile
        last, found = measurement.quantile.grid.cells - 1, dict[Row, Counter[int]]()
        for key, rows in self.totals(measurement, level).items():
            if key[-1] is not None and rows:
                found.setdefault(key[:-1], Counter())[max(0, min(_integer(key[-1]), last))] += rows
        return found

    def _sums(self, column: Column, levels: range) -> dict[Row, Value]:
        """By bin, over these levels. There is a row for each bin and level, so it is kept lean."""
        rows, width, place = self._columns[column]
        sums: dict[Row, Any] = defaultdict(int)
        with localcontext(EXACT):
            for row in rows:
                if _integer(row[width - 1]) in levels:
                    sums[row[: width - 1]] += row[place] or 0
        return sums


def _integer(value: Value) -> int:
    assert isinstance(value, int), "an engine returned something other than a whole number"
    return value
