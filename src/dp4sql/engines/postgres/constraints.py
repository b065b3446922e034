"""Declarations that the server enforces, and that therefore need no scan."""

from dp4sql.engines.postgres.catalogue import Catalogue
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


class Findings(dict[object, int]):
    """What verification has found, with what the catalogue vouches for filled in on demand."""

    def __init__(self, known: dict[object, int], schema: Schema, catalogue: Catalogue) -> None:
        super().__init__(known)
        self._schema, self._catalogue = schema, catalogue

    def __contains__(self, key: object) -> bool:
        if isinstance(key, Requirement) and not super().__contains__(key) and self._holds(key):
            self[key] = min(key.most, 1)
        return super().__contains__(key)

    def _holds(self, requirement: Requirement) -> bool:
        check, name, columns, most, other = requirement
        table = self._schema[name]
        stored = self._catalogue.table(table)
        if check in ("readable", "not_null"):
            column, declared = stored.column(table, columns[0]), table.columns[columns[0]]
            if check == "readable":
                # Computing a live column can fail, which should show before the charge.
                return not stored.is_live and column.is_readable(declared)
            return stored.is_constrained and column.not_null and column.keeps_values(declared)
        if check in ("unique", "frequency"):
            # Two times beyond the calendar may be read as one.
            apart = tuple(name for name in columns if not table.columns[name].saturates)
            numbers = set(self._numbers(table, apart)) - {None}
            keys = self._catalogue.read(_UNIQUE.format(oid=stored.oids[0]), table)
            return most >= 1 and any(numbers.issuperset(key) for (key,) in keys)
        return check == "references" and self._references(table, columns, self._schema[other])

    def _references(self, child: Table, columns: tuple[str, ...], parent: Table) -> bool:
        below, above = (self._catalogue.table(table).oids for table in (child, parent))
        parts = ", ".join(map(str, below + above))
        sql = _FOREIGN.format(child=below[0], parent=above[0], parts=parts)
        ends = self._numbers(child, columns), self._numbers(parent, parent.primary_key)
        pairs = set(zip(*ends, strict=True))
        return any(set(zip(*key, strict=True)) == pairs for key in self._catalogue.read(sql, child))

    def _numbers(self, table: Table, names: tuple[str, ...]) -> list[int | None]:
        """None for a column whose constraints say nothing of its values as they are read."""
        stored = self._catalogue.table(table)
        columns = ((stored.column(table, name), table.columns[name]) for name in names)
        return [
            column.number if stored.is_constrained and column.is_verbatim(declared) else None
            for column, declared in columns
        ]
