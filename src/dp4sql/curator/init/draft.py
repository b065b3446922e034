"""A policy file in the making. Each step of `init` fills in more of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from dp4sql.model.ownership import owned_tables
from dp4sql.model.schema import Attribute, ForeignKey, Format, Kind, Schema, Table, Value


@dataclass
class DraftColumn:
    name: str
    kind: Kind | None
    """None if the type is not supported."""
    scale: int = 0
    nullable: bool = True
    note: str = ""
    low: Value = None
    high: Value = None
    values: tuple[Value, ...] | None = None
    is_measured: bool = False
    """Its range or list comes from the rows, and not from the catalogue."""
    is_blank: bool = False
    """Its file has no value to tell its type by."""


@dataclass
class DraftKey:
    columns: tuple[str, ...]
    parent: str
    parent_columns: tuple[str, ...] = ()
    """Empty for the parent's primary key."""
    guessed_from: str = ""
    """`names` or `values`, unless the catalogue declares it."""
    has_orphans: bool = False
    owns: bool = False
    max_frequency: int | None = None
    is_measured: bool = False
    problem: str = ""
    """Why it is left out, if it is."""


@dataclass
class DraftTable:
    name: str
    columns: dict[str, DraftColumn]
    source: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    primary_key: tuple[str, ...] = ()
    is_key_guessed: bool = False
    keys: list[DraftKey] = field(default_factory=list)
    unique: list[tuple[str, ...]] = field(default_factory=list)
    single_owner: list[str] = field(default_factory=list)
    entity_columns: set[str] = field(default_factory=set)
    """Those that hold the key of an entity without a table."""
    secrets: list[str] = field(default_factory=list)
    doubt: str = ""
    """Why an entity may own its rows, though no key says so."""
    notes: list[str] = field(default_factory=list)
    problem: str = ""
    """Why it is left out, if it is."""

    @property
    def kept_keys(self) -> list[DraftKey]:
        return [key for key in self.keys if not key.problem]

    def is_key(self, column: str) -> bool:
        keys = (self.primary_key, self.entity_columns, *(key.columns for key in self.keys))
        return any(column in columns for columns in keys)

    def is_unique(self, columns: tuple[str, ...]) -> bool:
        return any(key and set(key) <= set(columns) for key in (self.primary_key, *self.unique))


Tables: TypeAlias = dict[str, DraftTable]


@dataclass
class DraftPolicy:
    entity: str
    """A table, or just a name if there is a `key`."""
    key: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns that hold an entity without a table."""
    owned: list[str] = field(default_factory=list)
    max_rows: dict[str, int] = field(default_factory=dict)

    @property
    def roots(self) -> list[str]:
        return list(self.key) or [self.entity]


@dataclass
class Draft:
    tables: Tables
    policies: list[DraftPolicy]
    public: list[str] = field(default_factory=list)
    undecided: dict[str, str] = field(default_factory=dict)
    """Tables that get no label, each with the reason."""

    @property
    def agreeing(self) -> list[str]:
        return [name for name, table in self.tables.items() if table.single_owner]

    def owners(self, table: str) -> list[DraftPolicy]:
        return [policy for policy in self.policies if table in policy.owned]

    def find_owned(self) -> None:
        schema = self.schema()
        for policy in self.policies:
            policy.owned = [n for n in owned_tables(schema, policy.entity) if n in self.tables]

    def schema(self) -> Schema:
        """Like `as_schema`, with a table for each keyed entity that its holders refer to."""
        schema = dict(as_schema(self.tables))
        for policy in self.policies:
            for name, columns in policy.key.items():
                table = schema[name]
                keys = (*table.foreign_keys, ForeignKey(columns, policy.entity))
                schema[name] = replace(table, foreign_keys=keys)
                parts = {column: table.columns[column] for column in columns}
                schema[policy.entity] = Table(policy.entity, parts, columns)
        return schema


def kept(tables: Tables) -> Tables:
    return {name: table for name, table in tables.items() if not table.problem}


def as_schema(tables: Tables) -> Schema:
    """For measuring: it declares no bound, so nothing is clamped."""
    return {
        name: Table(
            name,
            {
                c.name: Attribute(c.name, c.kind, c.scale, nullable=c.nullable)
                for c in table.columns.values()
                if c.kind
            },
            table.primary_key,
            tuple(ForeignKey(key.columns, key.parent) for key in table.kept_keys),
            source=table.source,
            format=_format(table.settings),
            single_owner=tuple(table.single_owner),
        )
        for name, table in kept(tables).items()
    }


def _format(settings: Mapping[str, Any]) -> Format:
    fields: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in settings.items()
    }
    return Format(**fields)
