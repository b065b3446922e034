"""Writes statements that check, before anything else, that their rows are fit to be read.

A snapshot does not fix the rows of a view, a foreign table or a table under row-level security,
and a read-only role has nowhere to copy them. So each statement materialises such a *live* table
once, checks the query's premises on those rows, and only then reads them.

The checks go in an OFFSET, which the server works out before it asks for the first row, whatever
the query below it is. So the analyst's expressions can neither skip a check nor meet rows that fail
one. A negative OFFSET is an error.
"""

from collections.abc import Callable, Iterable

from dp4sql.algebra.nodes import Node
from dp4sql.engines.emit.scalars import quoted
from dp4sql.engines.emit.views import Tables
from dp4sql.engines.postgres.catalogue import Catalogue, StoredTable
from dp4sql.engines.postgres.comparisons import Ordered
from dp4sql.engines.postgres.reading import StoredColumn, as_ordered, survey_conditions
from dp4sql.engines.postgres.views import view_sql
from dp4sql.engines.premises import Premises
from dp4sql.engines.snapshot import Survey
from dp4sql.engines.verify import SURVEYED, checking_view
from dp4sql.model.schema import Kind, Schema, Table
from dp4sql.plan.requirements import Requirement


class Statement:
    """Writes one. `value` spells a column as the analysis sees it."""

    def __init__(
        self, schema: Schema, catalogue: Catalogue, value: Callable[[Table, str], str]
    ) -> None:
        self._schema, self._catalogue, self._value = schema, catalogue, value
        self._read: dict[str, dict[str, None]] = {}
        """Each table with the columns that are read. No other is named, so no other can fail."""

    def of_view(self, view: Node, premises: Premises) -> str:
        query = self._select(view)
        # What was verified of the other tables holds for the whole transaction.
        premises = premises.behind(self._schema, view).about(self._schema, self._catalogue.live)
        faults = [self._breaks(requirement) for requirement in sorted(premises.requirements)]
        faults += [f"({self._select(measured)}) > {most}" for measured, most in premises.measured]
        # Counting computes every row, so a view that fails does so whichever rows the query wants.
        live = (self._schema[name] for name in self._read if name in self._catalogue.live)
        counts = [f"(SELECT COUNT(*) FROM {self._relation(table)}) < 0" for table in live]
        return self._guarded(query, [*counts, *faults])

    def of_survey(self, table: Table, names: Iterable[str]) -> str:
        counts = ", ".join(
            "0" if condition == "FALSE" else f"COUNT(*) FILTER (WHERE {condition})"
            for name in names
            for condition in survey_conditions(self._stored(table, name), table, name)
        )
        return self._guarded(f"SELECT {counts} FROM {self._relation(table)} AS stored", [])

    def of_search(self, table: Table, name: str, conditions: Iterable[str]) -> str:
        """Whether any row meets one of these conditions on a column."""
        self._stored(table, name)
        rows = f"SELECT FROM {self._relation(table)} AS stored"
        found = " OR ".join(f"EXISTS ({rows} WHERE {condition})" for condition in conditions)
        return self._guarded(f"SELECT {found}", [])

    def _guarded(self, query: str, faults: list[str]) -> str:
        """It fails if a table is not the one that was locked, or else at the first fault."""
        if not self._read:
            return query
        definitions, swaps = [], []
        for name, columns in self._read.items():
            table = self._schema[name]
            stored = self._catalogue.table(table)
            definitions.append(
                f"{self._relation(table)} AS {'' if stored.is_live else 'NOT '}MATERIALIZED "
                f"(SELECT {', '.join(columns)} FROM {stored.rows})"
            )
            swaps.append(_was_swapped(stored))
        cases = " ".join(f"WHEN {fault} THEN -1" for fault in [*swaps, *faults])
        return (
            f"WITH {', '.join(definitions)} "
            f"SELECT * FROM ({query}) AS guarded OFFSET CASE {cases} ELSE 0 END"
        )

    def _breaks(self, requirement: Requirement) -> str:
        if requirement.check not in SURVEYED:
            view = checking_view(self._schema, requirement)
            return f"({self._select(view)}) > {requirement.most}"
        table, (name,) = self._schema[requirement.table], requirement.columns
        conditions = survey_conditions(self._stored(table, name), table, name)
        condition = conditions[Survey._fields.index(SURVEYED[requirement.check])]
        return f"EXISTS (SELECT FROM {self._relation(table)} AS stored WHERE {condition})"

    def _select(self, view: Node) -> str:
        return view_sql(
            view, Tables(self._relation, self._column), self._is_indexed, self._as_ordered
        )

    def _relation(self, table: Table) -> str:
        self._catalogue.table(table)
        self._read.setdefault(table.name, {})
        return f"table{list(self._read).index(table.name)}"

    def _stored(self, table: Table, name: str) -> StoredColumn:
        column = self._catalogue.table(table).column(table, name)
        self._read.setdefault(table.name, {})[column.sql] = None
        return column

    def _column(self, table: Table, name: str) -> str:
        self._stored(table, name)
        return self._value(table, name)

    def _as_ordered(self, table: Table, name: str) -> Ordered | None:
        return as_ordered(self._stored(table, name), table, name)

    def _is_indexed(self, table: Table, name: str) -> bool:
        stored, declared = self._catalogue.table(table), table.columns[name]
        column = stored.column(table, name)
        is_bare = declared.kind is Kind.INTEGER and column.is_verbatim(declared)
        return is_bare and column.leads_index and len(stored.oids) == 1 and not stored.is_live


def _was_swapped(table: StoredTable) -> str:
    """No lock keeps a schema from being renamed, or a role from losing its way round a policy."""
    oid = f"{table.oids[0]}::oid"
    is_another = f"{quoted(table.name)}::regclass <> {oid}"
    return is_another if table.is_live else f"{is_another} OR row_security_active({oid})"
