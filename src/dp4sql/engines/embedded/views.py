"""Views as DuckDB SQL."""

import json
from operator import itemgetter

from dp4sql.algebra import nodes
from dp4sql.algebra.expressions import Aggregate
from dp4sql.algebra.types import FLOAT
from dp4sql.engines.embedded.scalars import DuckDBScalars, type_sql, within_type
from dp4sql.engines.emit.scalars import quoted, value_text
from dp4sql.engines.emit.views import Tables, ViewWriter


def view_sql(view: nodes.Node, tables: Tables) -> str:
    return _DuckDBWriter(tables).select(view)


class _DuckDBWriter(ViewWriter):
    scalars = DuckDBScalars()

    def _bulk_values(self, node: nodes.Values) -> str:
        """One JSON array a column is parsed many times faster than a long VALUES."""
        if not node.columns:
            return f"SELECT {self._items({})} FROM RANGE({len(node.rows)})"
        items = {}
        for place, column in enumerate(node.columns):
            cells = list(map(itemgetter(place), node.rows))
            if (carrier := type_sql(column.type)) not in ("BIGINT", "VARCHAR"):
                carrier, cells = "VARCHAR", [None if c is None else value_text(c) for c in cells]
            listed = f"UNNEST(FROM_JSON({quoted(json.dumps(cells))}, '[\"{carrier}\"]'))"
            items[column] = f"CAST({listed} AS {type_sql(column.type)})"
        return f"SELECT {self._items(items)}"

    def _float_aggregate(self, aggregate: Aggregate, arg: str, over: str) -> str:
        values = f"{'DISTINCT ' * aggregate.distinct}{arg}"
        return within_type(f"{aggregate.op.upper()}({values} ORDER BY {arg}){over}", FLOAT)
