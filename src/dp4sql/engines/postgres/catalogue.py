"""Finds and locks the stored tables, in each transaction on one snapshot."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dp4sql.engines.emit.scalars import identifier, quoted
from dp4sql.engines.postgres.names import Name, only, source_name
from dp4sql.engines.postgres.reading import StoredColumn
from dp4sql.engines.postgres.session import Failure, Session
from dp4sql.engines.snapshot import CURATOR_LOG, UnreadableSource
from dp4sql.errors import DataError
from dp4sql.model.schema import Table

_RELATIONS = """
SELECT n.nspname, c.relname, c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND (lower(c.relname) = lower({name} COLLATE "C")
  OR octet_length(c.relname::text) <> length(c.relname::text))"""

# A table's rows come from itself, from its children and, if it is a view, from what that reads.
# The catalogue's tables are as old as the snapshot, but its functions see the present.
_PARTS = r"""
WITH RECURSIVE parts(oid) AS (
  SELECT {oid}::oid
  UNION
  SELECT found.oid FROM parts, LATERAL (
    SELECT inhrelid FROM pg_inherits WHERE inhparent = parts.oid
    UNION ALL
    SELECT d.refobjid FROM pg_rewrite r
    JOIN pg_class v ON v.oid = r.ev_class AND v.relkind = 'v'
    JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
    WHERE r.ev_class = parts.oid AND r.ev_type = '1' AND d.refclassid = 'pg_class'::regclass
  ) AS found(oid))
SELECT c.oid, c.relkind, row_security_active(c.oid),
  c.relfilenode <> 0 AND c.relfilenode IS DISTINCT FROM pg_relation_filenode(c.oid)
    OR c.oid = {oid} AND c.oid IS DISTINCT FROM to_regclass({name})::oid,
  c.relkind IN ('f', 'S') OR EXISTS (
    SELECT FROM (
      SELECT ev_action::text FROM pg_rewrite
      WHERE ev_class = c.oid AND ev_type = '1' AND c.relkind = 'v'
      UNION ALL
      SELECT polqual::text FROM pg_policy WHERE polrelid = c.oid AND row_security_active(c.oid)
    ) AS definition(tree), regexp_matches(tree, ':(?:op)?funcid (\d+)|{{TABLESAMPLE', 'g') AS used
    WHERE used[1] IS NULL OR (SELECT provolatile = 'v' FROM pg_proc WHERE oid = used[1]::oid))
FROM parts JOIN pg_class c USING (oid) ORDER BY c.oid <> {oid}"""

_COLUMNS = """
SELECT a.attname, a.attnum, coalesce(l.collisdeterministic, true),
  a.attnotnull AND NOT EXISTS (
    SELECT FROM pg_constraint
    WHERE conrelid = a.attrelid AND contype = 'n' AND a.attnum = ANY (conkey) AND NOT convalidated),
  EXISTS (
    SELECT FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am m ON m.oid = i.relam
    WHERE indrelid = a.attrelid AND indkey[0] = a.attnum AND indisvalid AND indpred IS NULL
      AND m.amname = 'btree'),
  has_column_privilege(a.attrelid, a.attnum, 'SELECT') IS NULL AS was_dropped
FROM pg_attribute a LEFT JOIN pg_collation l ON l.oid = a.attcollation
WHERE a.attrelid = {oid} AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum"""

# A transaction that changes a row of the catalogue leaves its number in the old row's xmax.
_UNTOUCHED = """
SELECT to_regclass({name})::oid = {oid} AND NOT EXISTS (
  SELECT FROM pg_class WHERE oid IN ({parts}) AND xmax <> '0'
  UNION ALL
  SELECT FROM pg_attribute WHERE attrelid = {oid} AND xmax <> '0')"""

# Unlike LOCK TABLE, this works on any relation and with a grant of some columns only.
_LOCK = "SELECT FROM {name} LIMIT 0"

_TYPES = """
SELECT oid, CASE WHEN typtype = 'e' THEN 'enum'
  WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text ELSE 'other' END
