"""Views as Spark SQL."""

import json

from dp4sql.algebra import nodes
from dp4sql.algebra.types import WIDEST, Type
from dp4sql.engines.emit.views import Tables, ViewWriter, frame_sql
from dp4sql.engines.spark.casts import as_float
from dp4sql.engines.spark.numbers import finite, widened
from dp4sql.engines.spark.scalars import SparkScalars
from dp4sql.engines.spark.unnest import unnested
from dp4sql.engines.spark.values import from_text, let, spelling, string


def view_sql(view: nodes.Node, tables: Tables) -> str:
    return _SparkWriter(tables).select(unnested(view))


class _SparkWriter(ViewWriter):
    scalars = SparkScalars()
    nearest_whole = "RINT"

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

    def _frame(self, window: nodes.Window) -> str:
        # Spark wants an order for most windows. A constant one makes all rows peers.
        return (self._order(window.order) or " ORDER BY TRUE") + frame_sql(window.frame)

    def _exact_sum(self, arg: str, distinct: bool, window: nodes.Window | None) -> str:
        return self._call("TRY_SUM", widened(arg), distinct, window)

    def _slow_sum(self, arg: str, distinct: bool, window: nodes.Window | None) -> str:
        terms = f"SORT_ARRAY({self._call('COLLECT_LIST', arg, distinct, window)})"
        return let(finite, f"AGGREGATE({terms}, 0D, (total, term) -> total + term)")

    def _mean(self, total: str, terms: Type, count: str) -> str:
        if terms.is_exact:
            total = as_float(total, Type(terms.kind, terms.scale, WIDEST))
        return f"TRY_DIVIDE({total}, {count})"
