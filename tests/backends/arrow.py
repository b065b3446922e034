"""Rows as Arrow tables, which DuckDB and Parquet take in bulk."""

import pyarrow as pa

from dp4sql.model.schema import Attribute, Kind, Table

_TYPES = {
    Kind.INTEGER: pa.int64(),
    Kind.FLOAT: pa.float64(),
    Kind.TEXT: pa.string(),
    Kind.BOOLEAN: pa.bool_(),
    Kind.DATE: pa.date32(),
    Kind.TIMESTAMP: pa.timestamp("us"),
}


def arrow_table(table: Table, rows) -> pa.Table:
    return pa.table(
        {
            column.name: pa.array([row[place] for row in rows], _type(column))
            for place, column in enumerate(table.columns.values())
        }
    )


def _type(column: Attribute):
    return pa.decimal128(38, column.scale) if column.kind is Kind.DECIMAL else _TYPES[column.kind]
