"""The ownership graph of one policy, and maximum ownership (the paper's Definition 6.1)."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

from dp4sql.model.links import UNBOUNDED, Count, Link, carried, frequencies, plus, times
from dp4sql.model.policy import Label, LabelKind, Model, Policy
from dp4sql.model.schema import ForeignKey, Schema

Route: TypeAlias = frozenset[Link]
"""One way to be owned: each of these links names a row that the entity owns."""

MeasureColumns: TypeAlias = Callable[[str, tuple[str, ...]], Count]
"""The frequency of a table's columns if they are public, and otherwise `UNBOUNDED`."""

_PUBLIC = Label(LabelKind.PUBLIC)


def owned_tables(schema: Schema, entity: str) -> list[str]:
    """The entity's table and all that refer to it, parents first. The schema has no cycle."""
    owned: dict[str, bool] = {}

    def visit(name: str) -> bool:
        if name not in owned:
            parents = [visit(key.references) for key in schema[name].foreign_keys]
            owned[name] = name == entity or any(parents)
        return owned[name]

    for name in schema:
        visit(name)
    return [name for name, is_owned in owned.items() if is_owned]


def with_ancestors(schema: Schema, tables: Iterable[str]) -> set[str]:
    found = set(tables)
    while new := {key.references for name in found for key in schema[name].foreign_keys} - found:
        found |= new
    return found


def timed_tables(schema: Schema, policy: Policy) -> set[str]:
    """Those whose rows have a period: their own time's, or that of a row above them."""
    columns = policy.period.columns if policy.period else {}
    return {below for name in columns for below in owned_tables(schema, name)}


def keys_between(schema: Schema, table: str, entity: str) -> list[tuple[str, ForeignKey]]:
    """The foreign keys on all paths from a table to an entity, each with the table that has it."""
    owned, above = owned_tables(schema, entity), with_ancestors(schema, [table])
    keys = ((name, key) for name in owned if name in above for key in schema[name].foreign_keys)
    return [(name, key) for name, key in keys if key.references in owned]


def ownerships(model: Model, measure: MeasureColumns | None = None) -> list["Ownership"]:
    extended = model.extended
    return [Ownership(extended.tables, policy, measure) for policy in extended.policies.values()]


class Ownership:
    """What one entity can own under a policy, and what a neighbour does to those rows."""

    def __init__(
        self, schema: Schema, policy: Policy, measure: MeasureColumns | None = None
    ) -> None:
        self.schema = schema
        self.policy = policy
        self.tables = owned_tables(schema, policy.entity)
        self._measure = measure
        self._most_rows: dict[str, Count] = {policy.entity: 1}
        self.routes: dict[str, list[Route]] = {}
        """Every owned row of a table follows at least one of its routes."""
        self.emptied: set[str] = set()
        """Tables in which no owned row survives. Elsewhere a row labelled `delete` may stay."""
        self.always_owned = {policy.entity}
        """Tables with a path to the entity on which nothing can be NULL."""
        for name in self.tables:
            self.routes[name] = self._routes(name)
            if any(self._is_sure(name, key) for key in self.keys_to_owner(name)):
                self.always_owned.add(name)
            if self._is_emptied(name):
                self.emptied.add(name)

    @property
    def stored_tables(self) -> list[str]:
        return [name for name in self.tables if self.schema[name].is_stored]

    def effect(self, table: str) -> Label:
        """The table's label, as far as neighbours act on it: only owned rows change."""
        return self.policy.labels[table] if table in self.tables else _PUBLIC

    def keys_to_owner(self, table: str) -> list[ForeignKey]:
        return [key for key in self.schema[table].foreign_keys if key.references in self.tables]

    def has_single_owner(self, table: str) -> bool:
        """Whether that is declared of the table, or of one that all its paths go through."""
        keys = self.keys_to_owner(table)
        return self.policy.entity in self.schema[table].single_owner or (
            len(keys) == 1 and self.has_single_owner(keys[0].references)
        )

    def agreeing_keys(self, table: str) -> list[ForeignKey]:
        """Keys that name an owned row in every owned row in which they are not NULL.

        Their parents always have an owner. That one owns the child too, which has no second.
        """
        if self.policy.entity not in self.schema[table].single_owner:
            return []
        return [key for key in self.keys_to_owner(table) if key.references in self.always_owned]

    def sure_keys(self, table: str) -> list[ForeignKey]:
        """Agreeing keys that are never NULL, so that every owned row follows each of them."""
        return [key for key in self.agreeing_keys(table) if self._is_sure(table, key)]

    def most_rows(self, table: str) -> Count:
        """The most rows of `table` that one entity owns."""
        if table not in self._most_rows:
            by_routes = (self.most_rows_by(table, route) for route in self.routes.get(table, []))
            self._most_rows[table] = min(
                plus(*by_routes), self.policy.max_rows.get(table, UNBOUNDED)
            )
        return self._most_rows[table]

    def most_rows_by(self, table: str, route: Route) -> Count:
        return min(
            times(self.most_rows(link.table), self._frequency(table, link.columns))
            for link in route
        )

    def route_through(self, key: ForeignKey) -> Route:
        route = {Link(key.columns, key.references)}
        if len(onward := self.routes[key.references]) == 1:
            for link in onward[0]:
                if columns := carried(self.schema, key, link.columns):
                    route.add(Link(columns, link.table))
        return frozenset(route)

    def missing_bound(self, table: str) -> tuple[str, Link]:
        """The table and foreign key for lack of whose frequency `most_rows` is unbounded."""
        route = next(r for r in self.routes[table] if self.most_rows_by(table, r) == UNBOUNDED)
        link = min(route)
        if self.most_rows(link.table) == UNBOUNDED:
            return self.missing_bound(link.table)
        return table, link

    def _is_emptied(self, table: str) -> bool:
        """An entity with rows in other periods stays, unless it has a time of its own."""
        period = self.policy.period
        return (
            self.effect(table).kind is LabelKind.DELETE
            and (period is None or self.policy.entity in period.columns)
            and all(key.references in self.emptied for key in self.keys_to_owner(table))
        )

    def _frequency(self, table: str, columns: tuple[str, ...]) -> Count:
        declared = frequencies(self.schema, self.schema[table])
        most = min((n for of, n in declared.items() if of <= set(columns)), default=UNBOUNDED)
        return self._measure(table, columns) if most == UNBOUNDED and self._measure else most

    def _is_sure(self, table: str, key: ForeignKey) -> bool:
        columns = self.schema[table].columns
        is_optional = any(columns[name].nullable for name in key.columns)
        return key.references in self.always_owned and not is_optional

    def _routes(self, table: str) -> list[Route]:
        if sure := self.sure_keys(table):
            return [frozenset().union(*map(self.route_through, sure))]
        routes = [self.route_through(key) for key in self.keys_to_owner(table)]
        # A route that includes another's links adds no rows: both end at the same entity.
        return [r for r in dict.fromkeys(routes) if not any(other < r for other in routes)]
