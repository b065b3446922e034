"""Turns a sum of subtotals into the plain total, over the rows that the subtotals add up.

One entity can change many subtotals, and the calculus takes each to move through its whole range.
The plain total counts each row once. It is measured as any other view is, so only the answer rests
on this rewrite, and no bound does.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, conjoin, literal
from dp4sql.algebra.functions import aggregate, call
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.nodes import Group, Node, walk
from dp4sql.algebra.rewrite import pruned, shape
from dp4sql.algebra.types import BIGINT, MOST_SUMMED, SUMMABLE
from dp4sql.analysis.derivation import Analysis
from dp4sql.domains.views import ViewDomains
from dp4sql.model.links import UNBOUNDED
from dp4sql.model.schema import Kind
from dp4sql.plan.measure.bounds import DeclaredBounds
from dp4sql.plan.measure.specs import MeasurementSpec
from dp4sql.plan.measure.summands import summed
from dp4sql.plan.rewrites.parts import Part, Parts, of_expression, of_subtotal


class _Ungrouped(NamedTuple):
    """A view with each row of an inner grouping replaced by the rows of its group."""

    view: Node
    parts: Parts
    rows: int
    subtotals: Group


class Subtotals:
    def __init__(self, query: Node, analysis: Analysis) -> None:
        self._query, self._analysis, self._facts = query, analysis, analysis.declared.facts
        self._domains = [ViewDomains(self._facts, hinted) for hinted in (False, True)]

    def added_up(self, group: Group) -> Node | None:
        """The grouping as plain totals, if all its aggregates are such and no bound grows."""
        plain, removed = group, []
        while found := _one_level(plain, self._facts):
            plain = found[0]
            removed.append(found[1])
        if not removed:
            return None
        for written, total in zip(
            group.aggregates.values(), plain.aggregates.values(), strict=True
        ):
            before, after = self._bounds(group, written), self._bounds(plain, total)
            if any(new > old for new, old in zip(after, before, strict=True)):
                return None
            # Subtotals that are released anyway add up at no further cost.
            if UNBOUNDED in before and any(map(self._is_read_twice, removed)):
                return None
        totals = [self._as_count(plain, total) for total in plain.aggregates.values()]
        columns = {
            Column(column.name, BIGINT if total.op == "count" else own.type): total
            for column, own, total in zip(group.aggregates, plain.aggregates, totals, strict=True)
        }
        items: dict[Column, Expr] = dict(zip(group.columns, (*group.keys, *columns), strict=True))
        return nodes.Project(pruned(replace(plain, aggregates=columns)), items)

    def split(self, group: Group) -> nodes.Join | None:
        """Where only some aggregates are plain totals: the others, joined to those by their keys.

        The two sides share their rows, so the join must not be analysed, but only its sides.
        """
        sums = [c for c in group.aggregates if _one_level(_only(group, [c]), self._facts)]
        others = [column for column in group.aggregates if column not in sums]
        if not (sums and others):
            return None
        copies: dict[Column, Expr] = {Column(key.name, key.type): key for key in group.keys}
        renamed = replace(group, input=nodes.extend(group.input, copies), keys=tuple(copies))
        if not (plain := self.added_up(pruned(renamed, sums))):
            return None
        condition = conjoin(call("same", *pair) for pair in copies.items())
        return nodes.Join(pruned(group, others), plain, condition)

    def _bounds(self, group: Group, total: Aggregate) -> list[Fraction | float]:
        """Under each policy, on all bins together and on any one, in the total's own units."""
        assert total.arg
        domains = [of.of(total.arg, group.input) for of in self._domains]
        added = summed(total.arg, next((d for d in domains if d.is_bounded), domains[0]))
        declared = DeclaredBounds(group.keys, None, self._analysis, None)
        bounds = declared.of(MeasurementSpec(group.input, added)).values()
        steps = (most for bound in bounds for most in (bound.l1, bound.one_bin))
        return [most * added.step if added.has_range or not most else UNBOUNDED for most in steps]

    def _is_read_twice(self, subtotals: Group) -> bool:
        groups = (node for node in walk(self._query) if isinstance(node, Group))
        reads = Counter(measured for group in groups for measured in _measured(group))
        return any(reads[measured] > 1 for measured in _measured(subtotals))

    def _as_count(self, group: Group, total: Aggregate) -> Aggregate:
        """A private sum of no values is 0, as a count is. A public one must stay NULL."""
        assert total.arg
        domain = self._domains[0].of(total.arg, group.input)
        is_whole = total.arg.type.kind is Kind.INTEGER and domain.is_bounded
        if not is_whole or (domain.low, domain.high) not in ((0, 1), (1, 1)):
            return total
        if self._analysis.public_part(group.input, total.columns.union(group.keys)):
            return total
        counted = total.arg if domain.low else call("nullif", total.arg, literal(0))
        return replace(total, op="count", arg=counted)


