"""Has one draw choose the thresholds of all totals in a release, so that they share its ε."""

from dataclasses import replace

from dp4sql.mechanisms.measurement import AnyMeasurement
from dp4sql.mechanisms.rank_thresholds import RankThreshold
from dp4sql.mechanisms.thresholds import Threshold
from dp4sql.plan.steps import Release


def with_one_threshold(releases: list[Release]) -> list[Release]:
    """A threshold that an earlier release has drawn stays with that one."""
    seen: set[object] = set()
    joint: dict[Threshold, Threshold] = {}
    for release in releases:
        seen.update(release.chosen.values())
        own = [d for d in release.draws if isinstance(d, RankThreshold) and d not in seen]
        seen.update(own)
        # A policy pays for a draw that it can move, so only those that the same ones move merge.
        for moved in dict.fromkeys(map(_moved_by, own)):
            if len(alike := [draw for draw in own if _moved_by(draw) == moved]) > 1:
                joint.update(dict.fromkeys(alike, _merged(alike)))
    changed: dict[AnyMeasurement, AnyMeasurement] = {
        m: replace(m, clipping=replace(m.clipping, threshold=joint[m.clipping.threshold]))
        for release in releases
        for m in release.measured.values()
        if m.clipping and m.clipping.threshold in joint
    }
    return [
        replace(release, measured={c: changed.get(m, m) for c, m in release.measured.items()})
        for release in releases
    ]


def _moved_by(threshold: Threshold) -> frozenset[str]:
    return frozenset(policy for policy, changed in threshold.sensitivity.items() if changed)


def _merged(thresholds: list[RankThreshold]) -> RankThreshold:
    """The largest of several losses moves no further than the one that moves furthest."""
    first = thresholds[0]
    return replace(
        first,
        name=", ".join(threshold.name for threshold in thresholds),
        sensitivity={p: max(t.sensitivity[p] for t in thresholds) for p in first.sensitivity},
        totals=tuple(levels for threshold in thresholds for levels in threshold.totals),
    )