FROM pg_type WHERE oid = ANY ('{{{oids}}}')"""


class _Part(NamedTuple):
    oid: int
    kind: str
    hides_rows: bool
    was_replaced: bool
    is_unsteady: bool


class StoredTable(NamedTuple):
    name: str
    oids: tuple[int, ...]
    """Its own, and then those of its parts."""
    relation: str
    columns: Mapping[str, StoredColumn]
    """By stored name."""
    is_versioned: bool
    """Its rows depend on the snapshot alone, and not on the clock or a setting."""
    is_constrained: bool
    """Its constraints cover exactly the rows that are read."""

    def column(self, table: Table, name: str) -> StoredColumn:
        if not (matches := Name(name).among(self.columns)):
            raise DataError(
                f"the stored table {table.name} has no column {name}\n"
                "  Add it, or take it out of `columns:`."
            )
        return self.columns[only(matches, f"{table.name}.{name}", "Spell it as it is stored.")]


class Catalogue:
    def __init__(self, session: Session, search_path: list[str]) -> None:
        self._session, self._search_path = session, search_path
        self._tables: dict[str, StoredTable] = {}
        self._locked: set[str] = set()

    @property
    def is_versioned(self) -> bool:
        return all(table.is_versioned for table in self._tables.values())

    def forget_locks(self) -> None:
        """For a new transaction on the same snapshot."""
        self._locked.clear()

    def table(self, table: Table) -> StoredTable:
        if table.name not in self._locked:
            known = self._tables.get(table.name)
            if known is None or not self._locks_untouched(table, known):
                self._tables[table.name] = self._described(table, *self._found(table))
            self._locked.add(table.name)
        return self._tables[table.name]

    def read(self, sql: str, table: Table) -> list[tuple[Any, ...]]:
        outcome = self._session.attempt(sql)
        if not isinstance(outcome, Failure):
            return outcome.rows
        # A missing privilege, a view that fails, or a materialised view that was never filled.
        if not outcome.state.startswith(("42", "22", "21", "P0", "55000")):
            raise self._session.error(outcome)
        CURATOR_LOG.info("cannot read %s: %s", table.name, outcome.detail)
        error = UnreadableSource(
            f"cannot read {table.name}\n  The curator can see why with `dp4sql check`."
        )
        error.detail = outcome.detail
        raise error

    def _locks_untouched(self, table: Table, known: StoredTable) -> bool:
        parts = ", ".join(map(str, known.oids))
        check = _UNTOUCHED.format(name=quoted(known.name), oid=known.oids[0], parts=parts)
        return self.read(f"{_LOCK.format(name=known.name)}; {check}", table) == [(True,)]

    def _found(self, table: Table) -> tuple[str, int]:
        schema, name = source_name(table)
        listed = self._session.fetch(_RELATIONS.format(name=quoted(name.text))).rows
        places = self._search_path
        if schema and (places := schema.among({place for place, _, _ in listed})):
            only(places, f"the schema of {table.name}", "Spell it in `source:` as it is stored.")
        for spelling in (name._replace(is_quoted=True), name):
            for place in places:
                oids = {stored: oid for within, stored, oid in listed if within == place}
                if matches := spelling.among(oids):
                    found = only(matches, f"the table {table.name}", "Name one in `source:`.")
                    return f"{identifier(place)}.{identifier(found)}", oids[found]
        raise DataError(
            f"the database has no table {table.source or table.name}\n"
            "  Add it, name it with its schema in `source:`, or take it out of `tables:`."
        )

    def _described(self, table: Table, name: str, oid: int) -> StoredTable:
        self.read(_LOCK.format(name=name), table)
        found = self._session.fetch(_PARTS.format(oid=oid, name=quoted(name))).rows
        own, *others = parts = [_Part(*row) for row in found]
        columns = self._columns(name, oid)
        # TRUNCATE and most of ALTER TABLE show through a snapshot that is older than the lock.
        if columns is None or any(part.was_replaced for part in parts):
            raise DataError(f"{table.name} was altered while the query began\n  Send it again.")
        if any(part.is_unsteady for part in parts):
            raise DataError(
                f"{table.name} could change between its verification and the query: it reads a "
                "foreign table, a sequence, a sample or a volatile function\n"
                "  Copy it into a table or a materialised view."
            )
        oids = tuple(part.oid for part in parts)
        is_versioned = own.kind != "v" and not any(part.hides_rows for part in parts)
        declared = (c for n in table.columns for c in Name(n).among(columns))
        listed = ", ".join(map(identifier, dict.fromkeys(declared)))
        if own.kind == "v":
            # Our expressions must not be moved inside, to rows that were never verified.
            relation = f"(SELECT {listed} FROM {name} OFFSET 0)"
        elif others:
            # No lock of ours keeps a new child from being attached.
            known = ",".join(map(str, oids))
            relation = f"(SELECT {listed} FROM {name} WHERE tableoid = ANY ('{{{known}}}'))"
        else:
            relation = f"ONLY {name}"
        is_constrained = is_versioned and (own.kind == "p" or not others)
        return StoredTable(name, oids, relation, columns, is_versioned, is_constrained)

    def _columns(self, name: str, oid: int) -> dict[str, StoredColumn] | None:
        """None if they have changed since the snapshot was taken."""
        listed = self._session.fetch(_COLUMNS.format(oid=oid)).rows
        present = self._session.fetch(f"SELECT (NULL::{name}).* LIMIT 0").columns
        if [(row[0], row[-1]) for row in listed] != [(c.name, False) for c in present]:
            return None
        oids = ",".join(str(column.type_code) for column in present)
        types = dict(self._session.fetch(_TYPES.format(oids=oids)).rows)
        columns = {}
        for row, c in zip(listed, present, strict=True):
            stored, number, is_deterministic, not_null, leads_index, _ = row
            of = types.get(c.type_code, "other")
            digits = (c.precision, c.scale or 0) if of == "numeric" and c.precision else None
            sql = f"stored.{identifier(stored)}"
            columns[stored] = StoredColumn(
                sql, number, of, digits, not_null, is_deterministic, leads_index
            )
        return columns
