"""Proves from a view alone which periods its scans can read.

Going down the view, it gathers what must be true of a row, and of the rows that it is joined to,
for the row to bear on the view's result. A neighbour that changes only rows of other periods then
leaves the result as it is.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from operator import and_, or_
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, Expr, conjuncts, equated
from dp4sql.algebra.nodes import Columns, Node, Scan, walk
from dp4sql.algebra.owners import OwnerScan
from dp4sql.model.ownership import owned_tables, timed_tables
from dp4sql.model.periods import ALL_DAYS, Days
from dp4sql.model.policy import Policy
from dp4sql.model.schema import Schema
from dp4sql.plan.periods.entities import moves_periods
from dp4sql.plan.periods.times import Times


class _Context(NamedTuple):
    """There are rows of `scans`, and values of the other columns, for which all of this holds."""

    conditions: tuple[Expr, ...] = ()
    definitions: Mapping[Column, Expr] = {}
    scans: tuple[Scan, ...] = ()

    def where(self, condition: Expr) -> "_Context":
        return self._replace(conditions=(*self.conditions, *conjuncts(condition)))

    def defining(self, definitions: Mapping[Column, Expr]) -> "_Context":
        own = {column: expr for column, expr in definitions.items() if expr is not column}
        return self._replace(definitions={**self.definitions, **own})

    def beside(self, other: "_Context") -> "_Context":
        conditions, scans = self.conditions + other.conditions, self.scans + other.scans
        return _Context(conditions, self.definitions, scans).defining(other.definitions)

    def without(self, columns: frozenset[Column]) -> "_Context":
        """Says nothing of these columns, or of those that are computed from them."""
        gone = set(columns)
        while more := {c for c, e in self.definitions.items() if e.columns & gone} - gone:
            gone |= more
        return _Context(
            tuple(c for c in self.conditions if c.columns.isdisjoint(gone)),
            {column: expr for column, expr in self.definitions.items() if column not in gone},
            tuple(scan for scan in self.scans if scan.column_set.isdisjoint(gone)),
        )


def days_read(views: Iterable[Node], schema: Schema, policy: Policy) -> Days:
    """Whole periods. Both the schema and the policy are extended.

    The scans that the planner adds to name a row's owner are left out. They read keys of the rows
    above it, which stay as they are while it does, unless `moves_periods`.
    """
    assert policy.period
    owned, timed, found = owned_tables(schema, policy.entity), timed_tables(schema, policy), Days()
    for scan, context in (pair for view in views for pair in _scans(view, _Context())):
        name = scan.table.name
        if name not in owned or isinstance(scan, OwnerScan):
            continue
        if name not in timed or moves_periods(schema, policy, [name]):
            return ALL_DAYS
        found |= _Ties(context, policy.period.columns, timed).days(scan)
    return found.whole(policy.period.every)


def _scans(node: Node, context: _Context) -> Iterator[tuple[Scan, _Context]]:
    # A rewrite may use one column twice. What is known above is then not of the hidden one.
    context = context.without(_columns_within(node) - node.column_set)
    match node:
        case Scan():
            yield node, context
        case nodes.Filter():
            yield from _scans(node.input, context.where(node.predicate))
        case nodes.Project():
            yield from _scans(node.input, context.defining(node.computed))
        case nodes.Group() | nodes.Sort(limit=None, offset=0):
            # Of a group's columns its rows have only the keys, and those they all share.
            yield from _scans(node.input, context)
        case nodes.Window():
            # A row bears on all others of its partition, and shares with them only these columns.
            others = node.column_set.difference(node.partition)
            yield from _scans(node.input, context.without(frozenset(others)))
        case nodes.Union():
            for branch, source in zip(node.branches, node.sources, strict=True):
                renamed = dict(zip(node.outputs, source, strict=True))
                yield from _scans(branch, context.defining(renamed))
        case nodes.Join(kind="inner"):
            yield from _scans(node.left, _matching(context, node, node.right, node.left))
            yield from _scans(node.right, _matching(context, node, node.left, node.right))
        case nodes.Join(kind="left") | nodes.Attach():
            has_match = _needs_a_match(node, context)
            left = _matching(context, node, node.right, node.left) if has_match else context
            yield from _scans(node.left, left)
            # A right row that fails a later condition still keeps a left row from being padded.
            right = context.without(node.right.column_set)
            yield from _scans(node.right, _matching(right, node, node.left, node.right))
        case _:
            for child in node.inputs:
                yield from _scans(child, _Context())


def _matching(context: _Context, node: nodes.Binary, other: Node, own: Node) -> _Context:
    known = _known(other).without(_columns_within(other) & _columns_within(own))
    return context.where(node.condition).beside(known)


def _needs_a_match(node: nodes.Binary, context: _Context) -> bool:
    attached = node.aggregates.items() if isinstance(node, nodes.Attach) else ()
    return any(a.op == "exists" and column in context.conditions for column, a in attached)


def _known(node: Node) -> _Context:
    """What holds of each of its rows. A group's row stands for any row in the group."""
    match node:
        case Scan():
            return _Context(scans=(node,))
        case nodes.Filter():
            return _known(node.input).where(node.predicate)
        case nodes.Project():
            return _known(node.input).defining(node.computed)
        case nodes.Group(keys=()):
            return _Context()
        case nodes.Unary():
            return _known(node.input)
        case nodes.Join(kind="inner"):
            shared = _columns_within(node.left) & _columns_within(node.right)
            both = _known(node.left).beside(_known(node.right))
            return both.without(shared).where(node.condition)
        case nodes.Join(kind="left") | nodes.Attach():
            return _known(node.left).without(node.right.column_set)
    return _Context()


def _columns_within(node: Node) -> frozenset[Column]:
    return frozenset().union(*(part.column_set for part in walk(node)))


class _Ties:
    """Finds the rows that a scan's row takes its period from, among those that it is joined to."""

    def __init__(self, context: _Context, times: Mapping[str, str], timed: set[str]) -> None:
        self._scans, self._columns, self._timed = context.scans, times, timed
        self._times = Times(context.conditions, context.definitions)
        self._equal: dict[Expr, frozenset[Expr]] = {}
        for condition in self._times.conditions:
            for pair in filter(None, map(equated, conjuncts(condition))):
                merged = frozenset(pair).union(*(self._equal.get(side, ()) for side in pair))
                self._equal.update(dict.fromkeys(merged, merged))

    def days(self, scan: Scan) -> Days:
        key = scan.named(scan.table.primary_key)
        return self._of_row(scan) & self._of_key(key, scan.table.name)

    def _of_row(self, scan: Scan) -> Days:
        if time := self._columns.get(scan.table.name):
            return self._times.days(scan.by_name[time])
        above = (key for key in scan.table.foreign_keys if key.references in self._timed)
        found = [self._of_key(scan.named(key.columns), key.references) for key in above]
        return reduce(or_, found) if found else ALL_DAYS

    def _of_key(self, columns: Columns, table: str) -> Days:
        """The row of `table` whose primary key these columns hold."""
        rows = (
            scan
            for scan in self._scans
            if columns
            and scan.table.name == table
            and all(
                theirs in self._equal.get(ours, ())
                for ours, theirs in zip(columns, scan.named(scan.table.primary_key), strict=True)
            )
        )
        return reduce(and_, map(self._of_row, rows), ALL_DAYS)
