"""Views as SQL. Every name in it is generated or declared; none is the analyst's."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr, columns_of
from dp4sql.algebra.nodes import Node, Order
from dp4sql.algebra.types import FLOAT
from dp4sql.engines.emit.scalars import Scalars
from dp4sql.engines.emit.statistics import is_statistic, without_statistics
from dp4sql.model.schema import Kind, Table

_MOST_LITERAL_ROWS = 8
_JOINS = {"inner": "JOIN", "left": "LEFT JOIN", "full": "FULL JOIN"}


class Tables(NamedTuple):
    """How a source spells a table, and a column's value as the analysis sees it."""

    relation: Callable[[Table], str]
    column: Callable[[Table, str], str]


class ViewWriter(ABC):
    """Writes one query in standard SQL. An engine overrides what it spells differently."""

    scalars: Scalars

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._names: dict[Column, str] = {}
        self._serial = itertools.count()

    def select(self, node: Node) -> str:
        """Selects the view's columns in order, or one filler column if it has none."""
        match node:
            case nodes.Scan():
                return self._scan(node, node.columns)
            case nodes.Project(input=nodes.Scan() as scan) if not node.computed:
                return self._scan(scan, node.columns)
            case nodes.Project(input=nodes.Sort() as sort) if not node.computed:
                return self._sort(sort, node.columns)
            case nodes.Sort():
                return self._sort(node, node.columns)
            case nodes.Values():
                return self._values(node)
            case nodes.Project():
                items = {column: self._scalar(expr) for column, expr in node.items.items()}
                return f"SELECT {self._items(items)} FROM {self._from(node.input)}"
            case nodes.Filter():
                return self._filter(node)
            case nodes.Group() if any(map(is_statistic, node.aggregates.values())):
                return self.select(without_statistics(node))
            case nodes.Group():
                return self._group(node)
            case nodes.Window():
                return self._windows(node)
            case nodes.Attach():
                return self._extended(node.left, self._attached(node))
            case nodes.Join():
                left, right = self._from(node.left), self._from(node.right)
                joined = f"{left} {_JOINS[node.kind]} {right} ON {self._scalar(node.condition)}"
                return f"SELECT {self._passed(node.columns)} FROM {joined}"
            case nodes.Union():
                branches = zip(node.branches, node.sources, strict=True)
                return " UNION ALL ".join(self._branch(node, *branch) for branch in branches)
        raise AssertionError(node)

    def _name(self, column: Column) -> str:
        return self._names.setdefault(column, f"c{len(self._names)}")

    def _scalar(self, expr: Expr) -> str:
        return self.scalars.sql(expr, self._name)

    def _from(self, node: Node) -> str:
        return f"({self.select(node)}) AS t{next(self._serial)}"

    def _items(self, items: Mapping[Column, str]) -> str:
        named = ((self._name(column), sql) for column, sql in items.items())
        listed = ", ".join(sql if sql == name else f"{sql} AS {name}" for name, sql in named)
        return listed or f"1 AS filler{next(self._serial)}"

    def _passed(self, columns: Iterable[Column]) -> str:
        return self._items({column: self._name(column) for column in columns})

    def _extended(self, node: Node, added: Mapping[Column, str]) -> str:
        items = {**{column: self._name(column) for column in node.columns}, **added}
        return f"SELECT {self._items(items)} FROM {self._from(node)}"

    def _scan(self, scan: nodes.Scan, columns: nodes.Columns) -> str:
        stored = {column: name for name, column in scan.by_name.items()}
        items = {column: self._tables.column(scan.table, stored[column]) for column in columns}
        return f"SELECT {self._items(items)} FROM {self._tables.relation(scan.table)} AS stored"

    def _values(self, node: nodes.Values) -> str:
        if not node.columns or not 0 < len(node.rows) <= _MOST_LITERAL_ROWS:
            return self._bulk_values(node)
        rows = (
            ", ".join(
                self.scalars.literal(v, c.type) for v, c in zip(row, node.columns, strict=True)
            )
            for row in node.rows
        )
        table = f"(VALUES ({'), ('.join(rows)})) AS t{next(self._serial)}"
        return f"SELECT * FROM {table}({self._passed(node.columns)})"

    @abstractmethod
    def _bulk_values(self, node: nodes.Values) -> str:
        """For many rows, for none, and for rows without columns."""

    def _branch(self, union: nodes.Union, branch: Node, source: nodes.Columns) -> str:
        items = dict(zip(union.outputs, map(self._name, source), strict=True))
        return f"SELECT {self._items(items)} FROM {self._from(branch)}"

    def _filter(self, node: nodes.Filter) -> str:
        predicate = self._scalar(node.predicate)
        return (
            f"SELECT {self._passed(node.columns)} FROM {self._from(node.input)} WHERE {predicate}"
        )

    def _sort(self, node: nodes.Sort, columns: nodes.Columns) -> str:
        sql = (
            f"SELECT {self._passed(columns)} FROM {self._from(node.input)}{self._order(node.order)}"
        )
        sql += f" LIMIT {node.limit}" if node.limit is not None else ""
        return sql + (f" OFFSET {node.offset}" if node.offset else "")

    def _order(self, order: Iterable[Order]) -> str:
        keys = ", ".join(
            f"{self._scalar(expr)} {'DESC' if descending else 'ASC'} "
            f"NULLS {'FIRST' if nulls_first else 'LAST'}"
            for expr, descending, nulls_first in order
            if expr.columns
        )
        return keys and f" ORDER BY {keys}"

    def _group(self, node: nodes.Group) -> str:
        items = {key: self._name(key) for key in node.keys}
        for column, aggregate in node.aggregates.items():
            items[column] = self._aggregate(
                aggregate, self._scalar(aggregate.arg) if aggregate.arg else None
            )
        if not items:
            return f"SELECT {self._items({})}"
        grouping = f" GROUP BY {self._passed(node.keys)}" if node.keys else ""
        return f"SELECT {self._items(items)} FROM {self._from(node.input)}{grouping}"

    def _attached(self, node: nodes.Attach) -> dict[Column, str]:
        found = {}
        for column, aggregate in node.aggregates.items():
            if is_statistic(aggregate):
                matching = nodes.where(node.right, [node.condition])
                found[column] = f"({self.select(nodes.Group(matching, (), {column: aggregate}))})"
                continue
            rows = f"FROM {self._from(node.right)} WHERE {self._scalar(node.condition)}"
            if aggregate.op == "exists":
                found[column] = f"EXISTS (SELECT 1 {rows})"
                continue
            # An aggregate of outer columns alone would belong to the outer query.
            value = self._scalar(aggregate.arg) if aggregate.arg else "1"
            matches = f"(SELECT {value} AS v {rows}) AS t{next(self._serial)}"
            result = self._aggregate(aggregate, "v" if aggregate.arg else None)
            found[column] = f"(SELECT {result} FROM {matches})"
        return found

    def _windows(self, node: nodes.Window) -> str:
        """Windows that do not read each other go in one SELECT, where they can share a sort."""
        stack = [node]
        while isinstance(below := stack[0].input, nodes.Window) and all(
            below.output not in columns_of(window.expressions) for window in stack
        ):
            stack.insert(0, below)
        return self._extended(stack[0].input, {w.output: self._window(w) for w in stack})

    def _window(self, node: nodes.Window) -> str:
        partition = ", ".join(self._scalar(expr) for expr in node.partition if expr.columns)
        over = (partition and f"PARTITION BY {partition}") + self._order(node.order)
        over += frame_sql(node.frame)
        args = [self._scalar(arg) for arg in node.args]
        if node.op in ("count", "sum", "avg", "min", "max"):
            aggregate = Aggregate(node.op, next(iter(node.args), None))
            return self._aggregate(aggregate, next(iter(args), None), f" OVER ({over})")
        return f"{node.op.upper()}({', '.join(args)}) OVER ({over})"

    def _aggregate(self, aggregate: Aggregate, arg: str | None, over: str = "") -> str:
        op, values = aggregate.op.upper(), f"{'DISTINCT ' * aggregate.distinct}{arg or '*'}"
        if aggregate.op == "only":
            value = self._aggregate(replace(aggregate, op="min"), arg)
            return f"CASE WHEN COUNT(*) = 1 THEN {value} END"
        if aggregate.arg is None or arg is None or aggregate.op not in ("sum", "avg"):
            return f"{op}({values}){over}"
        if aggregate.arg.type.kind is Kind.FLOAT:
            return self._float_aggregate(aggregate, arg, over)
        total = f"SUM({values}){over}"
        # An engine's own AVG rounds differently from one physical type to the next.
        as_float = f"CAST({total} AS {self.scalars.type(FLOAT)})"
        return total if op == "SUM" else f"({as_float} / NULLIF(COUNT({values}){over}, 0))"

    @abstractmethod
    def _float_aggregate(self, aggregate: Aggregate, arg: str, over: str) -> str:
        """A SUM or AVG that does not depend on the order of the rows, which may be private."""


def frame_sql(frame: nodes.Frame | None) -> str:
    if frame is None:
        return ""
    start, end = _bound(frame.start, "PRECEDING"), _bound(frame.end, "FOLLOWING")
    return f" {frame.unit.upper()} BETWEEN {start} AND {end}"


def _bound(rows: int | None, open_side: str) -> str:
    if rows is None:
        return f"UNBOUNDED {open_side}"
    return f"{abs(rows)} {'PRECEDING' if rows < 0 else 'FOLLOWING'}" if rows else "CURRENT ROW"
