"""A policy file in the making. Each step of `init` fills in more of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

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
    is_guess: bool = False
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
    notes: list[str] = field(default_factory=list)
    problem: str = ""
    """Why it is left out, if it is."""

    @property
    def kept_keys(self) -> list[DraftKey]:
        return [key for key in self.keys if not key.problem]

    def is_key(self, column: str) -> bool:
        return column in self.primary_key or any(column in key.columns for key in self.keys)


Tables: TypeAlias = dict[str, DraftTable]


@dataclass
class DraftPolicy:
    entity: str
    owned: list[str]
    max_rows: dict[str, int] = field(default_factory=dict)


@dataclass
class Draft:
    tables: Tables
    policies: list[DraftPolicy]
    public: list[str]
    withheld: list[str]
    """Tables that an entity might own through a key that is left out. They get no label."""

    @property
    def agreeing(self) -> list[str]:
        return [name for name, table in self.tables.items() if table.single_owner]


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
