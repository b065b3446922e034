"""Gives the rows that are in no released group one more bin.

The rows are regrouped before anything is measured, so the calculus and the clipping see that bin
as they see any other. Adding up the unreleased groups afterwards would be wrong: it counts a
distinct value twice, and one bin could then move further than its bound allows.
"""

from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import TRUE, Aggregate, Call, Column, Expr, Literal, conjoin
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node, Released, extend, keep
from dp4sql.algebra.types import BOOLEAN
from dp4sql.domains.views import ViewDomains
from dp4sql.mechanisms.selection import Selection
from dp4sql.plan.steps import Exact, Release, Step


class Regrouped(NamedTuple):
    original: nodes.Group
    group: nodes.Group
    """Its last key tells the remainder from a group whose keys are NULL too."""

    def bins(self, listed: Node) -> Node:
        """`listed` has the released groups, in the order of the original keys."""
        keys = self.group.keys
        groups = extend(listed, {keys[-1]: Literal(False, BOOLEAN)})
        rest = nodes.Values(keys, ((*(None for _ in listed.columns), True),))
        return nodes.Union((groups, rest), (groups.columns, keys), keys, span=self.group.span)

    def groups(self, released: Node) -> Node:
        """What the query goes on with: the original grouping's columns."""
        *keys, is_rest = self.group.keys
        rows = nodes.Filter(released, call("eq", is_rest, Literal(False, BOOLEAN)))
        items: dict[Column, Expr] = dict(zip(self.original.keys, keys, strict=True))
        return nodes.Project(rows, items | {column: column for column in self.group.aggregates})

    def remainder(self, released: Node) -> Node:
        return keep(
            nodes.Filter(released, call("eq", self.group.keys[-1], TRUE)), self.group.aggregates
        )


def keys_step(group: nodes.Group, bins: Node, selection: Selection | None) -> Step:
    """Makes a table of the groups that are released, which the rows can be looked up in."""
    keys = _copies(group.keys)
    if selection:
        return Release(Released(keys, keys, span=group.span), bins, selection, views=(), chosen={})
    listed = nodes.Project(bins, dict(zip(keys, bins.columns, strict=True)))
    return Exact(Released(keys, (), is_binned=False), listed)


def regroup(group: nodes.Group, shown: Released, enforced: ViewDomains) -> Regrouped:
    """`shown` holds the keys of the groups that are released."""
    matches = (
        # Every engine can hash on `=`.
        call("same" if enforced.of(key, group.input).nullable else "eq", key, listed)
        for key, listed in zip(group.keys, shown.columns, strict=True)
    )
    found = Column("is shown", BOOLEAN)
    rows = nodes.Attach(group.input, shown, conjoin(matches), {found: Aggregate("exists")})
    keys: dict[Column, Expr] = {
        copy: Call("case", (found, key, Literal(None, key.type)), key.type)
        for key, copy in zip(group.keys, _copies(group.keys), strict=True)
    }
    keys[Column("remainder", BOOLEAN)] = call("not", found)
    view = nodes.Group(extend(rows, keys), tuple(keys), group.aggregates, span=group.span)
    return Regrouped(group, view)


def _copies(columns: Columns) -> Columns:
    return tuple(Column(column.name, column.type) for column in columns)
