"""Averages and variances of groups that may be empty, since their noisy count may be all noise."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Call, Column, Expr, Literal, literal
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Node, Released, Row, walk
from dp4sql.algebra.rewrite import transform
from dp4sql.domains.stretches import value_at
from dp4sql.mechanisms.draw import Drawn
from dp4sql.plan.steps import Plan, Release

_ONE_SIDE = Fraction(3, 4)
"""No count is negative, so the test is one-sided. That takes about this much of a margin."""


class _Count(NamedTuple):
    """What an average is divided by."""

    table: Released
    expr: Expr
    margin: int


class Averages:
    def __init__(self, plan: Plan, drawn: Drawn) -> None:
        self._blanks = plan.model.defaults.adapts
        releases: dict[Node, Release] = {release.table: release for release in plan.releases}
        self._counts = {
            column: count
            for node in walk(plan.answer)
            if isinstance(node, nodes.Project) and node.input in releases
            for column, expr in node.computed.items()
            if (count := _count(expr, releases[node.input], drawn))
        }

    def blanked(self, view: Node) -> Node:
        """With NULL for those averages, where the file's version has it so."""

        def guarded(column: Column, expr: Expr) -> Expr:
            if (count := self._counts.get(column)) is None:
                return expr
            is_enough = call("ge", count.expr, literal(count.margin))
            return Call("case", (is_enough, expr, Literal(None, expr.type)), expr.type)

        def at_release(node: Node) -> Node | None:
            if isinstance(node, nodes.Project) and isinstance(node.input, Released):
                return replace(node, items={c: guarded(c, e) for c, e in node.items.items()})
            return None

        return transform(view, at_release) if self._blanks and self._counts else view

    def notes(
        self, view: Node, rows: list[Row], tables: Mapping[Released, list[Row]]
    ) -> Iterator[str]:
        """Of the rows of the answer, or of all groups where those no longer hold their count."""
        groups = {}
        for column, count in self._counts.items():
            is_shown = count.expr.columns <= view.column_set
            of, found = (view, rows) if is_shown else (count.table, tables[count.table])
            sizes = (value_at(count.expr, dict(zip(of.columns, r, strict=True))) for r in found)
            # Without a positive count an average is NULL anyway, and so misleads nobody.
            doubtful = (n for n in sizes if isinstance(n, int) and (self._blanks or n > 0))
            if number := sum(n < count.margin for n in doubtful):
                groups[column.name] = number
        if groups:
            names, most = ", ".join(groups), max(groups.values())
            lead = "NULL stands for" if self._blanks else "Warning: do not rely on"
            where = f"{most:,} groups" if most > 1 else "a group"
            yield (
                f"{lead} {names} in {where} that may be empty, as the noisy count cannot be told "
                "from 0. Raise ε, or use larger groups."
            )


def _count(expr: Expr, release: Release, drawn: Drawn) -> _Count | None:
    """Of what is computed from a release, only these are `CASE WHEN count > n THEN … END`."""
    match expr:
        case Call(op="case", args=(Call(op="gt", args=(count, _)), _, _)):
            noises = (release.measured[column].noise(drawn) for column in count.columns)
            both_sides = math.isqrt(sum(noise.steps_among(1) ** 2 for noise in noises if noise))
            margin = math.ceil(both_sides * _ONE_SIDE)
            return _Count(release.table, count, margin) if margin > 1 else None
    return None
