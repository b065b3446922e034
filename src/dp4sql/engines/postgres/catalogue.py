"""Finds and locks the stored tables, in each transaction on one snapshot."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dp4sql.engines.emit.scalars import identifier, quoted
from dp4sql.engines.postgres.names import Name, only, source_name
from dp4sql.engines.postgres.reading import StoredColumn
from dp4sql.engines.postgres.session import Failure, Session
from dp4sql.engines.snapshot import CURATOR_LOG, SEE_LOG, Outdated, UnreadableSource
from dp4sql.errors import DataError
from dp4sql.model.schema import Table

GUARD_FAILED = "2201X"
"""The SQLSTATE of a negative OFFSET, which is how a statement says that its rows have moved."""

_RELATIONS = """
SELECT n.nspname, c.relname, c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND (lower(c.relname) = lower({name} COLLATE "C")
  OR octet_length(c.relname::text) <> length(c.relname::text))"""

# A table's rows come from itself, from its children and, if it is a view, from what that reads.
_PARTS = """
WITH RECURSIVE parts(oid) AS (
  SELECT {oid}::oid
  UNION
  SELECT found.oid FROM parts, LATERAL (
    SELECT inhrelid FROM pg_inherits WHERE inhparent = parts.oid AND NOT inhdetachpending
    UNION ALL
    SELECT d.refobjid FROM pg_rewrite r
    JOIN pg_class v ON v.oid = r.ev_class AND v.relkind = 'v'
    JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
    WHERE r.ev_class = parts.oid AND r.ev_type = '1' AND d.refclassid = 'pg_class'::regclass
  ) AS found(oid))
SELECT c.oid, c.relkind, row_security_active(c.oid), c.relkind IN ('v', 'f')
  OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated = 'v')
FROM parts JOIN pg_class c USING (oid) ORDER BY c.oid <> {oid}"""

_COLUMNS = """
SELECT a.attname, a.attnum, coalesce(l.collisdeterministic, true),
  a.attnotnull AND NOT EXISTS (
    SELECT FROM pg_constraint
    WHERE conrelid = a.attrelid AND contype = 'n' AND a.attnum = ANY (conkey) AND NOT convalidated),
  EXISTS (
    SELECT FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am m ON m.oid = i.relam
    WHERE indrelid = a.attrelid AND indkey[0] = a.attnum AND indisvalid AND indpred IS NULL
      AND m.amname = 'btree')
FROM pg_attribute a LEFT JOIN pg_collation l ON l.oid = a.attcollation
WHERE a.attrelid = {oid} AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum"""

# A snapshot shows the rows of its own time, but the planner sees today's tables. They differ if a
# commit has replaced a row of the catalogue since, which leaves its number in that row's xmax: the
# low 32 bits of a number no lower than the snapshot's oldest. A new partition replaces no row, but
# hides the rows that it took over from a default one.
_WAS_ALTERED = """
SELECT to_regclass({name})::oid IS DISTINCT FROM {oid} OR EXISTS (
  SELECT FROM (
    SELECT xmax FROM pg_class WHERE oid IN ({parts})
    UNION ALL
    SELECT xmax FROM pg_inherits WHERE inhparent IN ({parts})
    UNION ALL
    SELECT xmax FROM pg_attribute WHERE attrelid = {oid}
  ) AS described(writer),
  CAST(pg_snapshot_xmin(pg_current_snapshot())::text AS bigint) AS oldest,
  CAST((writer::text::bigint - oldest) & 4294967295 AS bigint) AS later
  WHERE CASE WHEN writer <> '0' AND later < 2147483648
    THEN pg_xact_status((oldest + later)::text::xid8) = 'committed' END
) OR EXISTS (
  SELECT FROM pg_partitioned_table, pg_partition_tree(partrelid)
  WHERE partrelid IN ({parts}) AND partdefid <> 0 AND relid::oid NOT IN ({parts}))"""

# Any change to a plain table's definition adds, replaces or removes one of these rows.
_STAMP = """
ARRAY(
  SELECT xmin || ' ' || ctid FROM (
    SELECT xmin::text, ctid::text FROM pg_class WHERE oid = {oid}
    UNION ALL SELECT xmin::text, ctid::text FROM pg_attribute WHERE attrelid = {oid} AND attnum > 0
    UNION ALL SELECT xmin::text, ctid::text FROM pg_inherits WHERE inhparent = {oid}
    UNION ALL SELECT xmin::text, ctid::text FROM pg_index WHERE indrelid = {oid}
    UNION ALL SELECT xmin::text, ctid::text FROM pg_constraint WHERE conrelid = {oid}
    UNION ALL SELECT xmin::text, ctid::text FROM pg_trigger WHERE tgrelid = {oid}
  ) AS described(xmin, ctid)
)::text || row_security_active({oid})"""

# Unlike LOCK TABLE, this works on any relation and with a grant of some columns only.
_LOCK = "SELECT FROM {name} LIMIT 0"

_SIZE = "SELECT COALESCE(SUM(pg_relation_size(part)), 0) FROM UNNEST('{{{parts}}}'::oid[]) AS part"

_TYPES = """
SELECT oid, CASE WHEN typtype = 'e' THEN 'enum'
  WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text ELSE 'other' END
