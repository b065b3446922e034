"""Says where rows can be left out, and which totals are then not of all rows."""

from collections.abc import Iterator

from dp4sql.algebra import nodes
from dp4sql.algebra.nodes import Node, walk
from dp4sql.plan.rewrites.cuts import Remaining
from dp4sql.plan.steps import Plan

_OF_ONE_ROW = ("only", "exists", "lag", "lead", "first_value", "last_value")
_PLACES = ("row_number", "rank", "dense_rank")


def omissions(plan: Plan) -> Iterator[str]:
    """That groups are withheld is for the draw that withholds them to say."""
    # From the plan, which cuts whether or not the data has anything to cut.
    cuts = (node for view in plan.views for node in walk(view) if isinstance(node, Remaining))
    # Orphans and rows past a frequency are faults of the data, and every answer could name them.
    for cut in sorted({r for node in cuts for r in node.requirements if r.check == "single_owner"}):
        yield f"Any row of {cut.table} that leads to two different rows of {cut.other} is left out."
    for release in plan.releases:
        if release.unverified:
            columns = " or ".join(release.unverified)
            remedy = "" if release.remainder else "; `remainder` measures them"
            yield f"Rows whose {columns} is outside what is declared are left out{remedy}."
    partial: set[Node] = {
        r.table for r in plan.releases if r.selection or r.unverified or r.remainder
    }
    totals = [
        name
        for node in walk(plan.answer)
        for name in _totals(node)
        if not partial.isdisjoint(walk(node.inputs[-1]))
    ]
    if names := list(dict.fromkeys(totals)):
        yield (
            f"{', '.join(names)} {'cover' if names[1:] else 'covers'} only the groups that are "
            "released, which may not be the whole. For that, aggregate without grouping."
        )


def _totals(node: Node) -> list[str]:
    """What it computes from several rows of its last input."""
    if isinstance(node, nodes.Group | nodes.Attach):
        return [c.name for c, a in node.aggregates.items() if a.op not in _OF_ONE_ROW]
    if isinstance(node, nodes.Window) and node.op not in (*_OF_ONE_ROW, *_PLACES):
        return [node.output.name]
    return []
