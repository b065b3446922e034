"""Places tables in layers, each below those that it references, with few crossings."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import combinations, pairwise
from statistics import fmean
from typing import NamedTuple, TypeAlias

Edge: TypeAlias = tuple[str, str]
"""A parent and its child."""
_Spot: TypeAlias = str | tuple[Edge, int]
"""A table, or the place where an edge passes through a layer."""
_Neighbours: TypeAlias = Mapping[_Spot, list[_Spot]]

_GAP = 22
_SWEEPS = 12
_ROW_OF_LONERS = 760


class Point(NamedTuple):
    x: float
    layer: int


class Layout(NamedTuple):
    centres: dict[str, Point]
    routes: dict[Edge, list[Point]]
    """From parent to child, with a point in every layer on the way."""
    width: float


def lay_out(widths: Mapping[str, float], edges: Sequence[Edge]) -> Layout:
    depth = _depths(edges)
    chains: dict[Edge, list[_Spot]] = {
        e: [e[0], *((e, d) for d in range(depth[e[0]] + 1, depth[e[1]])), e[1]] for e in edges
    }
    layers: list[list[_Spot]] = [[] for _ in range(max(depth.values(), default=-1) + 1)]
    above: dict[_Spot, list[_Spot]] = {}
    below: dict[_Spot, list[_Spot]] = {}
    for (parent, _), chain in chains.items():
        for layer, spot in enumerate(chain, depth[parent]):
            if spot not in above:
                above[spot], below[spot] = [], []
                layers[layer].append(spot)
        for upper, lower in pairwise(chain):
            below[upper].append(lower)
            above[lower].append(upper)
    layers = _untangled(layers, above, below)
    size = {spot: widths[spot] if isinstance(spot, str) else 0 for spot in above}
    x = _positions(layers, size, {spot: above[spot] + below[spot] for spot in above})
    at = {spot: Point(x[spot], d) for d, layer in enumerate(layers) for spot in layer}
    centres = {name: at[name] for name in depth}
    centres |= _in_rows({n: w for n, w in widths.items() if n not in depth}, len(layers))
    rights = [p.x + widths[name] / 2 for name, p in centres.items()]
    routes = {edge: [at[spot] for spot in chain] for edge, chain in chains.items()}
    return Layout(centres, routes, max([*rights, *x.values()]))


def _depths(edges: Sequence[Edge]) -> dict[str, int]:
    parents: dict[str, list[str]] = {}
    for parent, child in edges:
        parents.setdefault(child, []).append(parent)
    depth: dict[str, int] = {}
    for name in TopologicalSorter(parents).static_order():
        depth[name] = max((depth[parent] + 1 for parent in parents.get(name, [])), default=0)
    # A table sinks to just above its nearest child, which keeps edges short.
    for name in reversed(depth):
        depth[name] = min((depth[c] - 1 for p, c in edges if p == name), default=depth[name])
    return depth


def _untangled(
    layers: list[list[_Spot]], above: _Neighbours, below: _Neighbours
) -> list[list[_Spot]]:
    """Sorts each layer by where its neighbours are, down and up in turn, and keeps the best."""
    tried = [layers]
    for sweep in range(_SWEEPS):
        layers, (step, side) = list(layers), ((1, above), (-1, below))[sweep % 2]
        for before, d in pairwise(range(len(layers))[::step]):
            place = {spot: i / len(layers[before]) for i, spot in enumerate(layers[before])}
            pull = {
                spot: fmean([place[n] for n in side[spot]] or [i / len(layers[d])])
                for i, spot in enumerate(layers[d])
            }
            layers[d] = sorted(pull, key=pull.__getitem__)
        tried.append(layers)
    return min(tried, key=lambda order: _crossings(order, below))


def _crossings(layers: list[list[_Spot]], below: _Neighbours) -> int:
    place = {spot: i for layer in layers for i, spot in enumerate(layer)}
    return sum(
        place[a] > place[b]
        for layer in layers
        for left, right in combinations(layer, 2)
        for a in below[left]
        for b in below[right]
    )


def _positions(
    layers: list[list[_Spot]], size: Mapping[_Spot, float], neighbours: _Neighbours
) -> dict[_Spot, float]:
    x = dict.fromkeys(size, 0.0)
    for layer in (layers + layers[::-1]) * _SWEEPS:
        wanted = [fmean(x[n] for n in neighbours[spot]) for spot in layer]
        gaps = [(size[a] + size[b]) / 2 + _GAP for a, b in pairwise(layer)]
        # Pushing apart to the right and to the left both keep the gaps, and so does their mean.
        right, left = list(wanted), list(wanted)
        for i, gap in enumerate(gaps):
            right[i + 1] = max(right[i + 1], right[i] + gap)
        for i, gap in reversed(list(enumerate(gaps))):
            left[i] = min(left[i], left[i + 1] - gap)
        x.update((spot, (a + b) / 2) for spot, a, b in zip(layer, left, right, strict=True))
    start = min((x[spot] - size[spot] / 2 for spot in x), default=0)
    return {spot: value - start for spot, value in x.items()}


def _in_rows(widths: Mapping[str, float], layer: int) -> dict[str, Point]:
    centres, used = {}, 0.0
    for name, width in widths.items():
        if used and used + width > _ROW_OF_LONERS:
            layer, used = layer + 1, 0
        centres[name] = Point(used + width / 2, layer)
        used += width + _GAP
    return centres