FROM pg_type WHERE oid = ANY ('{{{oids}}}')"""


class _Part(NamedTuple):
    oid: int
    kind: str
    hides_rows: bool
    is_computed: bool
    """As it is read: a view, a foreign table, or a table with a virtual generated column."""


class StoredTable(NamedTuple):
    name: str
    oids: tuple[int, ...]
    """Its own, and then those of its parts."""
    rows: str
    """What follows FROM. It calls the table `stored`."""
    columns: Mapping[str, StoredColumn]
    """By stored name."""
    is_live: bool
    """Its rows can depend on more than the snapshot: on the clock, say, or on another server."""
    is_constrained: bool
    """Its constraints cover exactly the rows that are read."""
    stamp: str | None
    """Of a table without parts that is not live. While it stays the same, so does all the above."""

    def column(self, table: Table, name: str) -> StoredColumn:
        if not (matches := Name(name).among(self.columns)):
            raise DataError(
                f"the stored table {table.name} has no column {name}\n"
                "  Add it, or take it out of `columns:`."
            )
        return self.columns[only(matches, f"{table.name}.{name}", "Spell it as it is stored.")]


class Earlier(NamedTuple):
    """What one connection has looked up in earlier versions. Stamps tell whether it still holds."""

    tables: dict[str, StoredTable]
    constraints: dict[tuple[str | None, ...], list[tuple[Any, ...]]]


class Catalogue:
    def __init__(self, session: Session, search_path: list[str], earlier: Earlier) -> None:
        self._session, self._search_path, self._earlier = session, search_path, earlier
        self._tables: dict[str, StoredTable] = {}
        self._locked: set[str] = set()
        self._sizes: dict[str, int] = {}

    @property
    def live(self) -> set[str]:
        """Of the tables that were read."""
        return {name for name, table in self._tables.items() if table.is_live}

    def forget_locks(self) -> None:
        """For a new transaction on the same snapshot."""
        self._locked.clear()

    def table(self, table: Table) -> StoredTable:
        if table.name not in self._locked:
            if known := self._tables.get(table.name):
                self._lock(table, known.name, known.oids)
            else:
                self._tables[table.name] = self._described(table, *self._found(table))
            self._locked.add(table.name)
        return self._tables[table.name]

    def constraints(self, sql: str, *tables: Table) -> list[tuple[Any, ...]]:
        """`sql` reads only rows that these tables' stamps cover."""
        key = (sql, *(self.table(table).stamp for table in tables))
        if None in key or key not in self._earlier.constraints:
            self._earlier.constraints[key] = self.read(sql, tables[0])
        return self._earlier.constraints[key]

    def size(self, table: Table) -> int:
        """In bytes."""
        if table.name not in self._sizes:
            sql = _SIZE.format(parts=",".join(map(str, self.table(table).oids)))
            ((self._sizes[table.name],),) = self.read(sql, table)
        return self._sizes[table.name]

    def read(self, sql: str, table: Table) -> list[tuple[Any, ...]]:
        outcome = self._session.attempt(sql)
        if not isinstance(outcome, Failure):
            return outcome.rows
        if outcome.state == GUARD_FAILED:
            raise Outdated
        # A missing privilege, a view that fails, or a materialised view that was never filled.
        if not outcome.state.startswith(("42", "22", "21", "P0", "HV", "25006", "55000")):
            raise self._session.error(outcome)
        CURATOR_LOG.info("cannot read %s: %s", table.name, outcome.detail)
        error = UnreadableSource(
            f"cannot read {table.name}\n  The curator can see why with `dp4sql check`."
        )
        may_quote = outcome.state.startswith(("22", "P0", "HV"))
        error.detail = f"SQLSTATE {outcome.state}. {SEE_LOG}" if may_quote else outcome.detail
        raise error

    def _lock(self, table: Table, name: str, oids: tuple[int, ...], also: str = "NULL") -> Any:
        """Until now the table was open to changes that show through an older snapshot."""
        parts = ", ".join(map(str, oids))
        check = _WAS_ALTERED.format(name=quoted(name), oid=oids[0], parts=parts)
        ((was_altered, found),) = self.read(f"{_LOCK.format(name=name)}; {check}, {also}", table)
        if was_altered is not False:
            raise Outdated(f"{table.name} was altered while the query began\n  Send it again.")
        return found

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
        known, stamp_sql = self._earlier.tables.get(table.name), _STAMP.format(oid=oid)
        is_known = known and known.stamp and (known.name, known.oids) == (name, (oid,))
        if known and is_known and self._lock(table, name, (oid,), stamp_sql) == known.stamp:
            return known
        own, *others = [_Part(*row) for row in self._session.fetch(_PARTS.format(oid=oid)).rows]
        oids = (oid, *(part.oid for part in others))
        stamp = self._lock(table, name, oids, stamp_sql)
        columns = self._columns(name, oid)
        is_live = own.hides_rows or any(part.is_computed for part in (own, *others))
        if own.kind == "v":
            rows = f"{name} AS stored"
        elif others:
            # No lock of ours keeps a new child from being attached.
            rows = f"{name} AS stored WHERE tableoid = ANY ('{{{','.join(map(str, oids))}}}')"
        else:
            rows = f"ONLY {name} AS stored"
        is_constrained = not is_live and (own.kind == "p" or not others)
        stamp = None if is_live or others else stamp
        found = StoredTable(name, oids, rows, columns, is_live, is_constrained, stamp)
        self._earlier.tables[table.name] = found
        return found

    def _columns(self, name: str, oid: int) -> dict[str, StoredColumn]:
        listed = self._session.fetch(_COLUMNS.format(oid=oid)).rows
        present = self._session.fetch(f"SELECT (NULL::{name}).* LIMIT 0").columns
        oids = ",".join(str(column.type_code) for column in present)
        types = dict(self._session.fetch(_TYPES.format(oids=oids)).rows)
        columns = {}
        for row, c in zip(listed, present, strict=True):
            stored, number, is_deterministic, not_null, leads_index = row
            of = types.get(c.type_code, "other")
            digits = (c.precision, c.scale or 0) if of == "numeric" and c.precision else None
            sql = f"stored.{identifier(stored)}"
            columns[stored] = StoredColumn(
                sql, number, of, digits, not_null, is_deterministic, leads_index
            )
        return columns
