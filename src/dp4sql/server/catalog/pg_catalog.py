"""The rows of `pg_catalog` that all analysts share, as (relation, record) pairs."""

from collections.abc import Iterator

from dp4sql.server.catalog.datatypes import JOBS, PROCEDURES, TYPES, DataType
from dp4sql.server.catalog.objects import Class, Key
from dp4sql.server.catalog.relations import (
    DATABASE,
    NAMESPACES,
    OWNER,
    OWNER_OID,
    RELATIONS,
    SCHEMAS,
    TEMPORARY,
    Record,
)

Rows = Iterator[tuple[str, Record]]
_HEAP, _BTREE, _TABLESPACE, _UTF8 = 2, 403, 1663, 6
_PG_CLASS = RELATIONS["pg_catalog", "pg_class"].oid


def rows(classes: list[Class]) -> Rows:
    yield "pg_database", _DATABASE
    yield "pg_tablespace", {"oid": _TABLESPACE, "spcname": "pg_default", "spcowner": OWNER_OID}
    yield "pg_am", {"oid": _HEAP, "amname": "heap", "amtype": "t"}
    yield "pg_am", {"oid": _BTREE, "amname": "btree", "amtype": "i"}
    for name, oid in PROCEDURES.items():
        place = {"pronamespace": NAMESPACES["pg_catalog"], "proowner": OWNER_OID}
        yield "pg_proc", {"oid": oid, "proname": name, "prokind": "f", **place}
    for kind in TYPES.values():
        yield "pg_type", _type(kind)
    yield from class_rows(classes)


def class_rows(classes: list[Class]) -> Rows:
    for name in dict.fromkeys(relation.schema for relation in classes):
        yield "pg_namespace", {"oid": SCHEMAS[name], "nspname": name, "nspowner": OWNER_OID}
    for relation in classes:
        yield from _relation(relation)
        yield from _columns(relation.oid, relation)
        for key in relation.keys:
            yield "pg_constraint", _constraint(key)
        if relation.primary_key:
            yield from _index(relation.primary_key)


_DATABASE = {
    "oid": 1,
    "datname": DATABASE,
    "datdba": OWNER_OID,
    "encoding": _UTF8,
    "datlocprovider": "c",
    "datallowconn": True,
    "datconnlimit": -1,
    "dattablespace": _TABLESPACE,
    "datcollate": "C",
    "datctype": "C",
}


def _type(kind: DataType) -> Record:
    return {
        "oid": kind.oid,
        "typname": kind.name,
        "typnamespace": NAMESPACES["pg_catalog"],
        "typowner": OWNER_OID,
        "typlen": kind.length,
        "typtype": "b",
        "typcategory": kind.category,
        "typisdefined": True,
        "typdelim": ",",
        "typelem": kind.element.oid if kind.element else 0,
        "typarray": kind.array_oid,
        **{column: PROCEDURES[kind.procedure(job)] for column, job in JOBS.items()},
        "typtypmod": -1,
    }


def _class(oid: int, schema: str, name: str, kind: str, width: int) -> Record:
    return {
        "oid": oid,
        "relname": name,
        "relnamespace": SCHEMAS[schema],
        "relowner": OWNER_OID,
        "relam": {"r": _HEAP, "i": _BTREE}.get(kind, 0),
        "reltuples": -1,  # PostgreSQL's own mark for an unknown number of rows.
        "relpersistence": "t" if schema == TEMPORARY else "p",
        "relkind": kind,
        "relnatts": width,
        "relispopulated": True,
        "relreplident": "d" if kind == "r" else "n",
    }


def _relation(relation: Class) -> Rows:
    oid, schema, name, is_table = relation.oid, relation.schema, relation.name, relation.is_table
    indexed = relation.primary_key is not None
    record = _class(oid, schema, name, "r" if is_table else "v", len(relation.fields))
    # psql looks for foreign keys only on tables with triggers.
    yield "pg_class", dict(record, relhasindex=indexed, relhastriggers=is_table)
    if is_table:
        yield (
            "pg_tables",
            {"schemaname": schema, "tablename": name, "tableowner": OWNER, "hasindexes": indexed},
        )
    else:
        yield "pg_views", {"schemaname": schema, "viewname": name, "viewowner": OWNER}
    comments = [relation.comment, *(column.comment for column in relation.fields)]
    for number, text in enumerate(comments):
        if text:
            record = {"objoid": oid, "classoid": _PG_CLASS, "objsubid": number, "description": text}
            yield "pg_description", record


def _columns(oid: int, relation: Class, numbers: list[int] | None = None) -> Rows:
    fields = [relation.fields[n - 1] for n in numbers] if numbers else relation.fields
    for number, column in enumerate(fields, 1):
        record = {
            "attrelid": oid,
            "attname": column.name,
            "atttypid": column.type.oid,
            "attstattarget": -1,
            "attlen": column.type.length,
            "attnum": number,
            "atttypmod": column.modifier,
            "attstorage": "p" if column.type.length > 0 else "x",
            "attnotnull": not column.nullable,
            "attislocal": True,
        }
        yield "pg_attribute", record


def _constraint(key: Key) -> Record:
    record = {
        "oid": key.oid,
        "conname": key.name,
        "connamespace": NAMESPACES["public"],
        "contype": "p",
        "convalidated": True,
        "conrelid": key.table.oid,
        "conindid": (key.target or key).oid,
        "conislocal": True,
        "conkey": key.numbers,
    }
    if key.target:
        record.update(contype="f", confrelid=key.target.table.oid, confkey=key.target.numbers)
        record.update(confupdtype="a", confdeltype="a", confmatchtype="s")
    return record


def _index(key: Key) -> Rows:
    width = len(key.columns)
    yield "pg_class", _class(key.oid, "public", key.name, "i", width)
    yield from _columns(key.oid, key.table, key.numbers)
    yield (
        "pg_index",
        {"indexrelid": key.oid, "indrelid": key.table.oid, "indkey": key.numbers}
        | dict.fromkeys(("indnatts", "indnkeyatts"), width)
        | dict.fromkeys(("indisunique", "indisprimary", "indimmediate"), True)
        | dict.fromkeys(("indisvalid", "indisready", "indislive"), True)
        | dict.fromkeys(("indcollation", "indclass", "indoption"), (0,) * width),
    )
    names = {"schemaname": "public", "tablename": key.table.name, "indexname": key.name}
    yield "pg_indexes", dict(names, indexdef=key.index_definition)
