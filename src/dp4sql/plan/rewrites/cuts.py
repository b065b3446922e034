"""Leaves out the rows that break a declaration, and all rows below them, wherever they are scanned.

What remains is a database that obeys the declaration. Nothing in it refers to a row that was cut,
so it obeys all others still, and its rows have the owners that they had. `is_cut` in
`plan/requirements.py` says when that turns neighbours into neighbours.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, conjoin, conjuncts, operands
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node, Scan
from dp4sql.algebra.owners import any_of, is_whole, naming, traced
from dp4sql.algebra.rewrite import prune, transform
from dp4sql.algebra.types import BOOLEAN
from dp4sql.model.ownership import owned_tables, with_ancestors
from dp4sql.model.schema import ForeignKey, Schema
from dp4sql.plan.measure.caps import Capped
from dp4sql.plan.requirements import Requirement


@dataclass(frozen=True, eq=False)
class Remaining(nodes.Bypass):
    """The rows of `whole` that are not cut: all, if `requirements` hold."""

    requirements: tuple[Requirement, ...]


def without_idle_cuts(view: Node, holds: Callable[[Requirement], bool]) -> Node:
    """The same rows for less work, where the data is known to have nothing to cut."""

    def whole(node: Node) -> Node | None:
        if isinstance(node, Remaining) and all(map(holds, node.requirements)):
            return nodes.keep(transform(prune(node.whole, node.columns), whole), node.columns)
        return None

    return transform(view, whole)


def with_caps_as_cuts(view: Node, bounds: Collection[Requirement]) -> Node:
    """`bounds` are all that the view's caps take their sizes from."""

    def cut(node: Node) -> Node | None:
        if isinstance(node, Capped):
            return Remaining(node.input, node.items, node.whole, tuple(sorted(bounds)))
        return None

    return transform(view, cut) if bounds else view


class Cuts:
    """Works on an extended schema, and on views of it."""

    def __init__(self, schema: Schema, requirements: Collection[Requirement]) -> None:
        self._schema, self._requirements = schema, sorted(requirements)
        disagreeing = (r.table for r in requirements if r.check == "single_owner")
        self._below_two_owners = {name for t in disagreeing for name in owned_tables(schema, t)}
        self._tables = self._below_two_owners.union(r.table for r in requirements)
        """Those that can lose rows. A key to an orphan needs a cut of its own, if it is used."""
        self._tables |= {n for n, t in schema.items() if t.owner and t.owner.table in self._tables}

    def apply(self, view: Node) -> Node:
        return transform(view, self._remaining) if self._tables else view

    def left_out(self, scan: Scan) -> Node:
        view, is_left_out = self._marked(scan)
        return nodes.where(view, [is_left_out])

    def _remaining(self, node: Node) -> Node | None:
        if (scan := nodes.scan_under(node)) is None or scan.table.name not in self._tables:
            return None
        view, is_left_out = self._marked(scan)
        rows = prune(nodes.Filter(view, _none_of(is_left_out)), node.columns)
        above = with_ancestors(self._schema, [scan.table.name])
        causes = tuple(r for r in self._requirements if r.table in above)
        return Remaining(rows, {column: column for column in node.columns}, node, causes)

    def _marked(self, scan: Scan) -> tuple[Node, Expr]:
        """The scan's rows, and a condition that holds of those that are cut. It is never NULL."""
        view: Node = scan
        name, signs = scan.table.name, list[Expr]()
        for requirement in self._requirements:
            if (requirement.check, requirement.table) == ("single_owner", name):
                view, _, is_shared = traced(self._schema, scan, requirement.other, view)
                signs.append(is_shared)
        for key in scan.table.foreign_keys:
            if (
                Requirement("references", name, key.columns, 0, key.references)
                in self._requirements
            ):
                view, is_found = self._parent_among(view, scan, key, self._kept)
                optional = scan.named(c for c in key.columns if scan.table.columns[c].nullable)
                signs.append(conjoin([*conjuncts(is_whole(optional)), call("not", is_found)]))
            elif key.references in (self._tables if key.is_derived else self._below_two_owners):
                view, is_found = self._parent_among(view, scan, key, self.left_out)
                signs.append(is_found)
        return view, any_of(signs)

    def _kept(self, scan: Scan) -> Node:
        view, is_left_out = self._marked(scan)
        return scan if view is scan else nodes.Filter(view, _none_of(is_left_out))

    def _parent_among(
        self, view: Node, scan: Scan, key: ForeignKey, rows: Callable[[Scan], Node]
    ) -> tuple[Node, Column]:
        parent, found = nodes.scan(self._schema[key.references]), Column("has parent", BOOLEAN)
        condition = naming(scan.named(key.columns), parent)
        return nodes.Attach(view, rows(parent), condition, {found: Aggregate("exists")}), found


def _none_of(signs: Expr) -> Expr:
    """As separate conditions, of which an engine can make semi and anti joins."""
    return conjoin(
        sign.args[0] if isinstance(sign, Call) and sign.op == "not" else call("not", sign)
        for sign in operands("or", signs)
    )
