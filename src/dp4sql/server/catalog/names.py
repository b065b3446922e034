"""Gives the analyst's names generated ones, so that none can mean anything to the engine."""

import re

from sqlglot import exp

from dp4sql.errors import QueryError
from dp4sql.server.catalog import syntax
from dp4sql.server.catalog.datatypes import DataType
from dp4sql.server.catalog.relations import COLUMN_NAMES, RELATIONS, Relation
from dp4sql.sql.syntax import suggestion


class Names:
    def __init__(self, tree: exp.Expr) -> None:
        tables = [table for table in tree.find_all(exp.Table) if syntax.is_named(table)]
        self.relations = {relation(t): None for t in tables if not syntax.definition(t)}.keys()
        self.types: dict[str, DataType] = {}
        for found in self.relations:
            self.types = {**found.columns, **self.types}
        self._columns: dict[str, str] = {}
        self._tables: dict[object, str] = {}
        self._defined = set(self.types)
        self._used: dict[str, exp.Expr] = {}

    def table(self, name: object) -> str:
        return self._tables.setdefault(name, f"t{len(self._tables)}")

    def define(self, name: str) -> str:
        self._defined.add(name)
        return self._column(name)

    def use(self, identifier: exp.Expr) -> str:
        self._used.setdefault(name := syntax.folded(identifier), identifier)
        return self._column(name)

    def check(self) -> None:
        for name, node in self._used.items():
            if name not in self._defined:
                remedy = suggestion(name, self.types, "columns")
                raise QueryError(f"there is no column {name[:63]!r}", remedy, syntax.span(node))

    def title(self, generated: str) -> str:
        """The analyst's name for a column of the answer. The engine numbers repeated names."""
        stem = re.sub(r"[_:]\d+$", "", generated)
        return next((name for name, own in self._columns.items() if own == stem), stem)

    def _column(self, name: str) -> str:
        if name in COLUMN_NAMES:
            return f'"{name}"'
        return self._columns.setdefault(name, f"c{len(self._columns)}")


def relation(table: exp.Table) -> Relation:
    schema, name = syntax.schema_of(table) or "pg_catalog", syntax.folded(table.this)
    if found := RELATIONS.get((schema, name)):
        return found
    raise QueryError(
        f"there is no table {name[:63]!r} in {schema[:63]!r}",
        suggestion(name, (own for place, own in RELATIONS if place == schema), "tables"),
        syntax.span(table.this),
    )
