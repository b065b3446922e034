"""What a release would hold without any randomness. Later stages are searched on that."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import accumulate

from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.nodes import Row
from dp4sql.model.schema import Value
from dp4sql.plan.draws import LEVELS, WHOLE, Draw, Measurement
from dp4sql.plan.steps import Release
from dp4sql.release.execute import as_values
from dp4sql.release.totals import TrueTotals

_UNCLIPPED = LEVELS - 1


def released_rows(
    step: Release, bins: Sequence[Row], own: TrueTotals, taken: Mapping[Draw, TrueTotals]
) -> list[Row]:
    """`taken` says where each measurement was taken, which may be in an earlier step."""
    columns: dict[Column, list[Value]] = {}
    for column, measurement in step.measured.items():
        values = _values(measurement, column, bins, taken[measurement])
        columns |= dict.fromkeys((column, *step.ends.get(column, ())), values)
    for column in step.exact:
        columns[column] = list(map(own.exact(column).get, bins))
    ordered = [columns[column] for column in step.table.columns[len(step.table.keys) :]]
    return [(*key, *values) for key, *values in zip(bins, *ordered, strict=True)]


def nearest_place(aggregate: Aggregate, rows: int) -> int:
    """Where a quantile stands among that many ascending values, counting from 0."""
    if aggregate.fraction is None:
        return rows - 1 if aggregate.op == "max" else 0
    if aggregate.op == "quantile_cont":
        place = math.floor(aggregate.fraction * (rows - 1) + Fraction(1, 2))
    else:
        place = max(0, math.ceil(aggregate.fraction * rows) - 1)
    return rows - 1 - place if aggregate.descending else place


def _values(
    measurement: Measurement, column: Column, bins: Sequence[Row], true: TrueTotals
) -> list[Value]:
    parts = WHOLE if measurement.clipping else 1
    if measurement.quantile is None:
        totals = true.totals(measurement, _UNCLIPPED)
        return as_values([totals.get(k, 0) // parts for k in bins], measurement.step, column.type)
    (aggregate, grid), histograms = measurement.quantile, true.histograms(measurement, _UNCLIPPED)
    cells = (_cell(aggregate, histograms.get(key, Counter()), parts) for key in bins)
    return [grid.value(cell, column.type) for cell in cells]


def _cell(aggregate: Aggregate, counts: Mapping[int, int], parts: int) -> int:
    """An empty bin may get any cell."""
    cells, place = sorted(counts), nearest_place(aggregate, sum(counts.values()) // parts)
    up_to = accumulate(counts[cell] // parts for cell in cells)
    return next((cell for cell, rows in zip(cells, up_to, strict=True) if rows > place), 0)
