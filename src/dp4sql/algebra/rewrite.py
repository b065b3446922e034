"""Rewrites that keep a view's meaning."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Column, columns_of
from dp4sql.algebra.nodes import Node, Order, Released, Row, keep
from dp4sql.model.schema import Table

_READ_ROW_ORDER = frozenset({"row_number", "ntile", "lag", "lead", "first_value", "last_value"})
_COSMETIC = frozenset({"span", "key_spans", "alias", "formulas"})


def transform(node: Node, replacement: Callable[[Node], Node | None]) -> Node:
    """Replaces the topmost nodes for which there is a replacement. The rest keep their identity."""
    if (found := replacement(node)) is not None:
        return found
    inputs = tuple(transform(child, replacement) for child in node.inputs)
    node = node if inputs == node.inputs else node.with_inputs(*inputs)
    if isinstance(node, nodes.Bypass):
        whole = transform(node.whole, replacement)
        return node if whole is node.whole else replace(node, whole=whole)
    return node


def fill(node: Node, tables: Mapping[Released, Sequence[Row]]) -> Node:
    def filled(leaf: Node) -> Node | None:
        return (
            nodes.Values(leaf.outputs, tuple(tables[leaf])) if isinstance(leaf, Released) else None
        )

    return transform(node, filled)


def prune(node: Node, wanted: Iterable[Column]) -> Node:
    """Drops what `wanted` does not need, and settles every tie in a row order by what is left.

    After this no result depends on the physical order of rows, which may be private.
    """
    live = frozenset(wanted)
    match node:
        case nodes.Scan():
            return keep(node, (c for c in node.columns if c in live))
        case nodes.Project():
            node = replace(node, items={c: e for c, e in node.items.items() if c in live})
        case nodes.Group() | nodes.Attach():
            node = replace(node, aggregates={c: a for c, a in node.aggregates.items() if c in live})
            if isinstance(node, nodes.Attach) and not node.aggregates:
                return prune(node.left, live)
        case nodes.Window() if node.output not in live:
            return prune(node.input, live)
        case nodes.Union():
            places = [i for i, column in enumerate(node.outputs) if column in live]
            sources = tuple(tuple(source[i] for i in places) for source in node.sources)
            node = replace(node, sources=sources, outputs=tuple(node.outputs[i] for i in places))
    if isinstance(node, nodes.Sort) or (isinstance(node, nodes.Window) and _reads_row_order(node)):
        ordered = {key.expr for key in node.order}
        ties = [Order(c) for c in node.input.columns if c in live or _is_argument(c, node)]
        node = replace(node, order=(*node.order, *(t for t in ties if t.expr not in ordered)))
    return _prune_inputs(node, live)


def pruned(view: nodes.Group, wanted: Iterable[Column] | None = None) -> nodes.Group:
    found = prune(view, view.columns if wanted is None else wanted)
    assert isinstance(found, nodes.Group)
    return found


def _prune_inputs(node: Node, live: frozenset[Column]) -> Node:
    read = live | columns_of(node.expressions)
    if isinstance(node, nodes.Attach):
        right = prune(node.right, read & node.right.column_set)
        return node.with_inputs(prune(node.left, read | right.free), right)
    inputs = [prune(child, read & child.column_set) for child in node.inputs]
    if isinstance(node, nodes.Project) and not node.computed and node.columns == inputs[0].columns:
        return inputs[0]
    return node.with_inputs(*inputs)


def _reads_row_order(window: nodes.Window) -> bool:
    return window.op in _READ_ROW_ORDER or (
        window.frame is not None and window.frame.unit == "rows"
    )


def _is_argument(column: Column, node: Node) -> bool:
    return isinstance(node, nodes.Window) and column in columns_of(node.args)


def shape(node: Node) -> object:
    """Equal for two views that differ only in the identity of their columns."""
    numbers: dict[Column, int] = {}

    def of(part: object) -> object:
        if isinstance(part, Column):
            return numbers.setdefault(part, len(numbers)), part.type
        if isinstance(part, Table | Released):
            return part, tuple(map(of, part.outputs)) if isinstance(part, Released) else ()
        if is_dataclass(part):
            named = (f.name for f in fields(part) if f.name not in _COSMETIC)
            return type(part), *(of(getattr(part, name)) for name in named)
        if isinstance(part, Mapping):
            return of(tuple(part.items()))
        return tuple(map(of, part)) if isinstance(part, tuple) else part

    return of(node)
