"""Views as SQL. Every name in it is generated or declared; none is the analyst's.

Each column has exactly its type in the algebra. What is computed for a group or a partition depends
on its rows alone, bit for bit: not on their order, on other rows, or on the engine's plan.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Column, Expr, Literal, columns_of
from dp4sql.algebra.nodes import Node, Order, Window
from dp4sql.algebra.types import FLOAT, Type
from dp4sql.engines.emit.scalars import Scalars
from dp4sql.engines.emit.statistics import is_statistic, without_statistics
from dp4sql.engines.emit.sums import FloatTerm
from dp4sql.model.schema import Kind, Table

_MOST_LITERAL_ROWS = 8
_JOINS = {"inner": "JOIN", "left": "LEFT JOIN", "full": "FULL JOIN"}
_ROW_COUNTS = {("ntile", 0), ("lag", 1), ("lead", 1)}
"""Arguments that are constant, and that an engine may take only as a 4-byte integer."""


class Tables(NamedTuple):
    """How a source spells a table, and a column's value as the analysis sees it."""

    relation: Callable[[Table], str]
    column: Callable[[Table, str], str]


class ViewWriter(ABC):
    """Writes one query in standard SQL. An engine overrides what it spells differently."""

    scalars: Scalars
    nearest_whole = "ROUND"
    """The function that rounds a float to a whole one. Ties may go either way."""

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
                return self._retyped(self._values(node), node.columns, node.columns)
            case nodes.Project():
                items = {c: self._converted(expr, c.type) for c, expr in node.items.items()}
                return f"SELECT {self._items(items)} FROM {self._from(node.input)}"
            case nodes.Filter():
                return self._filter(node)
            case nodes.Group() if any(map(is_statistic, node.aggregates.values())):
                return self.select(without_statistics(node))
            case nodes.Group():
                return self._group(node)
            case Window():
                return self._windows(node)
            case nodes.Attach():
                return self._extended(node.left, self._attached(node))
            case nodes.Join():
                left, right = self._from(node.left), self._from(node.right)
                joined = f"{left} {_JOINS[node.kind]} {right} ON {self._scalar(node.condition)}"
                return f"SELECT {self._passed(node.columns)} FROM {joined}"
            case nodes.Union():
                return " UNION ALL ".join(
                    self._retyped(self.select(branch), source, node.outputs)
                    for branch, source in zip(node.branches, node.sources, strict=True)
                )
        raise AssertionError(node)

    def _name(self, column: Column) -> str:
        return self._names.setdefault(column, f"c{len(self._names)}")

    def _scalar(self, expr: Expr) -> str:
        return self.scalars.sql(expr, self._name)

    def _converted(self, expr: Expr, to: Type) -> str:
        sql = self._scalar(expr)
        return sql if expr.type == to else self.scalars.typed(sql, to)

    def _result(self, sql: str, of: Type) -> str:
        """A value that the engine made from several rows, or chose among them."""
        typed = self.scalars.typed(sql, of)
        # Whether it is -0.0 or 0.0 could depend on which row came first. Adding 0 makes it 0.0.
        return f"({typed} + {self.scalars.literal(0.0, of)})" if of.kind is Kind.FLOAT else typed

    def _chosen(self, columns: Iterable[Column]) -> dict[Column, str]:
        """Columns of whichever row the engine took, among rows that compare equal."""
        names = {column: self._name(column) for column in columns}
        return {
            column: self._result(name, column.type) if column.type.kind is Kind.FLOAT else name
            for column, name in names.items()
        }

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
        items = {
            c: self.scalars.scanned(self._tables.column(scan.table, stored[c]), c.type)
            for c in columns
        }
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

    def _retyped(self, select: str, source: nodes.Columns, outputs: nodes.Columns) -> str:
        items = {
            output: self.scalars.typed(self._name(column), output.type)
            for column, output in zip(source, outputs, strict=True)
        }
        return f"SELECT {self._items(items)} FROM ({select}) AS t{next(self._serial)}"

    def _filter(self, node: nodes.Filter) -> str:
        predicate = self._scalar(node.predicate)
        return (
            f"SELECT {self._passed(node.columns)} FROM {self._from(node.input)} WHERE {predicate}"
        )

    def _sort(self, node: nodes.Sort, columns: nodes.Columns) -> str:
        sql = f"SELECT {self._items(self._chosen(columns))} FROM {self._from(node.input)}"
        sql += self._order(node.order)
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
        rows, terms = _with_terms(node.input, node.aggregates.values())
        items = self._chosen(node.keys)
        for column, aggregate in node.aggregates.items():
            arg = self._scalar(terms.get(aggregate.arg, aggregate.arg)) if aggregate.arg else None
            items[column] = self._result(self._aggregate(aggregate, arg), column.type)
        if not items:
            return f"SELECT {self._items({})}"
        grouping = f" GROUP BY {self._passed(node.keys)}" if node.keys else ""
        return f"SELECT {self._items(items)} FROM {self._from(rows)}{grouping}"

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
            matches = self._arguments(f"SELECT {value} AS v {rows}", [aggregate])
            result = self._aggregate(aggregate, "v" if aggregate.arg else None)
            found[column] = f"(SELECT {self._result(result, column.type)} FROM {matches})"
        return found

    def _arguments(self, select: str, aggregates: Iterable[Aggregate]) -> str:
        """A table from a SELECT that computes the arguments of these aggregates."""
        return f"({select}) AS t{next(self._serial)}"

    def _windows(self, node: Window) -> str:
        """Windows that do not read each other go in one SELECT, where they can share a sort."""
        stack = [node]
        while isinstance(below := stack[0].input, Window) and all(
            below.output not in columns_of(window.expressions) for window in stack
        ):
            stack.insert(0, below)
        rows, terms = _with_terms(stack[0].input, filter(None, map(_aggregate_of, stack)))
        items = self._chosen(stack[0].input.columns)
        for window in stack:
            named = replace(window, args=tuple(terms.get(arg, arg) for arg in window.args))
            items[window.output] = self._result(self._window(named), window.output.type)
        return f"SELECT {self._items(items)} FROM {self._from(rows)}"

    def _window(self, node: Window) -> str:
        if aggregate := _aggregate_of(node):
            arg = self._scalar(aggregate.arg) if aggregate.arg else None
            return self._aggregate(aggregate, arg, node)
        # Values get the result's type. DuckDB would narrow a default to the value's, and raise.
        args = (
            str(arg.value)
            if (node.op, place) in _ROW_COUNTS and isinstance(arg, Literal)
            else self.scalars.typed(self._scalar(arg), node.output.type)
            for place, arg in enumerate(node.args)
        )
        return f"{node.op.upper()}({', '.join(args)}){self._over(node)}"

    def _over(self, window: Window | None) -> str:
        if window is None:
            return ""
        partition = ", ".join(self._scalar(expr) for expr in window.partition if expr.columns)
        frame = "" if is_unframed(window) else self._frame(window)
        return f" OVER ({partition and f'PARTITION BY {partition}'}{frame})"

    def _frame(self, window: Window) -> str:
        return self._order(window.order) + frame_sql(window.frame)

    def _aggregate(
        self, aggregate: Aggregate, arg: str | None, window: Window | None = None
    ) -> str:
        if aggregate.op == "only":
            value = self._aggregate(replace(aggregate, op="min"), arg)
            return f"CASE WHEN COUNT(*) = 1 THEN {value} END"
        if aggregate.arg is None or arg is None or aggregate.op not in ("sum", "avg"):
            return self._call(aggregate.op.upper(), arg or "*", aggregate.distinct, window)
        of = aggregate.arg.type
        if of.is_exact:
            total = self._exact_sum(arg, aggregate.distinct, window)
        else:
            total = self._float_sum(arg, aggregate.distinct, window)
        if aggregate.op == "sum":
            return total
        # An engine's own AVG rounds differently from one physical type to the next.
        return self._mean(total, of, self._call("COUNT", arg, aggregate.distinct, window))

    def _call(self, function: str, arg: str, distinct: bool, window: Window | None) -> str:
        return f"{function}({'DISTINCT ' * distinct}{arg}){self._over(window)}"

    def _exact_sum(self, arg: str, distinct: bool, window: Window | None) -> str:
        """In at least 38 digits."""
        return self._call("SUM", arg, distinct, window)

    def _float_sum(self, arg: str, distinct: bool, window: Window | None) -> str:
        if distinct:
            total = self._slow_sum(arg, distinct, window)
            return f"CASE WHEN {self._call('COUNT', arg, False, window)} > 0 THEN {total} END"
        term = FloatTerm(arg, self.scalars, self.nearest_whole)
        moderate = term.moderate_sum(lambda digit: self._exact_sum(digit, False, window))
        # The first part is too small to carry the second past the largest float.
        return f"({moderate} + {self._slow_sum(term.extreme, False, window)})"

    @abstractmethod
    def _slow_sum(self, arg: str, distinct: bool, window: Window | None) -> str:
        """Of any floats, exactly or in ascending order. 0 without terms, NULL on an overflow."""

    def _mean(self, total: str, terms: Type, count: str) -> str:
        return f"({self.scalars.typed(total, FLOAT)} / NULLIF({count}, 0))"


