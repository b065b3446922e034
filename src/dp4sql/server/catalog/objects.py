"""The model as PostgreSQL would see it: relations, columns and keys, with names and OIDs."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from dp4sql.limits import MAX_DECIMAL_DIGITS
from dp4sql.model.policy import Model
from dp4sql.model.protection import Protection
from dp4sql.model.schema import Kind, Table
from dp4sql.server.catalog.comments import column_comment, table_comment
from dp4sql.server.catalog.datatypes import BY_OID, DECLARED, DataType
from dp4sql.server.catalog.relations import FIRST_VIEW_OID, RELATIONS, TEMPORARY, Relation
from dp4sql.server.state.views import View

PLAIN_NAME = "[a-z_][a-z0-9_]*"
_RESERVED = """
all analyse analyze and any array as asc asymmetric authorization between bigint binary bit boolean
both case cast char character check coalesce collate collation column concurrently constraint create
cross current_catalog current_date current_role current_schema current_time current_timestamp
current_user dec decimal default deferrable desc distinct do else end except exists extract false
fetch float for foreign freeze from full grant greatest group grouping having ilike in initially
inner inout int integer intersect interval into is isnull join lateral leading least left like limit
localtime localtimestamp national natural nchar none normalize not notnull null nullif numeric
offset on only or order out outer overlaps overlay placing position precision primary real
references returning right row select session_user setof similar smallint some substring symmetric
table tablesample then time timestamp to trailing treat trim true union unique user using values
varchar variadic verbose when where window with xmlattributes xmlconcat xmlelement xmlexists
xmlforest xmlnamespaces xmlparse xmlpi xmlroot xmlserialize xmltable
"""
RESERVED = _RESERVED.split()
"""What PostgreSQL 15 quotes when it is a name."""
_FIRST_OID = 16384
_VIEW_COMMENTS = {
    "budget": "your budget under each policy; of a policy's periods, the worst",
    "budget_periods": "your budget in each period, with like neighbours in one row",
    "history": "your latest queries, with a row for each policy charged",
}


@dataclass(frozen=True)
class Field:
    name: str
    type: DataType
    nullable: bool = True
    scale: int | None = None
    comment: str | None = None

    @property
    def modifier(self) -> int:
        return -1 if self.scale is None else (MAX_DECIMAL_DIGITS << 16 | self.scale) + 4


@dataclass(frozen=True, eq=False)
class Class:
    """A table or a view."""

    oid: int
    schema: str
    name: str
    fields: list[Field]
    comment: str | None
    keys: list["Key"] = field(default_factory=list, repr=False)

    @property
    def is_table(self) -> bool:
        return self.schema == "public"

    @property
    def primary_key(self) -> "Key | None":
        return next((key for key in self.keys if not key.target), None)


@dataclass(frozen=True, eq=False)
class Key:
    """A primary key, which shares its OID with its index, or a foreign key to `target`."""

    oid: int
    name: str
    table: Class
    columns: tuple[str, ...]
    target: "Key | None" = None

    @property
    def numbers(self) -> list[int]:
        names = [column.name for column in self.table.fields]
        return [names.index(column) + 1 for column in self.columns]

    @property
    def definition(self) -> str:
        if not self.target:
            return f"PRIMARY KEY ({_listed(self.columns)})"
        parent = f"{identifier(self.target.table.name)}({_listed(self.target.columns)})"
        return f"FOREIGN KEY ({_listed(self.columns)}) REFERENCES {parent}"

    @property
    def index_definition(self) -> str:
        place = f"{identifier(self.name)} ON public.{identifier(self.table.name)}"
        return f"CREATE UNIQUE INDEX {place} USING btree ({_listed(self.columns)})"


def classes(model: Model) -> list[Class]:
    oids, protection, taken = itertools.count(_FIRST_OID), Protection(model), set(model.tables)
    tables = {name: _table(next(oids), table, protection) for name, table in model.tables.items()}
    for name, table in model.tables.items():
        if table.primary_key:
            title = _unused(f"{name}_pkey", taken)
            tables[name].keys.append(Key(next(oids), title, tables[name], table.primary_key))
    for name, table in model.tables.items():
        for key in table.foreign_keys:
            title = _unused("_".join((name, *key.columns, "fkey")), taken)
            target = tables[key.references].primary_key
            tables[name].keys.append(Key(next(oids), title, tables[name], key.columns, target))
    return [*tables.values(), *map(_view, RELATIONS.values())]


def temporary(views: Iterable[View]) -> list[Class]:
    return [
        Class(oid, TEMPORARY, view.name, [Field(c.name, BY_OID[c.oid]) for c in view.columns], None)
        for oid, view in enumerate(views, FIRST_VIEW_OID)
    ]


def identifier(name: str) -> str:
    is_plain = re.fullmatch(PLAIN_NAME, name) and name not in RESERVED
    return name if is_plain else '"' + name.replace('"', '""') + '"'


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(identifier, names))


def _unused(stem: str, taken: set[str]) -> str:
    candidates: Iterator[str] = (f"{stem}{number or ''}" for number in itertools.count())
    taken.add(name := next(name for name in candidates if name not in taken))
    return name


def _table(oid: int, table: Table, protection: Protection) -> Class:
    fields = [
        Field(
            column.name,
            DECLARED[column.kind],
            column.nullable,
            column.scale if column.kind is Kind.DECIMAL else None,
            column_comment(table, column, protection),
        )
        for column in table.columns.values()
    ]
    return Class(oid, "public", table.name, fields, table_comment(table, protection))


def _view(relation: Relation) -> Class:
    fields = [Field(name, kind) for name, kind in relation.columns.items()]
    comment = _VIEW_COMMENTS.get(relation.name)
    return Class(relation.oid, relation.schema, relation.name, fields, comment)
