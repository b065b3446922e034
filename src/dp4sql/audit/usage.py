"""Which stored columns some views read, and the constants that each is compared with."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Call, Column, Expr, Literal
from dp4sql.model.schema import Value

Stored: TypeAlias = tuple[str, str]
"""A table and one of its columns."""

_CONNECTIVES = ("and", "or", "not", "case")


class Usage:
    def __init__(self, views: Iterable[nodes.Node]) -> None:
        self.tables: list[str] = []
        self.constants: dict[Stored, list[Value]] = {}
        """It has an entry, perhaps empty, for each column that is read."""
        self._origins: dict[Column, list[Stored]] = {}
        for view in views:
            for node in nodes.walk(view):
                self._trace(node)
                for expr in _computed(node):
                    self._note(expr)

    def _trace(self, node: nodes.Node) -> None:
        if isinstance(node, nodes.Scan):
            self._origins.update({c: [(node.table.name, n)] for n, c in node.by_name.items()})
            if node.table.name not in self.tables:
                self.tables.append(node.table.name)
        for column, sources in _definitions(node):
            self._origins[column] = self._stored(sources)

    def _note(self, expr: Expr) -> None:
        if isinstance(expr, Call) and expr.op in _CONNECTIVES:
            for argument in expr.args:
                self._note(argument)
            return
        values = [leaf.value for leaf in _leaves(expr) if isinstance(leaf, Literal)]
        for stored in self._stored([expr]):
            self.constants.setdefault(stored, []).extend(v for v in values if v is not None)

    def _stored(self, exprs: Iterable[Expr]) -> list[Stored]:
        columns = [leaf for e in exprs for leaf in _leaves(e) if isinstance(leaf, Column)]
        return list(dict.fromkeys(s for column in columns for s in self._origins.get(column, ())))


def _leaves(expr: Expr) -> Iterator[Column | Literal]:
    if isinstance(expr, Call):
        for argument in expr.args:
            yield from _leaves(argument)
    else:
        yield expr


def _computed(node: nodes.Node) -> list[Expr]:
    if isinstance(node, nodes.Project):
        return list(node.computed.values())
    exprs = [e.arg if isinstance(e, Aggregate) else e for e in node.expressions]
    return [expr for expr in exprs if expr is not None]


def _definitions(node: nodes.Node) -> list[tuple[Column, Iterable[Expr]]]:
    match node:
        case nodes.Project():
            return [(column, [expr]) for column, expr in node.computed.items()]
        case nodes.Group() | nodes.Attach():
            return [(column, [a.arg]) for column, a in node.aggregates.items() if a.arg]
        case nodes.Window():
            return [(node.output, node.args)]
        case nodes.Union():
            return list(zip(node.outputs, zip(*node.sources, strict=True), strict=True))
    return []
