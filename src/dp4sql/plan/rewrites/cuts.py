"""Leaves out the rows that break a declaration, and all rows below them, wherever they are scanned.

What remains is a database that obeys the declaration. Nothing in it refers to a row that was cut,
so it obeys all others still, and its rows have the owners that they had. `is_cut` in
`plan/requirements.py` says when that turns neighbours into neighbours.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node, Scan
from dp4sql.algebra.owners import any_of, naming, traced
from dp4sql.algebra.rewrite import prune, transform
from dp4sql.algebra.types import BOOLEAN
from dp4sql.model.ownership import owned_tables, with_ancestors
from dp4sql.model.policy import Model
from dp4sql.model.schema import Schema
from dp4sql.plan.requirements import Requirement, all_requirements, is_cut
from dp4sql.plan.steps import Release


@dataclass(frozen=True, eq=False)
class Remaining(nodes.Project):
    """Columns of the rows of `scan` that are not cut: of all, if `requirements` hold."""

    scan: Scan
    requirements: tuple[Requirement, ...]


def with_cuts(releases: list[Release], model: Model) -> list[Release]:
    """The same for all data. Only private tables lose rows, and only releases read those."""
    cuts = Cuts(model.tables, [r for r in all_requirements(model) if is_cut(model, r)])
    # Releases may share one.
    selections = {s: replace(s, view=cuts.apply(s.view)) for r in releases if (s := r.selection)}

    def cut(release: Release) -> Release:
        chosen = release.selection and selections[release.selection]
        bins, views = chosen.view if chosen else release.bins, map(cuts.apply, release.views)
        return replace(release, bins=bins, selection=chosen, views=tuple(views))

    return list(map(cut, releases)) if cuts.tables else releases


def without_idle_cuts(view: Node, holds: Callable[[Requirement], bool]) -> Node:
    """The same rows for less work, where the data is known to have nothing to cut."""

    def whole(node: Node) -> Node | None:
        if isinstance(node, Remaining) and all(map(holds, node.requirements)):
            return nodes.keep(node.scan, node.columns)
        return None

    return transform(view, whole)


class Cuts:
    def __init__(self, schema: Schema, requirements: Collection[Requirement]) -> None:
        self._schema, self._requirements = schema, sorted(requirements)
        self.tables = {name for r in requirements for name in owned_tables(schema, r.table)}
        """Those that can lose rows."""

    def apply(self, view: nodes.Group) -> nodes.Group:
        return replace(view, input=transform(view.input, self._remaining))

    def left_out(self, scan: Scan) -> Node:
        view, is_left_out = self._marked(scan)
        return nodes.where(view, [is_left_out])

    def _remaining(self, node: Node) -> Node | None:
        # A projection of a scan tells the engine which columns to name.
        scan = node.input if isinstance(node, nodes.Project) and not node.computed else node
        if not isinstance(scan, Scan) or scan.table.name not in self.tables:
            return None
        view, is_left_out = self._marked(scan)
        rows = prune(nodes.Filter(view, call("not", is_left_out)), node.columns)
        above = with_ancestors(self._schema, [scan.table.name])
        causes = tuple(r for r in self._requirements if r.table in above)
        return Remaining(rows, {column: column for column in node.columns}, scan, causes)

    def _marked(self, scan: Scan) -> tuple[Node, Expr]:
        """The scan's rows, and a condition that holds of those that are cut. It is never NULL."""
        view: Node = scan
        signs = list[Expr]()
        for requirement in self._requirements:
            if requirement.table == scan.table.name:
                view, breaks = self._breaking(view, scan, requirement)
                signs.append(breaks)
        for key in scan.table.foreign_keys:
            if key.references in self.tables:
                parent, found = nodes.scan(self._schema[key.references]), Column("cut", BOOLEAN)
                condition = naming(scan.named(key.columns), parent)
                view = nodes.Attach(
                    view, self.left_out(parent), condition, {found: Aggregate("exists")}
                )
                signs.append(found)
        return view, any_of(signs)

    def _breaking(self, view: Node, scan: Scan, requirement: Requirement) -> tuple[Node, Expr]:
        """Each kind of declaration that can be cut says here which rows break it."""
        assert requirement.check == "single_owner"
        marked, _, is_shared = traced(self._schema, scan, requirement.other, view)
        return marked, is_shared
