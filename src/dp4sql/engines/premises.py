"""What a query's bounds rest on, so that it can be checked again where rows do not hold still."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from dp4sql.algebra.nodes import Node, Row, Scan, walk
from dp4sql.model.extension import extended_schema
from dp4sql.model.ownership import owned_tables, with_ancestors
from dp4sql.model.schema import Schema
from dp4sql.plan.requirements import Requirement


class Bound(NamedTuple):
    view: Node
    """It gives one number, or NULL for 0."""
    most: int


class Premises(NamedTuple):
    requirements: frozenset[Requirement] = frozenset()
    """Declarations that were verified. They hold none of the analyst's expressions."""
    measured: tuple[Bound, ...] = ()
    """Frequencies of public views. These may hold the analyst's expressions."""

    def requiring(self, requirements: Iterable[Requirement]) -> "Premises":
        return self._replace(requirements=self.requirements.union(requirements))

    def measuring(self, view: Node, rows: list[Row]) -> "Premises":
        ((most,),) = rows
        bound = Bound(view, most if isinstance(most, int) else 0)
        return self._replace(measured=(*self.measured, bound))

    def about(self, schema: Schema, tables: Collection[str]) -> "Premises":
        """Those that a change to these tables could break."""
        return Premises(
            frozenset(r for r in self.requirements if not tables_of(schema, r).isdisjoint(tables)),
            tuple(bound for bound in self.measured if not scanned(bound.view).isdisjoint(tables)),
        )

    def behind(self, schema: Schema, view: Node) -> "Premises":
        """Those that a view can rest on: of the tables that it scans, and of their ancestors."""
        tables = with_ancestors(schema, scanned(view))
        return Premises(
            frozenset(r for r in self.requirements if r.table in tables),
            self.about(schema, tables).measured,
        )


NO_PREMISES = Premises()


def scanned(view: Node) -> set[str]:
    return {part.table.name for part in walk(view) if isinstance(part, Scan)}


def tables_of(schema: Schema, requirement: Requirement) -> set[str]:
    """The tables that its check reads."""
    check, table, _, _, other = requirement
    if check in ("max_rows", "single_owner"):
        extended = extended_schema(schema)
        above = with_ancestors(extended, [table]).intersection(schema)
        # A key without a table can take its parts from any parent.
        return above.intersection(owned_tables(extended, other)) if other in schema else above
    return {table, other} if other else {table}
