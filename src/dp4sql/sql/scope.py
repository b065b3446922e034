"""What names mean at a place in a query, and the state shared while it is bound."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlglot import exp

from dp4sql import limits
from dp4sql.algebra.expressions import Column
from dp4sql.algebra.inference import FactBook
from dp4sql.algebra.nodes import Node, Order
from dp4sql.domains.views import ViewDomains
from dp4sql.errors import QueryError, Span
from dp4sql.model.schema import Schema
from dp4sql.sql.language import DEFAULT, Language
from dp4sql.sql.parameters import Parameters
from dp4sql.sql.postgres.types import Declared, carried
from dp4sql.sql.syntax import Tree, matches, span, suggestion
from dp4sql.sql.times.roles import Role
from dp4sql.sql.times.values import Times


class Field(NamedTuple):
    name: str
    column: Column
    table: str = ""
    qualified_only: bool = False
    """One of the two columns that USING merged."""
    is_null: bool = False
    """A bare NULL, which takes its type from the other branch of a UNION."""
    declared: Declared | None = None
    """Its type in the `postgres` dialect, if a query computed it."""
    role: Role | None = None

    @property
    def postgres_type(self) -> Declared:
        return self.declared or carried(self.column.type)


class Relation(NamedTuple):
    """`node` keeps every column that it computed; only `fields` can be named from outside."""

    node: Node
    fields: tuple[Field, ...]
    order: tuple[Order, ...] = ()


class CommonTable(NamedTuple):
    definition: exp.CTE
    scope: "Scope"


@dataclass(frozen=True)
class Scope:
    fields: Sequence[Field] = ()
    outer: "Scope | None" = None
    common_tables: Sequence[CommonTable] = ()

    def inside(self, fields: Sequence[Field]) -> "Scope":
        return Scope(fields, self, self.common_tables)

    def find(self, reference: exp.Column) -> Field | None:
        """Looks at this level only."""
        table = reference.args.get("table")
        found = [
            f
            for f in self.fields
            if matches(reference.this, f.name)
            and (matches(table, f.table) if table else not f.qualified_only)
        ]
        if len({f.column for f in found}) > 1:
            options = list(dict.fromkeys(f"{f.table}.{f.name}" for f in found if f.table))
            raise QueryError(
                f"the column name {reference.name} is ambiguous",
                f"Write {' or '.join(options)}." if options[1:] else "Give the columns aliases.",
                span(reference),
            )
        return next(iter(found), None)

    @property
    def levels(self) -> list["Scope"]:
        """From this one outwards."""
        return [self, *(self.outer.levels if self.outer else ())]

    def resolve(self, reference: exp.Column) -> Field:
        levels = self.levels
        for level in levels:
            if found := level.find(reference):
                return found
        fields = [f for level in levels for f in level.fields]
        if table := reference.args.get("table"):
            tables = [f.table for f in fields if f.table]
            fields = [f for f in fields if matches(table, f.table)]
            if not fields:
                remedy = suggestion(table.name, tables, "tables")
                raise QueryError(f"no table here is called {table.name}", remedy, span(table))
        remedy = suggestion(reference.name, (f.name for f in fields), "columns")
        raise QueryError(
            f"there is no column {reference.name}" + f" in {reference.table}" * bool(table),
            remedy + " Text goes in single quotes." * (reference.this.quoted and not table),
            span(reference),
        )


@dataclass
class Context:
    schema: Schema
    parameters: Parameters
    bind_query: Callable[[Tree, Scope, "Context"], Relation]
    language: Language = DEFAULT
    mentions: dict[Column, Span | None] = field(default_factory=dict)
    """Where each column is first named."""
    spent: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.domains = ViewDomains(FactBook(self.schema))
        self.times = Times(self.language)

    def count(self, what: str, amount: int = 1) -> None:
        """Stops a query that CTEs and aliases would blow up, before the work is done."""
        self.spent[what] = self.spent.get(what, 0) + amount
        if self.spent[what] > _MOST[what]:
            raise _too_large(f"{_MOST[what]:,} {what}")


def checked_size(node: Node) -> Node:
    if node.depth > limits.MAX_PLAN_DEPTH:
        raise _too_large(f"{limits.MAX_PLAN_DEPTH} steps on top of one another")
    if node.weight > limits.MAX_EXPANSION:
        raise _too_large(f"{limits.MAX_EXPANSION:,} operators")
    return node


_MOST: Mapping[str, int] = {
    "operators": limits.MAX_EXPANSION,
    "columns": limits.MAX_EXPANSION,
    "table references": limits.MAX_TABLES,
    "SELECTs": 2 * limits.MAX_TABLES,
}


def _too_large(limit: str) -> QueryError:
    return QueryError(
        "the query is too large once its CTEs, aliases and subqueries are written out",
        f"The limit is {limit}. Split it into several queries.",
    )