def has_subtotals(view: Node) -> bool:
    """Whether some SUM has a grouping below it."""
    return any(
        isinstance(inner, Group) and inner.keys and inner.aggregates
        for outer in walk(view)
        if isinstance(outer, Group) and any(a.op == "sum" for a in outer.aggregates.values())
        for inner in walk(outer.input)
    )


def _only(group: Group, columns: list[Column]) -> Group:
    return replace(group, aggregates={column: group.aggregates[column] for column in columns})


def _measured(group: Group) -> set[object]:
    return {shape(pruned(group, [column])) for column in group.aggregates}


def _one_level(group: Group, facts: FactBook) -> tuple[Group, Group] | None:
    """The same sums without one inner grouping, and that grouping."""
    if any(total.op != "sum" or total.distinct for total in group.aggregates.values()):
        return None
    for view, parts, rows, subtotals in _ungroupings(group.input, facts):
        totals = {}
        for column, total in group.aggregates.items():
            if part := of_expression(_as_written(total), parts, rows):
                plain, of = aggregate("sum", part.expr)
                totals[Column(column.name, of)] = replace(plain, span=total.span)
        if len(totals) == len(group.aggregates) and parts.keys().isdisjoint(group.keys):
            return replace(group, input=view, aggregates=totals), subtotals
    return None


def _as_written(total: Aggregate) -> Expr:
    """Without the cast by which SUM makes room. SQL has no such limit on a subtotal."""
    assert total.arg
    match total.arg:
        case Call("cast", (value,), of) if of.limit == SUMMABLE and of.is_like(value.type):
            return value
    return total.arg


def _ungroupings(node: Node, facts: FactBook) -> Iterator[_Ungrouped]:
    """Filters and joins that read no subtotal treat all the rows of a group as they did its row."""
    if isinstance(node, Group):
        # Without keys there is a row even where there is nothing to add up.
        if node.keys and node.aggregates:
            rows = facts.of(node.input)
            parts = {c: of_subtotal(a, rows.present()) for c, a in node.aggregates.items()}
            most = int(min(rows.frequency(frozenset(node.keys)), MOST_SUMMED))
            yield _projected(_Ungrouped(node.input, parts, most, node), {k: k for k in node.keys})
    elif isinstance(node, nodes.Project):
        for found in _ungroupings(node.input, facts):
            items = node.items
            plain = {c: e for c, e in items.items() if e.columns.isdisjoint(found.parts)}
            rest = (column for column in items if column not in plain)
            parts = {c: of_expression(items[c], found.parts, found.rows) for c in rest}
            yield _projected(found._replace(parts=parts), plain)
    elif isinstance(node, nodes.Filter | nodes.Binary):
        inputs = node.inputs
        read = frozenset().union(*(e.columns for e in node.expressions), *(i.free for i in inputs))
        for side, child in enumerate(inputs[: 2 if isinstance(node, nodes.Join) else 1]):
            for found in _ungroupings(child, facts):
                if read.isdisjoint(found.parts):
                    view = node.with_inputs(*inputs[:side], found.view, *inputs[side + 1 :])
                    yield found._replace(view=view)


def _projected(found: _Ungrouped, plain: Mapping[Column, Expr]) -> _Ungrouped:
    """Each part gets a column here, so that an outer join above pads it as it would the value."""
    items, parts = dict(plain), dict(found.parts)
    for column, part in found.parts.items():
        if part:
            expr = part.expr
            items[own := Column(column.name, expr.type, expr.weight, expr.work)] = expr
            parts[column] = Part(own, part.is_uniform)
    return found._replace(view=nodes.Project(found.view, items), parts=parts)
