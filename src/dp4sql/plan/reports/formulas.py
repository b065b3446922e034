"""Traces each noisy column of an answer back to the measurements that it is computed from."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.casts import constant
from dp4sql.algebra.expressions import Call, Column, Expr, Literal, columns_of, literal, substitute
from dp4sql.algebra.functions import call
from dp4sql.algebra.nodes import Columns, Node, extend, keep
from dp4sql.algebra.rewrite import prune
from dp4sql.algebra.types import Type
from dp4sql.mechanisms.draw import AnyDraw
from dp4sql.mechanisms.measurement import AnyMeasurement

_LARGEST_FORMULA = 2_000


class Shown(NamedTuple):
    view: Node
    """The answer, with the columns that its formulas read carried along."""
    noisy: tuple[bool, ...]
    formulas: tuple[Expr | None, ...]
    """Of each output. Besides SQL's operators they have `between(value, low, high)` for a value
    that comes with its interval, and `unknown` for one that has none."""
    sources: Mapping[Column, AnyMeasurement]
    """The noisy columns of the formulas."""

    def most_sharing(self, draw: AnyDraw) -> int:
        """The most noisy columns in a formula that has this draw among them."""
        found = (
            [self.sources[c] for c in f.columns if c in self.sources] for f in self.formulas if f
        )
        return max((len(sources) for sources in found if draw in sources), default=1)


class _Traced(NamedTuple):
    view: Node
    formulas: dict[Column, Expr | None]
    """For each noisy column, its formula, or None if it has none. Other columns are exact."""


def show(
    answer: Node,
    outputs: Columns,
    measured: Mapping[Column, AnyMeasurement],
    ends: Mapping[Column, tuple[Column, Column]],
) -> Shown:
    sources = {column: m for column, m in measured.items() if m.is_noisy}
    view, found = _trace(answer, sources, ends)
    formulas = tuple(found.get(column) for column in outputs)
    if not isinstance(view, nodes.Released):
        read = dict.fromkeys([*outputs, *columns_of(f for f in formulas if f)])
        # Rows with equal values can have different intervals, so pruning settles their order too.
        view = keep(prune(view, read), read)
    return Shown(view, tuple(column in found for column in outputs), formulas, sources)


def _trace(
    node: Node, noise: dict[Column, AnyMeasurement], ends: Mapping[Column, Columns]
) -> _Traced:
    """Adds to `noise` the copies that a union makes of measured columns."""
    if isinstance(node, nodes.Leaf):
        mine = (column for column in node.columns if column in noise)
        return _Traced(
            node, {c: Call("between", (c, *ends[c]), c.type) if c in ends else c for c in mine}
        )
    inputs = [_trace(child, noise, ends) for child in node.inputs]
    formulas = {column: formula for traced in inputs for column, formula in traced.formulas.items()}
    view = node.with_inputs(*(traced.view for traced in inputs))
    if not formulas:
        return _Traced(view, {})
    match node:
        case nodes.Project():
            computed = {c: e for c, e in node.computed.items() if e.columns & formulas.keys()}
            formulas |= {column: _inlined(expr, formulas) for column, expr in computed.items()}
            return _Traced(extend(inputs[0].view, node.computed), formulas)
        case nodes.Union():
            return _through_union(node, inputs, noise)
        case nodes.Group():
            return _Traced(
                view, dict.fromkeys(c for c in node.columns if c in formulas or c not in node.keys)
            )
        case nodes.Attach():
            return _Traced(view, inputs[0].formulas | dict.fromkeys(node.aggregates))
        case nodes.Window():
            return _Traced(view, formulas | {node.output: None})
    return _Traced(view, formulas)


def _inlined(expr: Expr, formulas: dict[Column, Expr | None]) -> Expr | None:
    known: dict[Expr, Expr] = {c: f for c in expr.columns if (f := formulas.get(c, c))}
    if len(known) < len(expr.columns):
        return None
    inlined = substitute(expr, known)
    return inlined if inlined.weight <= _LARGEST_FORMULA else None


def _through_union(
    node: nodes.Union, inputs: list[_Traced], noise: dict[Column, AnyMeasurement]
) -> _Traced:
    """Each branch gets columns of its own for its formulas, NULL in the other branches."""
    which = Column("branch", literal(len(inputs)).type)
    fillers: list[dict[Column, Expr]] = [{which: literal(i)} for i in range(len(inputs))]
    cases: dict[Column, list[Expr]] = {}
    branches = [
        (traced, dict(zip(node.outputs, source, strict=True)))
        for traced, source in zip(inputs, node.sources, strict=True)
    ]
    noisy = [o for o in node.outputs if any(held[o] in t.formulas for t, held in branches)]
    for number, (traced, held) in enumerate(branches):
        mine = {o: traced.formulas.get(held[o], held[o]) or _unknown(o.type) for o in noisy}
        copies = {column: Column(column.name, column.type) for column in columns_of(mine.values())}
        for column, copy in copies.items():
            if column in noise:
                noise[copy] = noise[column]
            for other, filler in enumerate(fillers):
                filler[copy] = column if other == number else constant(None, copy.type)
        for output, formula in mine.items():
            renamed = substitute(formula, dict(copies.items()))
            cases.setdefault(output, []).extend([call("eq", which, literal(number)), renamed])
    added = tuple(fillers[0])
    view = replace(
        node,
        branches=tuple(extend(t.view, filler) for t, filler in zip(inputs, fillers, strict=True)),
        sources=tuple(source + added for source in node.sources),
        outputs=node.outputs + added,
    )
    formulas: dict[Column, Expr | None] = {
        output: Call("case", (*parts, constant(None, output.type)), output.type)
        for output, parts in cases.items()
    }
    return _Traced(view, formulas)


def _unknown(of: Type) -> Expr:
    return Call("unknown", (Literal(None, of),), of)
