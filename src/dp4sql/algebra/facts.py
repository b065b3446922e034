"""What holds of a view's rows in every legal database, and the frequencies that follow.

This generalises the paper's mmf from single columns to sets of them. Facts may speak of hidden
columns: a scan's row number, or columns that a projection or grouping dropped. A view's row then
stands for each row of its input from which it came, and the facts hold of all of those.
Facts never speak of an outer query's columns, and hold for each fixed value of them.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from dp4sql.algebra.chains import NONE, Chains, ColumnSet, Dependency
from dp4sql.algebra.evaluate import STRICT_OPERATORS
from dp4sql.algebra.expressions import Call, Column, Expr, Literal, conjuncts, equated, operands
from dp4sql.algebra.nodes import Columns, Scan
from dp4sql.model.links import UNBOUNDED, Count

_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq"}


class Padding(NamedTuple):
    """One side of an outer join. A padded row has none of `columns`; any other has `non_null`."""

    columns: ColumnSet
    non_null: ColumnSet
    equalities: tuple[tuple[Column, Column], ...] = ()
    """These hold too in a row that is not padded."""


class Reference(NamedTuple):
    """`columns` hold the primary key of a row that exists in `table`, unless one is NULL."""

    columns: Columns
    table: str


@dataclass(frozen=True, eq=False)
class Facts:
    identity: ColumnSet
    """No two rows agree on these."""
    dependencies: tuple[Dependency, ...] = ()
    non_null: ColumnSet = NONE
    equal: Mapping[Column, ColumnSet] = field(default_factory=dict)
    references: frozenset[Reference] = frozenset()
    scans: Mapping[Scan, Column] = field(default_factory=dict)
    """The base rows that each row is made of, with their hidden row numbers."""
    paddings: tuple[Padding, ...] = ()
    row_numbers: ColumnSet = NONE
    """Columns that are whole numbers from 1 up, or NULL."""
    formulas: Mapping[Expr, Expr] = field(default_factory=dict)
    """Expressions, each with one of derived columns that always equals it."""
    _bounds: dict[tuple[ColumnSet, ...], Count] = field(default_factory=dict, init=False)
    _chains: dict[ColumnSet, Chains] = field(default_factory=dict, init=False)

    def same(self, columns: Iterable[Column]) -> ColumnSet:
        """These columns and all that always equal one of them."""
        found = set(columns)
        return frozenset(found.union(*{self.equal[c] for c in found if c in self.equal}))

    def present(self, non_null: ColumnSet = NONE) -> ColumnSet:
        """The columns that are not NULL in rows where `non_null` are not."""
        found = self._always_present | self.same(non_null)
        for padding in reversed(self.paddings * 2):
            if not found.isdisjoint(padding.columns) and not found >= padding.non_null:
                found |= self.same(padding.non_null - found)
        return found

    @cached_property
    def _always_present(self) -> ColumnSet:
        return self.same(self.non_null)

    def frequency(self, given: ColumnSet, non_null: ColumnSet = NONE) -> Count:
        """The most rows that share a value of `given`."""
        return self.fan_out(given, self.identity, non_null)

    def fan_out(self, given: ColumnSet, wanted: ColumnSet, non_null: ColumnSet = NONE) -> Count:
        """The most values of `wanted` among rows that share one of `given` and have `non_null`."""
        key = (given, wanted, non_null)
        if key not in self._bounds:
            present = self.present(non_null)
            if present not in self._chains:
                self._chains[present] = Chains(d for d in self.dependencies if d.guard <= present)
            self._bounds[key] = self._chains[present].cheapest(given, wanted)
        return self._bounds[key]

    def with_dependencies(self, *added: Dependency) -> "Facts":
        return replace(self, dependencies=self.dependencies + added)

    def beside(self, other: "Facts") -> "Facts":
        """Of the cross product."""
        return Facts(
            self.identity | other.identity,
            self.dependencies + other.dependencies,
            self.non_null | other.non_null,
            {**self.equal, **other.equal},
            self.references | other.references,
            {**self.scans, **other.scans},
            self.paddings + other.paddings,
            self.row_numbers | other.row_numbers,
            {**self.formulas, **other.formulas},
        )

    def where(self, predicate: Expr) -> "Facts":
        definitions: list[tuple[Column, Expr]] = []
        listed = []
        for part in conjuncts(predicate):
            if pair := equated(part):
                definitions += [(a, b) for a, b in (pair, pair[::-1]) if isinstance(a, Column)]
            elif isinstance(part, Call) and part.op == "in":
                column, *options = part.args
                if isinstance(column, Column) and all(isinstance(o, Literal) for o in options):
                    listed.append(Dependency(NONE, column.columns, len(options)))
        for column in self.same(self.row_numbers) & predicate.columns:
            if (most := _numbers_left(column, predicate)) < UNBOUNDED:
                listed.append(Dependency(NONE, column.columns, max(1, int(most))))
        facts = replace(self, non_null=self.non_null | _rejects_null(predicate))
        facts = facts.defining(definitions).with_dependencies(*listed)
        present = facts.present() if facts.paddings else NONE
        met = (pair for p in facts.paddings if p.columns & present for pair in p.equalities)
        regained = [(a, b) for a, b in met if b not in facts.same([a])]
        facts = facts.defining(regained) if regained else facts
        return facts.defining(found) if (found := list(facts._looked_up())) else facts

    def _looked_up(self) -> Iterator[tuple[Column, Column]]:
        """A derived column equals its source, where the row that it is taken from is at hand."""
        for scan in self.scans:
            for column, origin in scan.lookups.items():
                (step,) = origin.path
                ours = scan.named(step.columns)
                for other in (s for s in self.scans if s.table.name == step.table):
                    pairs = zip(ours, other.named(step.matched), strict=True)
                    source = other.by_name[origin.column]
                    if (
                        all(theirs in self.same([own]) for own, theirs in pairs)
                        and source not in self.same([column])
                        and self.present().issuperset(ours)
                    ):
                        yield column, source

    def owners_named_by(self, columns: ColumnSet) -> ColumnSet:
        """The primary keys of the rows whose keys to a table that they own are among these."""
        named = self.same(columns)
        return frozenset(
            column
            for scan in self.scans
            if any(named.issuperset(scan.named(key.columns)) for key in scan.table.owns)
            for column in scan.named(scan.table.primary_key)
        )

    def defining(self, definitions: Iterable[tuple[Column, Expr]]) -> "Facts":
        """Given that each column equals its expression in every row."""
        equal, added = dict(self.equal), []
        for column, expr in definitions:
            added.append(Dependency(expr.columns, column.columns))
            if isinstance(expr, Column):
                added.append(Dependency(column.columns, expr.columns))
                merged = equal.get(column, column.columns) | equal.get(expr, expr.columns)
                equal.update(dict.fromkeys(merged, merged))
        added = list(dict.fromkeys(added))
        return replace(self, equal=equal, dependencies=(*self.dependencies, *added))


def _numbers_left(column: Column, predicate: Expr) -> Count:
    """How many whole numbers from 1 up the predicate lets the column be."""
    low: Count = 1
    high = most = UNBOUNDED
    for part in conjuncts(predicate):
        match part:
            case Call("or", options):
                most = min(most, sum(_numbers_left(column, option) for option in options))
                continue
            case Call(op, (a, Literal(value=int(end)))) if a is column and op in _MIRRORED:
                pass
            case Call(op, (Literal(value=int(end)), b)) if b is column and op in _MIRRORED:
                op = _MIRRORED[op]
            case _:
                continue
        if op in ("lt", "le", "eq"):
            high = min(high, end - (op == "lt"))
        if op in ("gt", "ge", "eq"):
            low = max(low, end + (op == "gt"))
    return min(most, max(0, high - low + 1))


def _rejects_null(predicate: Expr) -> ColumnSet:
    """Columns that are not NULL wherever the predicate is true."""
    if not isinstance(predicate, Call):
        return predicate.columns
    if predicate.op == "and":
        return NONE.union(*map(_rejects_null, predicate.args))
    if predicate.op == "or":
        return frozenset.intersection(*map(_rejects_null, operands("or", predicate)))
    inner = predicate.args[0]
    if predicate.op == "not" and isinstance(inner, Call) and inner.op == "is_null":
        return _spread_null(inner.args[0])
    return _spread_null(predicate)


def _spread_null(expr: Expr) -> ColumnSet:
    """Columns whose being NULL makes the expression NULL."""
    if not isinstance(expr, Call):
        return expr.columns
    args = expr.args if expr.op in STRICT_OPERATORS else expr.args[: expr.op == "in"]
    return NONE.union(*map(_spread_null, args))
