"""Finds a cheap chain of dependencies from some columns to others.

Any chain proves the product of its frequencies. The search for a cheap one is a polynomial
heuristic: it affects how tight a bound is, never whether it holds. Sets are bit masks, for speed.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from typing import NamedTuple, TypeAlias

from dp4sql.algebra.expressions import Column
from dp4sql.model.links import UNBOUNDED, Count

ColumnSet: TypeAlias = frozenset[Column]
NONE: ColumnSet = frozenset()
_MOST_SPARED = 8
"""Only the dearest steps of a long chain are tried for being needless."""


class Dependency(NamedTuple):
    """Among rows with no NULL in `guard`, a value of `given` goes with `most` values of `gives`."""

    given: ColumnSet
    gives: ColumnSet
    most: int = 1
    guard: ColumnSet = NONE


class _Step(NamedTuple):
    given: int
    gives: int
    most: int


class Chains:
    def __init__(self, dependencies: Iterable[Dependency]) -> None:
        self._bits: dict[Column, int] = {}
        steps = (_Step(self._mask(d.given), self._mask(d.gives), d.most) for d in dependencies)
        self._steps = list(dict.fromkeys(steps))
        self._free: dict[int, list[_Step]] = {}
        """Steps that cost nothing, by each column that they need, or by -1 if they need none."""
        for step in self._steps:
            for column in (list(_positions(step.given)) or [-1]) * (step.most == 1):
                self._free.setdefault(column, []).append(step)
        self._constant = self._closure(0, _union(step.gives for step in self._free.get(-1, ())))
        self._bounds: dict[tuple[int, int], Count] = {}

    def cheapest(self, given: ColumnSet, wanted: ColumnSet) -> Count:
        known = self._closure(self._constant, self._mask(given))
        if not (missing := self._mask(wanted) & ~known):
            return 1
        if (known, missing) not in self._bounds:
            self._bounds[known, missing] = self._search(known, missing)
        return self._bounds[known, missing]

    def _mask(self, columns: ColumnSet) -> int:
        bits = self._bits
        return sum(bits.get(c) or bits.setdefault(c, 1 << len(bits)) for c in columns)

    def _closure(self, closed: int, added: int) -> int:
        """All that free steps reach, from a set that they cannot extend and some more columns."""
        known, waiting = closed | added, added & ~closed
        while waiting:
            column = waiting.bit_length() - 1
            waiting ^= 1 << column
            for given, gives, _ in self._free.get(column, ()):
                if given & known == given:
                    waiting |= gives & ~known
                    known |= gives
        return known

    def _search(self, known: int, missing: int) -> Count:
        """Takes the union of each column's cheapest chain, then drops the steps it can spare."""
        steps = [step for step in self._steps if step.gives & ~known]
        chain = _union_of_chains(steps, known, missing)
        if chain is None:
            return UNBOUNDED
        kept = sorted((steps[position] for position in _positions(chain)), key=lambda s: -s.most)
        for step in kept[:_MOST_SPARED]:
            others = [other for other in kept if other is not step]
            if others and not missing & ~self._reach(others, known):
                kept = others
        return math.prod(step.most for step in kept)

    def _reach(self, steps: list[_Step], known: int) -> int:
        while added := _union(s.gives for s in steps if s.given & known == s.given) & ~known:
            known = self._closure(known, added)
        return known


def _union(masks: Iterable[int]) -> int:
    return reduce(or_, masks, 0)


def _union_of_chains(steps: list[_Step], known: int, missing: int) -> int | None:
    """Dijkstra's algorithm, where a column costs the product of the steps that lead to it."""
    waiting: dict[int, list[int]] = {}
    ready = []
    for position, step in enumerate(steps):
        for column in _positions(step.given & ~known):
            waiting.setdefault(column, []).append(position)
        if not step.given & ~known:
            ready.append((step.most, position))
    chains = [(step.most > 1) << position for position, step in enumerate(steps)]
    union = 0
    heapq.heapify(ready)
    while ready and missing & ~known:
        _, position = heapq.heappop(ready)
        new = steps[position].gives & ~known
        union |= chains[position] if new & missing else 0
        for column in _positions(new):
            known |= 1 << column
            for later in waiting.get(column, ()):
                chains[later] |= chains[position]
                if not steps[later].given & ~known:
                    heapq.heappush(ready, (_cost(steps, chains[later]), later))
    return None if missing & ~known else union


def _cost(steps: list[_Step], chain: int) -> int:
    return math.prod(steps[position].most for position in _positions(chain))


def _positions(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
