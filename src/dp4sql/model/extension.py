"""Turns keyed entities and owned parents into tables and foreign keys, which ownership follows.

An entity without a table gets one that is never read, and that its holders refer to. A part of its
key that is not a stored column becomes a derived one. A table that another `owns` gets that one's
primary key as derived columns, and so refers to it. `plan/rewrites/derived.py` computes them.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from dp4sql.model.schema import Attribute, ForeignKey, KeyPart, Origin, Schema, Step, Table


def extended_schema(stored: Schema) -> Schema:
    if not any(table.entity_keys or table.owns for table in stored.values()):
        return stored
    # What `links.py` derives of a table depends on its parents, and is kept by table.
    schema = {name: replace(table) for name, table in stored.items()}
    for name, table in stored.items():
        for key in table.owns:
            schema[key.references] = _owned(schema[key.references], table, key)
        for entity, parts in table.entity_keys.items():
            schema[name] = _referring(schema[name], entity, parts)
            schema.setdefault(entity, _entity_table(entity, parts))
    return schema


def stored_inputs(table: Table, column: str | None) -> Iterator[tuple[str, str]]:
    """The stored columns that decide a derived one or, without one, which rows the table has."""
    steps = [table.owner] if table.owner else []
    part = table.columns[column].derived if column else None
    for origin in part.reads if part else ():
        yield origin.table, origin.column
        steps += origin.path
    for step in steps:
        yield from ((step.source, name) for name in step.columns)
        yield from ((step.table, name) for name in step.matched)


def unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "'"
    return name


def _owned(table: Table, owner: Table, key: ForeignKey) -> Table:
    step = Step(table.name, table.primary_key, owner.name, key.columns)
    parts = [
        KeyPart(
            table.name,
            f"{owner.name}.{name}",
            owner.columns[name].kind,
            owner.columns[name].scale,
            nullable=False,
            reads=(Origin(owner.name, name, (step,)),),
        )
        for name in owner.primary_key
    ]
    return replace(_referring(table, owner.name, parts, most=1, line=key.line), owner=step)


def _referring(
    table: Table, parent: str, parts: Collection[KeyPart], most: int | None = None, line: int = 0
) -> Table:
    columns, names = dict(table.columns), []
    for part in parts:
        same = (name for name, column in columns.items() if column.derived == part)
        if (name := part.stored_column or next(same, None)) is None:
            name = unused(part.text, columns)
            columns[name] = Attribute(
                name, part.kind, part.scale, nullable=part.nullable, derived=part
            )
        names.append(name)
    key = ForeignKey(tuple(names), parent, most, line or table.line, is_derived=True)
    return replace(table, columns=columns, foreign_keys=(*table.foreign_keys, key))


def _entity_table(name: str, parts: Collection[KeyPart]) -> Table:
    columns = {str(n): Attribute(str(n), part.kind, part.scale) for n, part in enumerate(parts)}
    return Table(name, columns, tuple(columns), is_stored=False)
