"""The declarations that a derivation takes on trust, and that the data must therefore obey."""

from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from dp4sql.algebra.lineage import columns_read
from dp4sql.algebra.nodes import Node
from dp4sql.model.ownership import Ownership, keys_between, owned_tables
from dp4sql.model.policy import LabelKind, Model
from dp4sql.model.protection import Protection, Status
from dp4sql.model.schema import ForeignKey, Schema, Table


class Requirement(NamedTuple):
    """
    - `readable`: every stored value is of the column's type.
    - `not_null`, `unique`: as in SQL.
    - `frequency`: at most `most` rows share one non-NULL value.
    - `references`: the columns are a foreign key to the table `other`.
    - `max_rows`: one row of the entity `other` owns at most `most` rows.
    - `single_owner`: no row is owned by two rows of `other`.
    """

    check: Literal[
        "readable", "not_null", "unique", "frequency", "references", "max_rows", "single_owner"
    ]
    table: str
    columns: tuple[str, ...] = ()
    most: int = 0
    other: str = ""


def requirements(model: Model, views: Iterable[Node]) -> frozenset[Requirement]:
    """All that is declared of the columns that the views read, and of the paths to their owners.

    Other columns need no check. The analysis can only learn their value from their own row, so a
    frequency of theirs leads back to a row that it had already.
    """
    used: dict[str, set[str]] = {}
    for view in views:
        for scan, names in columns_read(view).items():
            used.setdefault(scan.table.name, set()).update(names)
    found: set[Requirement] = set()
    scanned = list(used)
    for policy in model.policies.values():
        ownership = Ownership(model.tables, policy)
        if any(ownership.effect(name).kind is not LabelKind.PUBLIC for name in scanned):
            for name in _with_owners(scanned, ownership):
                keys = (c for key in ownership.keys_to_owner(name) for c in key.columns)
                used.setdefault(name, set()).update(model.tables[name].primary_key, keys)
                if policy.entity in model.tables[name].single_owner:
                    found.add(Requirement("single_owner", name, other=policy.entity))
                if name in policy.max_rows:
                    found.add(
                        Requirement("max_rows", name, (), policy.max_rows[name], policy.entity)
                    )
    _follow_keys(model.tables, used)
    found.update(*(_declared(model.tables[t], cs) for t, cs in used.items()))
    return frozenset(requirement for requirement in found if not is_cut(model, requirement))


def all_requirements(model: Model) -> frozenset[Requirement]:
    """Everything that some query could rely on, whether it is verified or cut."""
    owned_rows = (
        Requirement("max_rows", name, (), most, policy.entity)
        for policy in model.policies.values()
        for name, most in policy.max_rows.items()
    )
    tables = model.tables.values()
    owners = (Requirement("single_owner", t.name, other=o) for t in tables for o in t.single_owner)
    return frozenset(owned_rows).union(owners, *(_declared(t, set(t.columns)) for t in tables))


def is_cut(model: Model, requirement: Requirement) -> bool:
    """Whether the rows that break it are left out, with those below them. If not, it is verified.

    Whether a row is cut depends only on foreign keys, its own and its ancestors'. If no neighbour
    replaces one of those, a row that is in both databases has the same ancestors in both, and is
    cut from both or from neither. So what remains of two neighbours is two neighbours, or the same.
    Every table that can lose rows must be of private size: a free answer reads no key.
    """
    if requirement.check != "single_owner":
        return False
    schema, protection = model.tables, Protection(model)
    keys = [(name, c) for name, key in _deciding_keys(schema, requirement) for c in key.columns]
    labels = (pair for policy in model.policies.values() for pair in policy.labels.items())
    return (
        all(protection.protecting(name, ()) for name in owned_tables(schema, requirement.table))
        and {(name, c) for name, label in labels for c in label.replaced}.isdisjoint(keys)
        and all(protection.status(*key) is not Status.UNPROTECTED for key in keys)
    )


def _deciding_keys(schema: Schema, cut: Requirement) -> list[tuple[str, ForeignKey]]:
    below = owned_tables(schema, cut.table)
    downwards = (
        (n, key) for n in below for key in schema[n].foreign_keys if key.references in below
    )
    return [*keys_between(schema, cut.table, cut.other), *downwards]


def _with_owners(tables: list[str], ownership: Ownership) -> set[str]:
    found = set(tables).intersection(ownership.tables)
    for name in reversed(ownership.tables):
        if name in found:
            found.update(key.references for key in ownership.keys_to_owner(name))
    return found


def _follow_keys(schema: Schema, used: dict[str, set[str]]) -> None:
    """A foreign key is checked whole, and what it implies rests on its parent's key."""
    waiting = list(used)
    while waiting:
        table = schema[waiting.pop()]
        for key in _keys_on(table, used[table.name]):
            parent = schema[key.references]
            for name, columns in ((table.name, key.columns), (parent.name, parent.primary_key)):
                if not used.setdefault(name, set()).issuperset(columns):
                    used[name].update(columns)
                    waiting.append(name)


def _keys_on(table: Table, columns: set[str]) -> list[ForeignKey]:
    return [key for key in table.foreign_keys if not columns.isdisjoint(key.columns)]


def _declared(table: Table, columns: set[str]) -> Iterator[Requirement]:
    for name in columns:
        column = table.columns[name]
        yield Requirement("readable", table.name, (name,))
        if not column.nullable:
            yield Requirement("not_null", table.name, (name,))
        if column.max_frequency is not None:
            yield Requirement("frequency", table.name, (name,), column.max_frequency)
    if table.primary_key and columns.issuperset(table.primary_key):
        yield Requirement("unique", table.name, table.primary_key, 1)
    for key in _keys_on(table, columns):
        yield Requirement("references", table.name, key.columns, other=key.references)
        if key.max_frequency is not None:
            yield Requirement("frequency", table.name, key.columns, key.max_frequency)
