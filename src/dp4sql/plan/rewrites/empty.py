"""Takes out the parts of a view that have no rows whatever the data, so that they are not read.

It looks at the query's own constants and at no declaration. A mistake here could give a wrong
answer but no leak, since what is left is analysed like any other view.
"""

from dataclasses import replace

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import constant
from dp4sql.algebra.expressions import Call, Column, Expr
from dp4sql.algebra.nodes import Columns, Node
from dp4sql.algebra.rewrite import prune
from dp4sql.domains.domain import Domain
from dp4sql.domains.propagate import Known, domain_of

_OF_NO_ROWS = {"count": 0, "exists": False}
"""Any other aggregate of no rows is NULL."""


def without_empty_parts(view: Node, outputs: Columns) -> Node:
    """`view` ends in a `Sort`, and so does the result."""
    assert isinstance(view, nodes.Sort)
    if (found := _rewritten(view)) is view:
        return view
    return prune(replace(view, input=found) if _is_empty(found) else found, outputs)


def _rewritten(node: Node) -> Node:
    inputs = tuple(map(_rewritten, node.inputs))
    node = node if inputs == node.inputs else node.with_inputs(*inputs)
    nothing = nodes.Values(node.columns, ())
    match node:
        case nodes.Sort(limit=0):
            return nothing
        case nodes.Filter() if not _can_hold(node.predicate, _constants(node.input)):
            return nothing
        case nodes.Group(keys=()):
            return node
        case nodes.Unary() if _is_empty(node.input):
            return nothing
        case nodes.Binary() if any(map(_is_empty, inputs)) or not _can_hold(node.condition, {}):
            return _without_matches(node) or nothing
        case nodes.Union() if any(map(_is_empty, inputs)):
            return _other_branches(node) or nothing
    return node


def _is_empty(node: Node) -> bool:
    return isinstance(node, nodes.Values) and not node.rows


def _without_matches(node: nodes.Binary) -> Node | None:
    """None if no row is left."""
    keeps_left = isinstance(node, nodes.Attach) or getattr(node, "kind", "") != "inner"
    is_full = isinstance(node, nodes.Join) and node.kind == "full"
    sides = [side for side in node.inputs[: keeps_left + is_full] if not _is_empty(side)]
    if len(sides) != 1:
        return node if sides else None
    ops = {c: a.op for c, a in node.aggregates.items()} if isinstance(node, nodes.Attach) else {}
    items: dict[Column, Expr] = {
        c: c if c in sides[0].column_set else constant(_OF_NO_ROWS.get(ops.get(c, "")), c.type)
        for c in node.columns
    }
    return nodes.Project(sides[0], items)


def _other_branches(node: nodes.Union) -> Node | None:
    kept = [
        pair for pair in zip(node.branches, node.sources, strict=True) if not _is_empty(pair[0])
    ]
    if not kept:
        return None
    branches, sources = zip(*kept, strict=True)
    if len(kept) == 1:
        return nodes.Project(branches[0], dict(zip(node.outputs, sources[0], strict=True)))
    return replace(node, branches=branches, sources=sources)


def _can_hold(predicate: Expr, known: Known) -> bool:
    if isinstance(predicate, Call) and predicate.op in ("and", "or"):
        parts = (_can_hold(part, known) for part in predicate.args)
        return all(parts) if predicate.op == "and" else any(parts)
    return domain_of(predicate, known).holds(True)


def _constants(node: Node) -> dict[Expr, Domain]:
    """The columns that are the same in every row, such as an EXISTS that finds nothing."""
    match node:
        case nodes.Project():
            known = _constants(node.input)
            fixed = (c for c, expr in node.computed.items() if expr.columns <= known.keys())
            return known | {column: domain_of(node.items[column], known) for column in fixed}
        case nodes.Filter() | nodes.Sort() | nodes.Window() | nodes.Attach():
            return _constants(node.inputs[0])
    return {}
