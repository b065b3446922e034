"""Views as Spark SQL."""

import json

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate, Literal
from dp4sql.algebra.types import WIDEST, Type
from dp4sql.engines.emit.views import Tables, ViewWriter, frame_sql
from dp4sql.engines.spark.casts import as_float
from dp4sql.engines.spark.numbers import finite, widened
from dp4sql.engines.spark.scalars import SparkScalars
from dp4sql.engines.spark.unnest import unnested
from dp4sql.engines.spark.values import from_text, let, spelling, string

_AGGREGATES = ("count", "sum", "avg", "min", "max")
_WHOLE_RANKINGS = ("row_number", "rank", "dense_rank", "ntile")


def view_sql(view: nodes.Node, tables: Tables) -> str:
    return _SparkWriter(tables).select(unnested(view))


class _SparkWriter(ViewWriter):
    scalars = SparkScalars()

    def _bulk_values(self, node: nodes.Values) -> str:
        """One JSON text is parsed many times faster than a long VALUES."""
        if not node.columns:
            return f"SELECT {self._items({})} FROM RANGE({len(node.rows)})"
        types = [column.type for column in node.columns]
        cells = [
            [None if v is None else spelling(v, of) for v, of in zip(row, types, strict=True)]
            for row in node.rows
        ]
        rows = f"EXPLODE(FROM_JSON({string(json.dumps(cells))}, 'ARRAY<ARRAY<STRING>>'))"
        items = {c: from_text(f"cells[{place}]", c.type) for place, c in enumerate(node.columns)}
        return f"SELECT {self._items(items)} FROM (SELECT {rows} AS cells) AS listed"

    def _window(self, node: nodes.Window) -> str:
        partition = ", ".join(self._scalar(expr) for expr in node.partition if expr.columns)
        # Spark wants an order for most windows. A constant one makes all rows peers.
        order = self._order(node.order) or " ORDER BY TRUE"
        over = f" OVER ({partition and f'PARTITION BY {partition}'}{order}{frame_sql(node.frame)})"
        args = [
            # A count of rows must be an INT.
            str(arg.value)
            if isinstance(arg, Literal) and _counts(node.op, i)
            else self._scalar(arg)
            for i, arg in enumerate(node.args)
        ]
        if node.op in _AGGREGATES:
            aggregate = Aggregate(node.op, next(iter(node.args), None))
            return self._aggregate(aggregate, next(iter(args), None), over)
        sql = f"{node.op.upper()}({', '.join(args)}){over}"
        return f"CAST({sql} AS BIGINT)" if node.op in _WHOLE_RANKINGS else sql

    def _aggregate(self, aggregate: Aggregate, arg: str | None, over: str = "") -> str:
        if not (aggregate.op in ("sum", "avg") and aggregate.arg and aggregate.arg.type.is_exact):
            return super()._aggregate(aggregate, arg, over)
        values, of = f"{'DISTINCT ' * aggregate.distinct}{widened(str(arg))}", aggregate.arg.type
        total = f"TRY_SUM({values}){over}"
        if aggregate.op == "sum":
            return total
        as_double = as_float(total, Type(of.kind, of.scale, WIDEST))
        return f"TRY_DIVIDE({as_double}, COUNT({values}){over})"

    def _float_aggregate(self, aggregate: Aggregate, arg: str, over: str) -> str:
        def body(terms: str) -> str:
            total = f"AGGREGATE({terms}, 0D, (total, term) -> total + term)"
            result = total if aggregate.op == "sum" else f"TRY_DIVIDE({total}, SIZE({terms}))"
            return f"IF(SIZE({terms}) > 0, {let(finite, result)}, NULL)"

        return let(body, f"SORT_ARRAY(COLLECT_LIST({'DISTINCT ' * aggregate.distinct}{arg}){over})")


def _counts(op: str, place: int) -> bool:
    return (op, place) in (("ntile", 0), ("lag", 1), ("lead", 1))
