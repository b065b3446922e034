"""The catalogue of a DuckDB file."""

from contextlib import closing
from pathlib import Path
from typing import Any

from dp4sql.curator.init.catalogues.checks import apply_check
from dp4sql.curator.init.catalogues.names import VIEW, table_names
from dp4sql.curator.init.catalogues.types import typed_column
from dp4sql.curator.init.draft import DraftKey, DraftTable
from dp4sql.engines.embedded.session import Session
from dp4sql.engines.emit.scalars import quoted
from dp4sql.errors import DataError

_OURS = "WHERE database_name = 'source'"
_TABLES = (
    f"SELECT schema_name, table_name, '' FROM duckdb_tables() {_OURS} UNION ALL "
    f"SELECT schema_name, view_name, {quoted(VIEW)} FROM duckdb_views() {_OURS} AND NOT internal "
    "ORDER BY ALL"
)
_COLUMNS = (
    "SELECT schema_name, table_name, column_name, data_type, is_nullable "
    f"FROM duckdb_columns() {_OURS} AND NOT internal ORDER BY column_index"
)
_CONSTRAINTS = (
    "SELECT schema_name, table_name, constraint_type, constraint_column_names, expression, "
    f"referenced_table, referenced_column_names FROM duckdb_constraints() {_OURS} "
    "ORDER BY constraint_index"
)


def read_duckdb(file: Path) -> list[DraftTable]:
    path = file.resolve()
    with closing(Session([path, Path(f"{path}.wal")])) as session:

        def rows(sql: str) -> list[Any]:
            if isinstance(found := session.attempt(sql), str):
                raise DataError(
                    f"cannot read {file}: {found.splitlines()[0]}\n"
                    "  Close any program that is writing to it."
                )
            return found

        rows(f"ATTACH {quoted(str(path))} AS source (TYPE duckdb, READ_ONLY)")
        listed, columns, constraints = map(rows, (_TABLES, _COLUMNS, _CONSTRAINTS))
    names = table_names([(schema, name) for schema, name, _ in listed], "main")
    tables = {(s, t): DraftTable(names[s, t], {}, problem=problem) for s, t, problem in listed}
    for (schema, name), table in tables.items():
        if schema != "main":
            table.source = f"{schema}.{name}"
    for schema, name, column, stored_as, nullable in columns:
        table = tables[schema, name]
        table.columns[column] = typed_column(column, stored_as, nullable)
        if stored_as.startswith("ENUM(") and stored_as.endswith(")"):
            quoted_name = column.replace('"', '""')
            apply_check(table, f'"{quoted_name}" IN {stored_as.removeprefix("ENUM")}', "duckdb")
    folded = {(schema, name.lower()): table.name for (schema, name), table in tables.items()}
    for schema, name, kind, own, condition, parent, theirs in constraints:
        table = tables[schema, name]
        if kind == "PRIMARY KEY":
            table.primary_key = tuple(own)
        elif kind == "UNIQUE":
            table.unique.append(tuple(own))
        elif kind == "CHECK":
            apply_check(table, condition, "duckdb")
        elif kind == "FOREIGN KEY":
            parent = folded.get((schema, parent.lower()), parent)
            table.keys.append(DraftKey(tuple(own), parent, tuple(theirs)))
    return list(tables.values())
