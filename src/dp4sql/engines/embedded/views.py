"""Views as DuckDB SQL."""

import json
from dataclasses import replace
from operator import itemgetter

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Call, Column, Expr, Literal
from dp4sql.algebra.types import ANY_FLOAT, BOOLEAN, FLOAT, INT64, WIDEST, from_units
from dp4sql.engines.embedded.scalars import DuckDBScalars, type_sql, within_type
from dp4sql.engines.emit.scalars import quoted, value_text
from dp4sql.engines.emit.views import Tables, ViewWriter, is_unframed
from dp4sql.model.schema import Kind

_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge", "same")


def view_sql(view: nodes.Node, tables: Tables) -> str:
    return _DuckDBWriter(tables).select(view)


class _DuckDBWriter(ViewWriter):
    scalars = DuckDBScalars()
    _outer: frozenset[Column] = frozenset()
    """The columns of enclosing queries."""

    def _attached(self, node: nodes.Attach) -> dict[Column, str]:
        enclosing, self._outer = self._outer, self._outer | node.left.column_set
        found = super()._attached(node)
        self._outer = enclosing
        return found

    def _scalar(self, expr: Expr) -> str:
        return super()._scalar(_fenced(expr, self._outer))

    def _bulk_values(self, node: nodes.Values) -> str:
        """One JSON array a column is parsed many times faster than a long VALUES."""
        if not node.columns:
            return f"SELECT {self._items({})} FROM RANGE({len(node.rows)})"
        items = {}
        for place, column in enumerate(node.columns):
            cells = list(map(itemgetter(place), node.rows))
            if (carrier := type_sql(column.type)) not in ("BIGINT", "VARCHAR"):
                carrier, cells = "VARCHAR", [None if c is None else value_text(c) for c in cells]
            items[column] = f"UNNEST(FROM_JSON({quoted(json.dumps(cells))}, '[\"{carrier}\"]'))"
        return f"SELECT {self._items(items)}"

    def _slow_sum(self, arg: str, distinct: bool, window: nodes.Window | None) -> str:
        def of_terms(function: str, order: str = "") -> str:
            terms = f"({'DISTINCT ' * distinct}{arg}{order}) FILTER (WHERE {arg} IS NOT NULL)"
            return f"{function}{terms}{self._over(window)}"

        # DuckDB drops an aggregate's ORDER BY if the window has the same, or the terms are equal.
        if window and not is_unframed(window):
            total = f"LIST_SUM(LIST_SORT({of_terms('LIST')}))"
        else:
            least, most, count = map(of_terms, ("MIN", "MAX", "COUNT"))
            ordered = of_terms("SUM", f" ORDER BY {arg}")
            total = f"CASE WHEN {least} = {most} THEN {least} * {count} ELSE {ordered} END"
        return within_type(f"COALESCE({total}, 0)", FLOAT)


def _fenced(expr: Expr, outer: frozenset[Column]) -> Expr:
    """Keeps each outer number within its type, wherever more is done with it than to compare it.

    Given `inner = outer`, DuckDB may run a subquery once, on all inner rows, with the inner column
    in the outer one's place. A row that matches nothing could then overflow what has no guard.
    """
    if expr.columns.isdisjoint(outer):
        return expr
    if isinstance(expr, Call):
        is_harmless = expr.op in _COMPARISONS
        args = (
            a if is_harmless and isinstance(a, Column) else _fenced(a, outer) for a in expr.args
        )
        return replace(expr, args=tuple(args))
    of = expr.type
    fills_carrier = of.kind is Kind.INTEGER and of.limit == INT64
    if not of.is_number or fills_carrier or of.limit >= (WIDEST if of.is_exact else ANY_FLOAT // 2):
        return expr
    low, high = (
        Literal(from_units(end, of) if of.is_exact else float(end), of)
        for end in (-of.limit, of.limit)
    )
    is_within = Call(
        "and", (Call("ge", (expr, low), BOOLEAN), Call("le", (expr, high), BOOLEAN)), BOOLEAN
    )
    return Call("case", (is_within, expr, Literal(None, of)), of)
