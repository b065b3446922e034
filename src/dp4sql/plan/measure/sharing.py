"""Lets a release reuse what an earlier one measured, as when a CTE is read twice."""

from collections.abc import Mapping
from dataclasses import replace

from dp4sql.algebra.rewrite import prune, pruned, shape
from dp4sql.plan.draws import Measurement, Selection, Threshold
from dp4sql.plan.steps import Release


def measure_once(releases: list[Release]) -> list[Release]:
    selections: dict[object, Selection] = {}
    taken: dict[object, Measurement] = {}
    result = []
    for release in releases:
        bins = release.bins
        if isinstance(bins, Selection):
            bins = selections.setdefault(shape(bins.view), bins)
        groups = bins if isinstance(bins, Selection) else shape(bins)
        known_as = {m: (groups, _identity(m, release)) for m in release.measured.values()}
        chosen = {
            m.clipping.threshold: earlier.threshold
            for m, key in known_as.items()
            if m.clipping and key in taken and (earlier := taken[key].clipping)
        }
        measured = {
            column: taken.setdefault(known_as[m], _clipped_at(chosen, m))
            for column, m in release.measured.items()
        }
        own = {column for m in measured.values() for column in m.columns}.union(release.exact)
        views = (pruned(view, own) for view in release.views if not own.isdisjoint(view.aggregates))
        result.append(replace(release, bins=bins, views=tuple(views), measured=measured))
    return result


def _clipped_at(chosen: Mapping[Threshold, Threshold], measurement: Measurement) -> Measurement:
    """An average's sum must weight its rows as the count does, even one that was taken earlier."""
    clipping = measurement.clipping
    if not clipping or clipping.threshold not in chosen:
        return measurement
    return replace(measurement, clipping=clipping._replace(threshold=chosen[clipping.threshold]))


def _identity(measurement: Measurement, release: Release) -> object:
    view = next(view for view in release.views if measurement.total in view.aggregates)
    clipping, quantile = measurement.clipping, measurement.quantile
    return (
        shape(prune(view, measurement.columns)),
        measurement.step,
        clipping and clipping.threshold.number,
        quantile and (replace(quantile.aggregate, arg=None), quantile.grid),
    )
