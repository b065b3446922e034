"""The catalogue of a PostgreSQL database: every user schema, in a read-only transaction."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from dp4sql.curator.init.catalogues.checks import apply_check
from dp4sql.curator.init.catalogues.names import VIEW, qualified, table_names
from dp4sql.curator.init.catalogues.types import typed_column
from dp4sql.curator.init.draft import DraftKey, DraftTable
from dp4sql.errors import EngineError

_CONNECT_SECONDS = 10
# A partition's rows are read through its parent, and an extension's tables are not the user's.
_TABLES = """
SELECT c.oid, n.nspname, c.relname, c.relkind IN ('v', 'm'),
       EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid),
       has_schema_privilege(n.oid, 'USAGE') AND has_any_column_privilege(c.oid, 'SELECT')
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND NOT c.relispartition
  AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema'
  AND NOT EXISTS (SELECT FROM pg_depend
                  WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
ORDER BY 2, 3"""
_COLUMNS = """
SELECT a.attrelid, a.attname,
       format_type(b.oid, CASE WHEN t.typtype = 'd' THEN t.typtypmod ELSE a.atttypmod END),
       NOT (a.attnotnull OR t.typnotnull), has_column_privilege(a.attrelid, a.attnum, 'SELECT'),
       ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = b.oid ORDER BY enumsortorder)
FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
JOIN pg_type b ON b.oid = CASE WHEN t.typtype = 'd' THEN t.typbasetype ELSE t.oid END
WHERE a.attrelid = ANY(%s::oid[]) AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum"""
_NAMES = """ARRAY(SELECT attname::text FROM unnest({1}) WITH ORDINALITY AS k(number, place)
                  JOIN pg_attribute ON attrelid = {0} AND attnum = number ORDER BY place)"""
_CONSTRAINTS = f"""
SELECT coalesce(pg_partition_root(conrelid)::oid, conrelid) AS owner, contype::text,
       {_NAMES.format("conrelid", "conkey")},
       coalesce(pg_partition_root(confrelid)::oid, confrelid),
       {_NAMES.format("confrelid", "confkey")},
       CASE WHEN convalidated THEN pg_get_expr(conbin, conrelid) END
FROM pg_constraint
WHERE conparentid = 0 AND (conrelid = ANY(%s::oid[]) OR contype = 'f') ORDER BY conkey, conname"""


def read_postgres(url: str) -> list[DraftTable]:
    with _connected(url) as db:
        listed = db.execute(_TABLES).fetchall()
        oids = [[row[0] for row in listed]]
        columns, constraints = (db.execute(q, oids).fetchall() for q in (_COLUMNS, _CONSTRAINTS))
    names = table_names([(row[1], row[2]) for row in listed], "public")
    tables = {}
    for oid, schema, name, is_view, inherits, is_readable in listed:
        tables[oid] = table = DraftTable(names[schema, name], {}, qualified(schema, name))
        if is_view:
            table.problem = VIEW
        elif inherits:
            table.problem = "its rows are also rows of the table that it inherits from"
        elif not is_readable:
            table.problem = "this database user may not read it"
    for oid, name, stored_as, nullable, is_readable, labels in columns:
        column = typed_column(name, "enum" if labels else stored_as, nullable)
        column.values = tuple(labels) or None
        if not is_readable:
            column.kind, column.note = None, "this database user may not read it"
        tables[oid].columns[name] = column
    for oid, kind, own, parent, theirs, condition in constraints:
        if oid not in tables:
            continue
        if kind == "p":
            tables[oid].primary_key = tuple(own)
        elif kind == "u":
            tables[oid].unique.append(tuple(own))
        elif kind == "c" and condition:
            apply_check(tables[oid], condition, "postgres")
        elif kind == "f" and parent in tables:
            tables[oid].keys.append(DraftKey(tuple(own), tables[parent].name, tuple(theirs)))
    return list(tables.values())


def can_connect(url: str) -> bool:
    try:
        with _connected(url):
            return True
    except EngineError:
        return False


@contextmanager
def _connected(url: str) -> Iterator[Any]:
    try:
        import psycopg
    except ImportError:
        raise EngineError(
            "PostgreSQL needs the package psycopg\n  Install DP4SQL with its `postgres` extra."
        ) from None
    try:
        with closing(psycopg.connect(url, connect_timeout=_CONNECT_SECONDS)) as db:
            db.read_only = True
            db.execute("SET LOCAL search_path = pg_catalog; SET LOCAL statement_timeout = '60s'")
            yield db
    except (psycopg.Error, UnicodeError):
        # Its text can repeat any part of a malformed URL, the password included.
        raise EngineError(
            "cannot read the catalogue of the PostgreSQL database\n  Check that the server is up, "
            "and the URL's host, port, database, user and password (with @ as %40, / as %2F)."
        ) from None
