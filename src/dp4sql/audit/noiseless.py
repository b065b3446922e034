"""What a release would hold without any randomness. Later stages are searched on that."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import singledispatch
from itertools import accumulate
from typing import Any

from dp4sql.algebra.expressions import Aggregate, Column
from dp4sql.algebra.nodes import Row
from dp4sql.algebra.types import Type
from dp4sql.mechanisms.centres import Centre
from dp4sql.mechanisms.clipping import Weighting
from dp4sql.mechanisms.draw import AnyDraw
from dp4sql.mechanisms.levels import LEVELS
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.mechanisms.parameters import Parameter
from dp4sql.mechanisms.quantiles import Ranking
from dp4sql.mechanisms.thresholds import Threshold
from dp4sql.mechanisms.totals import Total
from dp4sql.mechanisms.true_totals import TrueTotals, integer
from dp4sql.model.schema import Value
from dp4sql.plan.steps import Release

_UNCLIPPED = LEVELS - 1


def released_rows(
    step: Release,
    bins: Sequence[Row],
    own: TrueTotals,
    taken: Mapping[AnyDraw, TrueTotals],
    clips: bool = False,
) -> list[Row]:
    """`taken` says where each measurement was taken, which may be in an earlier step.

    With `clips`, a threshold that a later view reads is low enough to have an effect.
    """
    columns: dict[Column, list[Value]] = {}
    for column, parameter in step.chosen.items():
        outcome = _outcome(parameter, taken[parameter], clips)
        columns[column] = [parameter.value(outcome, column.type)] * len(bins)
    for column, measurement in step.measured.items():
        values = _values(measurement, column.type, step.places[column], bins, taken[measurement])
        columns |= dict.fromkeys((column, *step.ends.get(column, ())), values)
    for column in step.exact:
        columns[column] = list(map(own.by_key(column).get, bins))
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


@singledispatch
def _outcome(parameter: Parameter[Any], true: TrueTotals, clips: bool) -> object:
    raise NotImplementedError(f"the search cannot release a {type(parameter).__name__}")


@_outcome.register
def _threshold(threshold: Threshold, true: TrueTotals, clips: bool) -> object:
    (levels,) = threshold.totals
    clipping_nobody = next((at for at, n in enumerate(levels.units_above(true)[1:]) if not n), 0)
    return {levels: clipping_nobody // 2 if clips else levels.count - 1}


@_outcome.register
def _centre(centre: Centre, true: TrueTotals, clips: bool) -> object:
    cells = sorted(integer(cell) for (cell,) in true.by_key(centre.units) if cell is not None)
    return cells[len(cells) // 2] if cells else 0


@singledispatch
def _values(
    measurement: AnyMeasurement, of: Type, place: int, bins: Sequence[Row], true: TrueTotals
) -> list[Value]:
    raise NotImplementedError(f"the search cannot release a {type(measurement).__name__}")


@_values.register
def _totals(
    total: Total, of: Type, place: int, bins: Sequence[Row], true: TrueTotals
) -> list[Value]:
    if isinstance(total.clipping, Weighting):
        totals = {key[:-1]: integer(n) for key, n in true.by_key(total.total).items()}
    else:
        totals = total.totals(true, _UNCLIPPED)
    keys = total.keys_at(list(bins), place)
    return total.typed([totals.get(key, 0) // total.parts for key in keys], of)


@_values.register
def _quantiles(
    quantile: Ranking, of: Type, place: int, bins: Sequence[Row], true: TrueTotals
) -> list[Value]:
    histograms, parts = quantile.histograms(true, _UNCLIPPED), quantile.parts
    aggregate = quantile.aggregates[place]
    cells = (_cell(aggregate, histograms.get(key, Counter()), parts) for key in bins)
    return [quantile.grid.value(cell, of) for cell in cells]


def _cell(aggregate: Aggregate, counts: Mapping[int, int], parts: int) -> int:
    """An empty bin may get any cell."""
    cells, place = sorted(counts), nearest_place(aggregate, sum(counts.values()) // parts)
    up_to = accumulate(counts[cell] // parts for cell in cells)
    return next((cell for cell, rows in zip(cells, up_to, strict=True) if rows > place), 0)
