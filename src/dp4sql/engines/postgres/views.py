"""Views as PostgreSQL's SQL."""

from collections.abc import Iterable

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Call, Expr, conjuncts
from dp4sql.algebra.nodes import Node, Window
from dp4sql.algebra.types import BIGINT, Type
from dp4sql.engines.emit.views import Tables, ViewWriter
from dp4sql.engines.postgres import floats
from dp4sql.engines.postgres.comparisons import AsOrdered, TestedScan, with_stored_tests
from dp4sql.engines.postgres.scalars import PostgresScalars
from dp4sql.engines.postgres.subqueries import (
    IsIndexed,
    SemiJoin,
    as_join,
    finds_parent,
    index_key,
    with_semi_joins,
)
from dp4sql.engines.postgres.syntax import array_sql, double, within_type
from dp4sql.engines.postgres.widths import check_width
from dp4sql.model.schema import Kind

_MOST_INLINED = 200_000
"""Steps of work. The planner writes a column's definition out at each use, and a variance makes
over 200 uses. So a costlier one goes behind an OFFSET, and the cap on a row's work still holds."""
_OPERATOR_STEPS = 400


def view_sql(view: Node, tables: Tables, is_indexed: IsIndexed, as_ordered: AsOrdered) -> str:
    return _PostgresWriter(tables, is_indexed, as_ordered).select(view)


class _PostgresWriter(ViewWriter):
    scalars = PostgresScalars()

    def __init__(self, tables: Tables, is_indexed: IsIndexed, as_ordered: AsOrdered) -> None:
        super().__init__(tables)
        self._is_indexed, self._as_ordered = is_indexed, as_ordered

    def select(self, node: Node) -> str:
        check_width(node)
        match node:
            case nodes.Filter() if (rest := with_stored_tests(node, self._as_ordered)) is not node:
                return self.select(rest)
            case nodes.Filter():
                return self._filter(with_semi_joins(node))
            case SemiJoin():
                ((flag, exists),) = self._attached(node).items()
                rows = self._extended(node.left, {flag: str(node.wanted).upper()})
                return f"{rows} WHERE {'' if node.wanted else 'NOT '}{exists}"
            case nodes.Attach() if key := index_key(node, self._is_indexed):
                return self._looked_up(node, key)
            case nodes.Attach() if finds_parent(node, self._is_indexed):
                pass
            case nodes.Attach() if joined := as_join(node):
                return self.select(joined)
            case nodes.Join(kind="full"):
                return self._full_join(node)
        return super().select(node)

    def _scan(self, scan: nodes.Scan, columns: nodes.Columns) -> str:
        rows = super()._scan(scan, columns)
        return f"{rows} WHERE {' AND '.join(scan.tests)}" if isinstance(scan, TestedScan) else rows

    def _from(self, node: Node) -> str:
        return self._subquery(self.select(node), _inlined_steps(node))

    def _arguments(self, select: str, aggregates: Iterable[Aggregate]) -> str:
        return self._subquery(select, _steps(aggregate.arg for aggregate in aggregates))

    def _subquery(self, select: str, steps: int) -> str:
        return f"({select}{' OFFSET 0' * (steps > _MOST_INLINED)}) AS t{next(self._serial)}"

    def _looked_up(self, node: nodes.Attach, key: Expr) -> str:
        """A lateral join, since the planner would repeat a subquery at each use of its value."""
        outer, inner = map(self._scalar, node.key_pairs[key])
        # The index would not serve a `numeric`.
        tests = [f"{inner} = {within_type(outer, BIGINT)}"]
        tests += [self._scalar(part) for part in conjuncts(node.condition) if part != key]
        # An aggregate of outer columns alone would belong to the outer query.
        values = {c: self._scalar(a.arg) for c, a in node.aggregates.items() if a.arg}
        totals = {
            column: self._result(
                self._aggregate(aggregate, self._name(column) if aggregate.arg else None),
                column.type,
            )
            for column, aggregate in node.aggregates.items()
        }
        rows = f"{self._from(node.right)} WHERE {' AND '.join(tests)}"
        matches = self._arguments(
            f"SELECT {self._items(values)} FROM {rows}", node.aggregates.values()
        )
        return (
            f"SELECT {self._passed(node.columns)} FROM {self._from(node.left)} CROSS JOIN LATERAL "
            f"(SELECT {self._items(totals)} FROM {matches}) AS t{next(self._serial)}"
        )

    def _full_join(self, node: nodes.Join) -> str:
        """The server insists on an equality, so it gets one that always holds."""
        a, b = (f"t{next(self._serial)}" for _ in node.inputs)
        left, right = (f"(SELECT *, 1 AS one FROM {self._from(i)} OFFSET 0)" for i in node.inputs)
        return (
            f"SELECT {self._passed(node.columns)} FROM {left} AS {a} FULL JOIN {right} AS {b} "
            f"ON {a}.one = {b}.one AND {self._scalar(node.condition)}"
        )

    def _bulk_values(self, node: nodes.Values) -> str:
        if not node.columns:
            return f"SELECT {self._items({})} FROM GENERATE_SERIES(1, {len(node.rows)})"
        arrays = ", ".join(
            array_sql([row[place] for row in node.rows], column.type)
            for place, column in enumerate(node.columns)
        )
        names = self._passed(node.columns)
        return f"SELECT * FROM UNNEST({arrays}) AS t{next(self._serial)}({names})"

    def _aggregate(
        self, aggregate: Aggregate, arg: str | None, window: Window | None = None
    ) -> str:
        if aggregate.arg is None or arg is None:
            return super()._aggregate(aggregate, arg, window)
        of = aggregate.arg.type
        if of.kind is Kind.BOOLEAN and aggregate.op in ("min", "max"):
            return self._call(
                "BOOL_AND" if aggregate.op == "min" else "BOOL_OR", arg, False, window
            )
        if of.is_exact and aggregate.op in ("sum", "avg"):
            arg = self.scalars.typed(arg, of)  # A sum of 4-byte integers would be held in 8 bytes.
        return super()._aggregate(aggregate, arg, window)

    def _slow_sum(self, arg: str, distinct: bool, window: Window | None) -> str:
        exact = self._call("SUM", floats.to_numeric(arg), distinct, window)
        return floats.from_numeric(f"COALESCE({exact}, 0)")

    def _mean(self, total: str, terms: Type, count: str) -> str:
        mean = super()._mean(total, terms, count)
        if terms.is_exact:
            return mean
        vanishes = f"LEAST(ABS({total}), 1) * 2 <= {count} * {double(5e-324)}"
        return f"CASE WHEN {vanishes} THEN 0 ELSE {mean} END"


def _inlined_steps(node: Node) -> int:
    """Of the definitions that the planner would move from this view into the one that reads it."""
    if isinstance(node, nodes.Group | nodes.Sort | Window):
        return 0
    own = _steps(node.computed.values()) if isinstance(node, nodes.Project) else 0
    # A costlier input has its own OFFSET, unless it is a branch of a union.
    is_union = isinstance(node, nodes.Union)
    inputs = map(_inlined_steps, node.inputs)
    return own + sum(steps for steps in inputs if is_union or steps <= _MOST_INLINED)


def _steps(exprs: Iterable[Expr | None]) -> int:
    return sum(e.work + _OPERATOR_STEPS * e.weight for e in exprs if isinstance(e, Call))
