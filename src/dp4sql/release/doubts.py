"""Says where the noise has swamped an answer or decided its order, from released numbers alone."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.describe import describe
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.nodes import Node, extend, walk
from dp4sql.plan.steps import Plan
from dp4sql.release.post_process import Cells, PostProcessor

_RANKINGS = ("rank", "dense_rank", "row_number")
_FIRST_ROWS = 10
"""Of a ranking that is not cut off, only so many are judged. A long tail is always close."""
_LONGEST_CUT = 1_000


class _Number(NamedTuple):
    value: float
    margin: float


def swamped(plan: Plan, cells: Cells) -> Iterator[str]:
    """Most of a column's cells, and their total, must be within their margins of 0.

    Neither would do alone: most bins of a good histogram can be empty, and one interval very wide.
    """
    names = []
    for place, (name, formula) in enumerate(zip(plan.names, plan.shown.formulas, strict=True)):
        if formula and plan.outputs[place].type.is_number:
            numbers = _numbers(cells, place)
            lost = sum(0 < n.margin >= abs(n.value) for n in numbers)
            if 2 * lost > len(numbers) and sum(n.margin - abs(n.value) for n in numbers) >= 0:
                names.append(name)
    if names:
        is_grouped = any(release.table.keys for release in plan.releases)
        yield (
            f"Warning: the noise is as large as {'most of ' * (len(cells.rows) > 1)}"
            f"{', '.join(names)}. Raise ε, or "
            f"{'use fewer, larger groups' if is_grouped else 'ask about more rows'}."
        )


def rankings(plan: Plan, processor: PostProcessor) -> Iterator[str]:
    for node in walk(plan.answer) if not plan.is_exact else ():
        if not (top := _top(node)):
            continue
        ranked, name, is_cut = top
        cells = processor.noisy(ranked, ranked.columns[-1:])
        pairs = list(pairwise(_numbers(cells, 0))) if cells else []
        is_cut = is_cut and len(pairs) + 1 == ranked.limit
        if not is_cut:
            # Nobody minds the order of groups that may all be empty.
            pairs = [pair for pair in pairs if any(abs(n.value) > n.margin for n in pair)]
        close = [abs(a.value - b.value) < (a.margin + b.margin) / 2 for a, b in pairs]
        if is_cut and close and close[-1]:
            finding = f"which rows make the cut by {name}: the last cannot be told from the next"
        elif 2 * sum(close) > len(close):
            finding = f"the order by {name}: most leading rows cannot be told from the next"
        else:
            continue
        yield f"Warning: the noise decides {finding}. Raise ε, or rank fewer, larger groups."


def _top(node: Node) -> tuple[nodes.Sort, str, bool] | None:
    """The leading rows of a ranking by a number, which is their last column, and one row more.

    Also that number's name, and whether a LIMIT leaves that one row out.
    """
    match node:
        case nodes.Sort(is_ordered=True):
            limit, offset = node.limit, node.offset
        case nodes.Window(partition=()) if node.op in _RANKINGS and node.order:
            limit, offset = None, 0
        case _:
            return None
    key = node.order[0]
    if node.free or not key.expr.type.is_number:
        return None
    value = Column(describe(key.expr), key.expr.type)
    cut = limit if limit is not None and limit <= _LONGEST_CUT else None
    rows, order = extend(node.input, {value: key.expr}), (key._replace(expr=value),)
    most = (_FIRST_ROWS if cut is None else cut) + 1
    return nodes.Sort(rows, order, most, offset), value.name, cut is not None


def _numbers(cells: Cells, place: int) -> list[_Number]:
    found: Iterator[tuple[Any, Any]] = ((r[place], i[place]) for r, i in zip(*cells, strict=True))
    return [
        _Number(float(value), float(max(value - ends[0], ends[1] - value)))
        for value, ends in found
        if value is not None and ends
    ]
