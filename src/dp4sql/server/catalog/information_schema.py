"""The rows of `information_schema`, as (relation, record) pairs."""

from dp4sql.limits import MAX_DECIMAL_DIGITS
from dp4sql.server.catalog.objects import Class, Field, Key
from dp4sql.server.catalog.pg_catalog import Rows
from dp4sql.server.catalog.relations import DATABASE, OWNER, Record

_BITS = {"int2": 16, "int4": 32, "int8": 64, "float4": 24, "float8": 53}
_SECOND_DIGITS = {"date": 0, "timestamp": 6}


def rows(classes: list[Class]) -> Rows:
    encoding = dict.fromkeys(("character_set_name", "form_of_use"), "UTF8")
    yield "character_sets", dict(encoding, character_repertoire="UCS")
    yield from class_rows(classes)


def class_rows(classes: list[Class]) -> Rows:
    for name in dict.fromkeys(relation.schema for relation in classes):
        yield "schemata", {"catalog_name": DATABASE, "schema_name": name, "schema_owner": OWNER}
    for relation in classes:
        table = _named("table", relation.schema, relation.name)
        kind = "BASE TABLE" if relation.is_table else "VIEW"
        yield "tables", dict(table, table_type=kind, is_insertable_into="NO", is_typed="NO")
        if not relation.is_table:
            yield "views", dict(table, check_option="NONE", is_updatable="NO")
        for number, column in enumerate(relation.fields, 1):
            yield "columns", {**table, **_column(number, column)}
        for key in relation.keys:
            yield from _key(key, table)


def _named(prefix: str, schema: str, name: str) -> Record:
    return {f"{prefix}_catalog": DATABASE, f"{prefix}_schema": schema, f"{prefix}_name": name}


def _column(number: int, column: Field) -> Record:
    kind = column.type
    record = dict(
        _named("udt", "pg_catalog", kind.name),
        column_name=column.name,
        ordinal_position=number,
        is_nullable="YES" if column.nullable else "NO",
        data_type="ARRAY" if kind.element else kind.title,
        datetime_precision=_SECOND_DIGITS.get(kind.name),
        dtd_identifier=str(number),
        is_generated="NEVER",
    )
    record |= dict.fromkeys(("is_self_referencing", "is_identity", "is_updatable"), "NO")
    if column.scale is not None:
        record.update(numeric_precision=MAX_DECIMAL_DIGITS, numeric_precision_radix=10)
        record.update(numeric_scale=column.scale)
    elif kind.name in _BITS:
        record.update(numeric_precision=_BITS[kind.name], numeric_precision_radix=2)
        record.update(numeric_scale=0 if kind.name.startswith("int") else None)
    return record


def _key(key: Key, table: Record) -> Rows:
    constraint = _named("constraint", "public", key.name)
    kind = "FOREIGN KEY" if key.target else "PRIMARY KEY"
    timing = {"is_deferrable": "NO", "initially_deferred": "NO", "enforced": "YES"}
    yield "table_constraints", {**constraint, **table, **timing, "constraint_type": kind}
    for number, name in enumerate(key.columns, 1):
        record = {**constraint, **table, "column_name": name, "ordinal_position": number}
        yield "key_column_usage", dict(record, position_in_unique_constraint=key.target and number)
    unique = key.target or key
    parent = _named("table", "public", unique.table.name)
    for name in unique.columns:
        yield "constraint_column_usage", {**constraint, **parent, "column_name": name}
    if key.target:
        rules = {"match_option": "NONE", "update_rule": "NO ACTION", "delete_rule": "NO ACTION"}
        target = _named("unique_constraint", "public", unique.name)
        yield "referential_constraints", {**constraint, **target, **rules}
