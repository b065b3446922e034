"""Declarations that need no scan, since the server enforces them or an index shows them."""

from collections.abc import Collection, Mapping
from typing import Protocol

from dp4sql.engines.postgres.catalogue import Catalogue
from dp4sql.engines.postgres.reading import suspects
from dp4sql.engines.snapshot import Survey
from dp4sql.model.schema import Schema, Table
from dp4sql.plan.requirements import Requirement

_UNIQUE = """
SELECT (indkey::int2[])[0:indnkeyatts - 1] FROM pg_index
WHERE indrelid = {oid} AND indisunique AND indisvalid AND indimmediate
  AND indpred IS NULL AND indexprs IS NULL"""

# Triggers do the enforcing, and they can be switched off.
_FOREIGN = """
SELECT conkey, confkey FROM pg_constraint
WHERE contype = 'f' AND conrelid = {child} AND confrelid = {parent} AND conparentid = 0
  AND convalidated AND NOT condeferrable AND NOT EXISTS (
    SELECT FROM pg_trigger
    WHERE tgrelid IN ({parts}) AND tgconstraint <> 0 AND tgenabled NOT IN ('O', 'A'))"""


class Rows(Protocol):
    def is_busy(self, table: Table) -> bool: ...

    def has_any(self, table: Table, name: str, conditions: list[str]) -> bool: ...

    def survey(self, table: Table, columns: Collection[str]) -> Mapping[str, Survey]: ...


class Findings(dict[object, int]):
    """What verification has found, with what the catalogue vouches for filled in on demand."""

    def __init__(
        self, known: dict[object, int], schema: Schema, catalogue: Catalogue, rows: Rows
    ) -> None:
        super().__init__(known)
        self._schema, self._catalogue, self._rows = schema, catalogue, rows
        self._unproved: set[Requirement] = set()

    def __contains__(self, key: object) -> bool:
        if isinstance(key, Requirement) and not (
            super().__contains__(key) or key in self._unproved
        ):
            if self._holds(key):
                self[key] = min(key.most, 1)
            else:
                self._unproved.add(key)
        return super().__contains__(key)

    def _holds(self, requirement: Requirement) -> bool:
        check, name, columns, most, other = requirement
        table = self._schema[name]
        stored = self._catalogue.table(table)
        if check in ("readable", "not_null"):
            # Computing a live column can fail, which should show before the charge.
            return not stored.is_live and self._has_values(table, columns[0], check == "not_null")
        if check in ("unique", "frequency"):
            numbers = set(self._numbers(table, columns)) - {None}
            keys = self._catalogue.constraints(_UNIQUE.format(oid=stored.oids[0]), table)
            is_unique = most >= 1 and any(numbers.issuperset(key) for (key,) in keys)
            return is_unique and all(self._stays_apart(table, name) for name in columns)
        return check == "references" and self._references(table, columns, self._schema[other])

    def _has_values(self, table: Table, name: str, in_all_rows: bool) -> bool:
        stored, declared = self._catalogue.table(table), table.columns[name]
        column = stored.column(table, name)
        if declared.saturates and not self._rows.is_busy(table):
            return False  # The survey that follows lets the planner have the bare column.
        is_filled = not in_all_rows or (stored.is_constrained and column.not_null)
        is_kept = column.keeps_values(declared) if in_all_rows else column.is_readable(declared)
        odd = [] if is_kept else suspects(column, table, name)
        return odd is not None and self._lacks(
            table, name, odd if is_filled else [*odd, f"{column.sql} IS NULL"]
        )

    def _stays_apart(self, table: Table, name: str) -> bool:
        """Two times beyond the calendar may be read as one."""
        if not table.columns[name].saturates:
            return True
        odd = suspects(self._catalogue.table(table).column(table, name), table, name)
        is_shown = odd is not None and self._lacks(table, name, odd)
        return is_shown or not self._rows.survey(table, [name])[name].far

    def _lacks(self, table: Table, name: str, conditions: list[str]) -> bool:
        """Whether no row meets any. An index is asked only where a survey would be wasted."""
        if not conditions:
            return True
        is_indexed = self._catalogue.table(table).column(table, name).leads_index
        is_quick = is_indexed and self._rows.is_busy(table)
        return is_quick and not self._rows.has_any(table, name, conditions)

    def _references(self, child: Table, columns: tuple[str, ...], parent: Table) -> bool:
        below, above = (self._catalogue.table(table).oids for table in (child, parent))
        parts = ", ".join(map(str, below + above))
        sql = _FOREIGN.format(child=below[0], parent=above[0], parts=parts)
        ends = self._numbers(child, columns), self._numbers(parent, parent.primary_key)
        pairs = set(zip(*ends, strict=True))
        keys = self._catalogue.constraints(sql, child, parent)
        return any(set(zip(*key, strict=True)) == pairs for key in keys)

    def _numbers(self, table: Table, names: tuple[str, ...]) -> list[int | None]:
        """None for a column whose constraints say nothing of its values as they are read."""
        stored = self._catalogue.table(table)
        columns = ((stored.column(table, name), table.columns[name]) for name in names)
        return [
            column.number if stored.is_constrained and column.is_verbatim(declared) else None
            for column, declared in columns
        ]
