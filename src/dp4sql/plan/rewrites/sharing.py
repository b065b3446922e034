"""Lets a release reuse what an earlier one measured, as when a CTE is read twice."""

from collections.abc import Mapping
from dataclasses import replace

from dp4sql.algebra.rewrite import prune, pruned, shape
from dp4sql.mechanisms.clipping import Clipping
from dp4sql.mechanisms.levels import Levels
from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.mechanisms.selection import Selection
from dp4sql.plan.steps import Release


def measure_once(releases: list[Release]) -> list[Release]:
    selections: dict[object, Selection] = {}
    taken: dict[object, AnyMeasurement] = {}
    result = []
    for release in releases:
        groups = shape(release.bins)
        if release.selection:
            selection = selections.setdefault(groups, release.selection)
            release = replace(release, bins=selection.view, selection=selection)
        known_as = {m: (groups, _identity(m, release)) for m in release.measured.values()}
        chosen = {
            m.clipping.levels: earlier
            for m, key in known_as.items()
            if m.clipping and key in taken and (earlier := taken[key].clipping)
        }
        measured = {
            column: taken.setdefault(known_as[m], _clipped_at(chosen, m))
            for column, m in release.measured.items()
        }
        own = {column for m in measured.values() for column in m.columns}.union(release.exact)
        own.update(column for parameter in release.chosen.values() for column in parameter.columns)
        views = (pruned(view, own) for view in release.views if not own.isdisjoint(view.aggregates))
        result.append(replace(release, views=tuple(views), measured=measured))
    return result


def _clipped_at(chosen: Mapping[Levels, Clipping], measurement: AnyMeasurement) -> AnyMeasurement:
    """An average's sum must weight its rows as the count does, even one that was taken earlier."""
    clipping = measurement.clipping
    if not clipping or clipping.levels not in chosen:
        return measurement
    earlier = chosen[clipping.levels]
    shared = replace(clipping, threshold=earlier.threshold, levels=earlier.levels)
    return replace(measurement, clipping=shared)


def _identity(measurement: AnyMeasurement, release: Release) -> object:
    view = next(view for view in release.views if measurement.total in view.aggregates)
    clipping = measurement.clipping
    return (
        shape(prune(view, measurement.columns)),
        measurement.parameters,
        clipping and clipping.levels.number,
    )
