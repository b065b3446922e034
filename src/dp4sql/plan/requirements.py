"""The declarations that a derivation takes on trust, and that the data must therefore obey."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from dp4sql.algebra.lineage import columns_read
from dp4sql.algebra.nodes import Node
from dp4sql.model.extension import stored_inputs
from dp4sql.model.ownership import Ownership, keys_between, owned_tables, ownerships
from dp4sql.model.policy import Label, LabelKind, Model, Policy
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

    The views are of stored tables. Other columns need no check. The analysis can only learn their
    value from their own row, so a frequency of theirs leads back to a row that it had already.
    """
    used: dict[str, set[str]] = {}
    for view in views:
        for scan, names in columns_read(view).items():
            used.setdefault(scan.table.name, set()).update(names)
    found: set[Requirement] = set()
    scanned, schema = list(used), model.extended.tables
    needed = [pair for name in scanned for pair in stored_inputs(schema[name], None)]
    for ownership in ownerships(model):
        policy = ownership.policy
        if any(ownership.effect(name).kind is not LabelKind.PUBLIC for name in scanned):
            for name in _with_owners(scanned, ownership):
                needed += _naming_the_owner(ownership, name)
                if policy.entity in schema[name].single_owner:
                    found.add(Requirement("single_owner", name, other=policy.entity))
                if name in policy.max_rows:
                    found.add(
                        Requirement("max_rows", name, (), policy.max_rows[name], policy.entity)
                    )
    for name, column in needed:
        used.setdefault(name, set()).add(column)
    _follow_keys(model.tables, used)
    return frozenset(found.union(*(_declared(model.tables[t], cs) for t, cs in used.items())))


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
    replaces one of those, a row that is in both databases has the same ancestors in both, or has
    lost one and is an orphan. So what remains of two neighbours is two neighbours, or the same.
    A row that becomes an orphan vanishes, so every policy that owns it must label it `delete`.
    Every table that can lose rows must be of private size: a free answer reads no key.
    """
    check, table, columns, _, other = requirement
    if check != "single_owner" and not (check == "references" and model.defaults.cuts_dirty_rows):
        return False
    model, protection = model.extended, Protection(model)
    schema, below = model.tables, owned_tables(model.tables, table)
    if check == "references":
        is_stable = all(is_always_deleted(model, name) for name in below)
        keys = [*((table, c) for c in columns), *((other, c) for c in schema[other].primary_key)]
    else:
        keys = [(name, c) for name, key in _deciding_keys(schema, requirement) for c in key.columns]
        labels = (pair for policy in model.policies.values() for pair in policy.labels.items())
        is_stable = {(name, c) for name, label in labels for c in label.replaced}.isdisjoint(keys)
    return (
        is_stable
        and all(protection.protecting(name, ()) for name in below)
        and all(protection.status(*key) is not Status.UNPROTECTED for key in keys)
    )


def private_bounds(model: Model) -> frozenset[Requirement]:
    """The frequencies and `max_rows` that a plan may try to do without."""
    if not model.defaults.cuts_dirty_rows:
        return frozenset()
    is_public = Protection(model).is_public
    bounds = (r for r in all_requirements(model) if r.check in ("frequency", "max_rows"))
    return frozenset(r for r in bounds if r.other or not is_public(r.table, r.columns))


def ownership_bounds(model: Model) -> frozenset[Requirement]:
    """Those of them that limit what one entity owns, in tables whose owned rows only ever go."""
    keys = {
        (name, column)
        for ownership in ownerships(model)
        for name in ownership.tables
        if ownership.effect(name).kind is LabelKind.DELETE
        for key in ownership.keys_to_owner(name)
        for column in key.columns
    }
    return frozenset(
        r
        for r in private_bounds(model)
        if is_always_deleted(model.extended, r.table)
        and all((r.table, c) in keys for c in r.columns)
    )


def without_bounds(model: Model, bounds: Collection[Requirement]) -> Model:
    """As if these frequencies and `max_rows` were not declared. No more is clamped for that."""
    if not bounds:
        return model

    def kept(table: str, columns: tuple[str, ...], most: int | None) -> int | None:
        return None if most and Requirement("frequency", table, columns, most) in bounds else most

    def loosened(table: Table) -> Table:
        table = table.unclamped(filter(table.is_key, table.columns))
        columns = {
            name: replace(column, max_frequency=kept(table.name, (name,), column.max_frequency))
            for name, column in table.columns.items()
        }
        keys = (
            replace(key, max_frequency=kept(table.name, key.columns, key.max_frequency))
            for key in table.foreign_keys
        )
        return replace(table, columns=columns, foreign_keys=tuple(keys))

    def max_rows(policy: Policy) -> dict[str, int]:
        return {
            name: most
            for name, most in policy.max_rows.items()
            if Requirement("max_rows", name, (), most, policy.entity) not in bounds
        }

    return replace(
        model,
        tables={name: loosened(table) for name, table in model.tables.items()},
        policies={name: replace(p, max_rows=max_rows(p)) for name, p in model.policies.items()},
    )


def is_always_deleted(model: Model, table: str) -> bool:
    """By the policies that own it."""
    owners = (p for p in model.policies.values() if table in owned_tables(model.tables, p.entity))
    return all(policy.labels[table] == Label(LabelKind.DELETE) for policy in owners)


def _naming_the_owner(ownership: Ownership, name: str) -> Iterator[tuple[str, str]]:
    """The stored columns that give a row its identity, its owner and its period."""
    table, period = ownership.schema[name], ownership.policy.period
    keys = (column for key in ownership.keys_to_owner(name) for column in key.columns)
    time = [period.columns[name]] if period and name in period.columns else []
    for column in (*table.primary_key, *keys, *time) if table.is_stored else ():
        yield from stored_inputs(table, column)
        yield from [] if table.columns[column].derived else [(name, column)]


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
    for key in table.owns:
        if columns.issuperset(key.columns):
            yield Requirement("unique", table.name, key.columns, 1)
    for key in _keys_on(table, columns):
        yield Requirement("references", table.name, key.columns, other=key.references)
        if key.max_frequency is not None:
            yield Requirement("frequency", table.name, key.columns, key.max_frequency)
