"""A regular expression as a table with one step for each character, so that nothing backtracks.

Python and Spark run the table. Its size also bounds what the other engines build for themselves.
"""

from bisect import bisect_right
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from dp4sql.algebra.patterns import Characters, Choice, Part, Repeat, read
from dp4sql.errors import QueryError

_MOST_CELLS = 20_000
_MOST_EFFORT = 500_000
_MATCHED, _START = 0, 1


class Automaton(NamedTuple):
    """It starts in state 0."""

    bounds: list[int]
    """Code points with equally many of these at or below them are of one class."""
    moves: list[list[int]]
    """By state and class: the next state."""
    accepting: frozenset[int]
    effort: int
    """The steps that it took to build."""

    def matches(self, text: str) -> bool:
        state = 0
        for character in text:
            state = self.moves[state][bisect_right(self.bounds, ord(character))]
        return state in self.accepting


@lru_cache(maxsize=256)
def automaton(pattern: str) -> Automaton:
    """For the texts that have a match anywhere. A state is the set of places that are reached."""
    places = _Places(read(pattern))
    sets = {label for edges in places.edges for label, _ in edges if isinstance(label, Characters)}
    bounds = sorted({end for s in sets for low, high in s.ranges for end in (low, high + 1)})
    places.spend(len(bounds) * sum(len(s.ranges) for s in sets))
    classes = {s: [n for n, code in enumerate([0, *bounds]) if s.holds(code)] for s in sets}
    # The first state has no number among the others, since only there does ^ hold.
    states, numbers, moves = [places.reached([_START], "^")], dict[frozenset[int], int](), []
    for state in states:
        targets = [{_START, *state & {_MATCHED}} for _ in range(len(bounds) + 1)]
        for label, target in (edge for place in state for edge in places.edges[place]):
            if isinstance(label, Characters):
                places.spend(len(classes[label]))
                for number in classes[label]:
                    targets[number].add(target)
        row = [places.reached(target) for target in targets]
        for following in row:
            if numbers.setdefault(following, len(states)) == len(states):
                states.append(following)
        moves.append([numbers[following] for following in row])
        if len(states) * len(row) > _MOST_CELLS:
            raise _too_complex()
    ends = (places.reached(state, "$" if n else "^$") for n, state in enumerate(states))
    accepting = frozenset(number for number, end in enumerate(ends) if _MATCHED in end)
    return Automaton(bounds, moves, accepting, places.effort)


def _too_complex() -> QueryError:
    return QueryError(
        "this regular expression is too complex to match in one pass",
        "Start it with ^, count less after a wildcard, or split it in two.",
    )


class _Places:
    """Thompson's construction. An edge takes a character, an anchor, or nothing at all."""

    def __init__(self, pattern: Choice) -> None:
        self.edges: list[list[tuple[Characters | str, int]]] = [[], []]
        self.effort = 0
        self._reached: dict[tuple[frozenset[int], str], frozenset[int]] = {}
        self.edges[self._after(pattern, _START)].append(("", _MATCHED))

    def spend(self, steps: int) -> None:
        self.effort += steps
        if self.effort > _MOST_EFFORT:
            raise _too_complex()

    def reached(self, starts: Iterable[int], anchors: str = "") -> frozenset[int]:
        """Without taking a character. Once there is a match, nothing else matters."""
        if (key := (frozenset(starts), anchors)) not in self._reached:
            found, waiting = set(key[0]), list(key[0])
            while waiting:
                self.spend(len(edges := self.edges[waiting.pop()]))
                free = {to for label, to in edges if isinstance(label, str) and label in anchors}
                waiting += free - found
                found |= free
            self._reached[key] = frozenset({_MATCHED} if _MATCHED in found else found)
        self.spend(1)
        return self._reached[key]

    def _place(self, source: int | None = None, label: Characters | str = "") -> int:
        if source is not None:
            self.edges[source].append((label, len(self.edges)))
        self.edges.append([])
        return len(self.edges) - 1

    def _after(self, part: Part, start: int) -> int:
        """Adds the part at `start`, and gives the place where it ends."""
        if isinstance(part, Choice):
            end = self._place()
            for option in part.options:
                place = start
                for inner in option:
                    place = self._after(inner, place)
                self.edges[place].append(("", end))
            return end
        if not isinstance(part, Repeat):
            return self._place(start, part)
        first = self._place(start)
        last = self._after(part.part, first)
        end = self._place(last)
        if part.mark != "?":
            self.edges[last].append(("", first))
        if part.mark != "+":
            self.edges[start].append(("", end))
        return end
