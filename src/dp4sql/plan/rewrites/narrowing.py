"""Leaves out the bins that nothing will look up.

A release that is only joined to public rows is read at their keys alone. Its other bins would get
noise and be thrown away. Dropping them changes neither the answer nor any bound. Their rows still
count towards a clipping threshold, which needs many units: they go to one bin, never released.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, Literal, conjoin
from dp4sql.algebra.nodes import Node, extend, keep, walk
from dp4sql.algebra.rewrite import prune, pruned
from dp4sql.algebra.types import BOOLEAN
from dp4sql.plan.steps import Exact, Release


def narrowed(releases: list[Release], exact: Sequence[Exact], answer: Node) -> list[Release]:
    views = [answer, *(view for release in releases for view in release.all_views)]
    reads = Counter(node for view in views for node in walk(view))
    takers = Counter(draw for release in releases for draw in set(release.measured.values()))
    public = {step.table: step.view for step in exact}
    lookups = {table: (public[left], on) for left, table, on in _lookups(answer) if left in public}
    return [
        _at_keys(release, *lookups[release.table])
        if release.table in lookups
        and reads[release.table] == 1
        and all(takers[draw] == 1 for draw in release.measured.values())
        else release
        for release in releases
    ]


def _lookups(answer: Node) -> Iterator[tuple[nodes.Released, nodes.Released, Expr]]:
    for node in walk(answer):
        if isinstance(node, nodes.Join) and node.kind == "left":
            table = node.right.input if isinstance(node.right, nodes.Project) else None
            if isinstance(node.left, nodes.Released) and isinstance(table, nodes.Released):
                parts = [c for c, (_, key) in node.key_pairs.items() if key in table.keys]
                if parts:
                    yield node.left, table, conjoin(parts)


def _at_keys(release: Release, rows: Node, condition: Expr) -> Release:
    if release.selection:
        return release

    found = Column("looked up", BOOLEAN)
    masses = {m.clipping.levels.mass for m in release.measured.values() if m.clipping}

    def marked(view: Node) -> Node:
        return nodes.Attach(view, rows, condition, {found: Aggregate("exists")})

    def matching(view: Node) -> Node:
        return keep(nodes.Filter(marked(view), found), view.columns)

    def narrow(view: nodes.Group) -> nodes.Group:
        if masses.isdisjoint(view.aggregates):
            return replace(view, input=matching(view.input))
        # A key that is looked up equals something, so it is not NULL.
        blanked = {
            Column(key.name, key.type): Call(
                "case", (found, key, Literal(None, key.type)), key.type
            )
            for key in release.table.keys
        }
        keys = (*blanked, *view.keys[len(blanked) :])
        return replace(view, input=extend(marked(view.input), blanked), keys=keys)

    bins = replace(prune(matching(release.bins), release.bins.columns), span=release.bins.span)
    return replace(release, bins=bins, views=tuple(pruned(narrow(v)) for v in release.views))
