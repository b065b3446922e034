"""Runs views on small tables in memory, far faster than an engine can start a query."""

from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import localcontext
from functools import lru_cache
from typing import Any, TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, Expr, conjuncts
from dp4sql.algebra.nodes import Node, Row
from dp4sql.algebra.types import EXACT
from dp4sql.audit.ordering import sorter, windower
from dp4sql.audit.scalars import Scope
from dp4sql.model.schema import Value

Tables: TypeAlias = Mapping[str, Collection[Row]]
"""Rows by table, with columns in the schema's order."""
Earlier: TypeAlias = Mapping[nodes.Released, list[Row]]
_Rows: TypeAlias = Callable[[], list[Row]]

_ROWS_TRIED_FOR_CLOSENESS = 3
_CLAMPED_ROWS_KEPT = 8192


class TooMuchWorkError(Exception):
    """The joins of a view paired more rows than the interpreter was allowed."""


class Interpreter:
    """Compiles each view once, into closures that read whichever tables `run` was last given."""

    def __init__(self, most_pairs: int = 1_000_000) -> None:
        self.progress = 0.0
        """Grows with each condition that some row passes: a slope where the distance is flat."""
        self.work = 0
        """How many rows its joins have paired so far."""
        self._most_pairs = self._work_limit = most_pairs
        self._tables: Tables = {}
        self._earlier: Earlier = {}
        self._outer: dict[Column, Value] = {}
        self._compiled: dict[Node, _Rows] = {}

    def run(
        self,
        view: Node,
        tables: Tables,
        earlier: Earlier | None = None,
        outer: Mapping[Column, Value] | None = None,
    ) -> list[Row]:
        """`outer` gives the values of a correlated view's free columns."""
        self._outer.update(outer or {})
        if view not in self._compiled:
            self._compiled[view] = self._compile(view)
        self._tables, self._earlier = tables, earlier or {}
        self._work_limit = self.work + self._most_pairs
        with localcontext(EXACT):
            return self._compiled[view]()

    def _compile(self, node: Node) -> _Rows:
        match node:
            case nodes.Scan():
                return self._scan(node)
            case nodes.Values():
                return lambda: list(node.rows)
            case nodes.Released():
                return lambda: self._earlier[node]
            case nodes.Unary():
                source, transform = self._compile(node.input), self._transform(node)
                return lambda: transform(source())
            case nodes.Join():
                return self._join(node)
            case nodes.Attach():
                return self._attach(node)
            case nodes.Union():
                return self._union(node)
        raise NotImplementedError(type(node).__name__)

    def _scope(self, *inputs: Node) -> Scope:
        return Scope([column for node in inputs for column in node.columns], self._outer)

    def _scan(self, node: nodes.Scan) -> _Rows:
        table = node.table
        ranges: list[tuple[int, tuple[Any, Any]]] = [
            (at, ends) for at, c in enumerate(table.columns) if (ends := table.clamp(c))
        ]

        @lru_cache(_CLAMPED_ROWS_KEPT)
        def clamp(row: Row) -> Row:
            values: list[Any] = list(row)
            for at, (low, high) in ranges:
                if values[at] is not None:
                    values[at] = min(max(values[at], low), high)
            return tuple(values)

        if not ranges:
            return lambda: list(self._tables[table.name])
        return lambda: list(map(clamp, self._tables[table.name]))

    def _transform(self, node: nodes.Unary) -> Callable[[list[Row]], list[Row]]:
        scope = self._scope(node.input)
        match node:
            case nodes.Filter():
                return self._sieve(scope, conjuncts(node.predicate))
            case nodes.Project():
                project = scope.row(list(node.items.values()))
                return lambda rows: list(map(project, rows))
            case nodes.Group():
                return _grouper(scope, node)
            case nodes.Sort():
                sort = sorter(scope, node.order)
                return lambda rows: sort(rows)[node.offset :][: node.limit]
            case nodes.Window():
                return windower(scope, node)
        raise NotImplementedError(type(node).__name__)

    def _sieve(self, scope: Scope, parts: Sequence[Expr]) -> Callable[[list[Row]], list[Row]]:
        stages = [(scope.scalar(part), scope.closeness(part)) for part in parts]

        def sieve(rows: list[Row]) -> list[Row]:
            for holds, closeness in stages:
                passed = list(filter(holds, rows))
                if not passed:
                    tried = rows[:_ROWS_TRIED_FOR_CLOSENESS]
                    self.progress += max(map(closeness, tried), default=0.0)
                    return passed
                self.progress += 1
                rows = passed
            return rows

        return sieve

    def _matcher(self, node: nodes.Binary) -> Callable[[list[Row], list[Row]], list[list[Row]]]:
        """Gives, for each left row, its pairings with the right rows that meet the condition."""
        left_key = self._scope(node.left).row([a for a, _ in node.key_pairs.values()])
        right_key = self._scope(node.right).row([b for _, b in node.key_pairs.values()])
        rest = [part for part in conjuncts(node.condition) if part not in node.key_pairs]
        sieve = self._sieve(self._scope(node.left, node.right), rest)

        def match(left: list[Row], right: list[Row]) -> list[list[Row]]:
            index: dict[Row, list[Row]] = {}
            for row in right:
                if None not in (key := right_key(row)):
                    index.setdefault(key, []).append(row)
            matches, start, best = [], self.progress, self.progress
            for row in left:
                paired = [row + other for other in index.get(left_key(row), ())]
                self.work += len(paired)
                if self.work > self._work_limit:
                    raise TooMuchWorkError
                if paired:
                    self.progress = start + 1
                    paired = sieve(paired) if rest else paired
                    best = max(best, self.progress)
                matches.append(paired)
            self.progress = best
            return matches

        return match

    def _join(self, node: nodes.Join) -> _Rows:
        left, right = self._compile(node.left), self._compile(node.right)
        match = self._matcher(node)
        no_left, no_right = (None,) * len(node.left.columns), (None,) * len(node.right.columns)

        def join() -> list[Row]:
            lefts, rights = left(), right()
            matches = match(lefts, rights)
            joined = [row for paired in matches for row in paired]
            if node.kind == "full":
                matched = {row[len(no_left) :] for row in joined}
                joined += [no_left + row for row in rights if row not in matched]
            if node.kind != "inner":
                joined += [row + no_right for row, m in zip(lefts, matches, strict=True) if not m]
            return joined

        return join

    def _attach(self, node: nodes.Attach) -> _Rows:
        left, right = self._compile(node.left), self._compile(node.right)
        match, scope = self._matcher(node), self._scope(node.left, node.right)
        aggregates = [scope.aggregate(aggregate) for aggregate in node.aggregates.values()]
        shared = [(c, at) for at, c in enumerate(node.left.columns) if c in node.right.free]

        def match_each(lefts: list[Row]) -> list[list[Row]]:
            matches, start, best = [], self.progress, self.progress
            for row in lefts:
                self._outer.update((column, row[at]) for column, at in shared)
                self.progress = start
                rights = right()
                self.work += len(rights)
                matches += match([row], rights)
                best = max(best, self.progress)
            self.progress = best
            return matches

        def attach() -> list[Row]:
            lefts = left()
            matches = match_each(lefts) if shared else match(lefts, right())
            return [
                row + tuple([aggregate(paired) for aggregate in aggregates])
                for row, paired in zip(lefts, matches, strict=True)
            ]

        return attach

    def _union(self, node: nodes.Union) -> _Rows:
        branches = [
            (self._compile(branch), self._scope(branch).row(source))
            for branch, source in zip(node.branches, node.sources, strict=True)
        ]
        return lambda: [pick(row) for rows, pick in branches for row in rows()]


def _grouper(scope: Scope, node: nodes.Group) -> Callable[[list[Row]], list[Row]]:
    key_of = scope.row(node.keys)
    aggregates = [scope.aggregate(aggregate) for aggregate in node.aggregates.values()]

    def group(rows: list[Row]) -> list[Row]:
        groups: dict[Row, list[Row]] = {} if node.keys else {(): rows}
        for row in rows if node.keys else ():
            groups.setdefault(key_of(row), []).append(row)
        return [
            key + tuple([aggregate(members) for aggregate in aggregates])
            for key, members in groups.items()
        ]

    return group