def is_unframed(window: Window) -> bool:
    """Whether it aggregates the whole partition, so that order is of no account."""
    if window.op not in nodes.WINDOW_AGGREGATES:
        return False
    if window.frame is None:
        return not any(key.expr.columns for key in window.order)
    return window.frame.start is None and window.frame.end is None


def _aggregate_of(window: Window) -> Aggregate | None:
    if window.op not in nodes.WINDOW_AGGREGATES:
        return None
    return Aggregate(window.op, next(iter(window.args), None))


def _with_terms(rows: Node, aggregates: Iterable[Aggregate]) -> tuple[Node, dict[Expr, Column]]:
    """Gives the term of each float sum a column, since the sum reads it many times."""
    terms = {
        arg: Column("term", arg.type)
        for aggregate in aggregates
        if aggregate.op in ("sum", "avg") and (arg := aggregate.arg)
        if not arg.type.is_exact and arg not in rows.column_set
    }
    return nodes.extend(rows, {column: arg for arg, column in terms.items()}), terms


def frame_sql(frame: nodes.Frame | None) -> str:
    if frame is None:
        return ""
    start, end = _bound(frame.start, "PRECEDING"), _bound(frame.end, "FOLLOWING")
    return f" {frame.unit.upper()} BETWEEN {start} AND {end}"


def _bound(rows: int | None, open_side: str) -> str:
    if rows is None:
        return f"UNBOUNDED {open_side}"
    return f"{abs(rows)} {'PRECEDING' if rows < 0 else 'FOLLOWING'}" if rows else "CURRENT ROW"
