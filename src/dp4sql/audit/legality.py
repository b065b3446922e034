"""Legal databases and neighbours (the paper's Definition 5.1), checked as plainly as possible.

The search keeps its pairs legal by other, faster means. Every pair that it reports is checked here.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from graphlib import TopologicalSorter
from typing import Any, TypeAlias

from dp4sql.algebra.nodes import Row
from dp4sql.audit.interpreter import Tables
from dp4sql.audit.scalars import picker
from dp4sql.model.policy import LabelKind, Model, Policy
from dp4sql.model.schema import Attribute, Schema, Table
from dp4sql.plan import requirements
from dp4sql.plan.requirements import Requirement

Verified: TypeAlias = Collection[tuple[str, str]]
"""The tables and columns whose `range` and `values` the data must obey."""


def is_legal(model: Model, tables: Tables, verified: Verified = ()) -> bool:
    return (
        all(_obeys_declarations(model.tables, table, tables) for table in model.tables.values())
        and all(
            in_domain(model.tables[name].columns[column], value)
            for name, column in verified
            for (value,) in _cells(model.tables[name], [column], tables[name])
        )
        and obeys_ownership(model, tables)
    )


def are_neighbours(
    model: Model, policy: Policy, before: Tables, after: Tables, verified: Verified = ()
) -> bool:
    """Whether `after` is `before` with one entity's rows changed as the policy's labels allow."""
    if not (is_legal(model, before, verified) and is_legal(model, after, verified)):
        return False
    owners = _owners(model.tables, policy.entity, before)
    return any(
        all(
            _differs_as_labelled(
                policy, table, before[name], after[name], [entity in o for o in owners[name]]
            )
            for name, table in model.tables.items()
        )
        for entity in range(len(before[policy.entity]))
    )


def in_domain(column: Attribute, value: Any) -> bool:
    if value is None:
        return True
    in_range = column.range is None or column.range[0] <= value <= column.range[1]
    return in_range and (column.values is None or value in column.values)


def obeys_ownership(model: Model, tables: Tables) -> bool:
    """The declarations that no single row or key can be held against."""
    shared = (
        len(owners) > 1
        for name, table in model.tables.items()
        for entity in table.single_owner
        if not may_disagree(model, name, entity)
        for owners in _owners(model.tables, entity, tables)[name]
    )
    return not any(shared) and _obeys_max_rows(model, tables)


def may_disagree(model: Model, table: str, entity: str) -> bool:
    """Whether the release path lets such data through. If it is wrong to, the search shows that."""
    return requirements.is_cut(model, Requirement("single_owner", table, other=entity))


def _obeys_max_rows(model: Model, tables: Tables) -> bool:
    for policy in model.policies.values():
        if all(len(tables[name]) <= most for name, most in policy.max_rows.items()):
            continue
        owners = _owners(model.tables, policy.entity, tables)
        for name, most in policy.max_rows.items():
            owned = Counter(entity for of_row in owners[name] for entity in of_row)
            if max(owned.values(), default=0) > most:
                return False
    return True


def parents_first(schema: Schema) -> list[str]:
    parents = {name: [key.references for key in t.foreign_keys] for name, t in schema.items()}
    return list(TopologicalSorter(parents).static_order())


def owned_tables(model: Model, policy: Policy) -> set[str]:
    owned = {policy.entity}
    for name in parents_first(model.tables):
        if any(key.references in owned for key in model.tables[name].foreign_keys):
            owned.add(name)
    return owned


def _cells(table: Table, columns: Sequence[str], rows: Iterable[Row]) -> list[Row]:
    names = list(table.columns)
    return list(map(picker([names.index(column) for column in columns]), rows))


def _obeys_declarations(schema: Schema, table: Table, tables: Tables) -> bool:
    rows = tables[table.name]
    required = [n for n, c in table.columns.items() if not c.nullable or n in table.primary_key]
    if any(None in cells for cells in _cells(table, required, rows)):
        return False
    for key in table.foreign_keys:
        parent = schema[key.references]
        present = set(_cells(parent, parent.primary_key, tables[parent.name]))
        if any(None not in c and c not in present for c in _cells(table, key.columns, rows)):
            return False
    frequencies = [
        (table.primary_key, 1 if table.primary_key else None),
        *((key.columns, key.max_frequency) for key in table.foreign_keys),
        *(((name,), column.max_frequency) for name, column in table.columns.items()),
    ]
    return all(
        None in cells or count <= most
        for columns, most in frequencies
        if most is not None
        for cells, count in Counter(_cells(table, columns, rows)).items()
    )


def _owners(schema: Schema, entity: str, tables: Tables) -> dict[str, list[set[int]]]:
    """For each row, the positions of the entity rows that its foreign keys lead to."""
    owners: dict[str, list[set[int]]] = {}
    by_key: dict[str, dict[Row, set[int]]] = {}
    for name in parents_first(schema):
        table, rows = schema[name], tables[name]
        owners[name] = [{at} if name == entity else set() for at in range(len(rows))]
        for key in table.foreign_keys:
            for found, cells in zip(owners[name], _cells(table, key.columns, rows), strict=True):
                found.update(by_key[key.references].get(cells, ()))
        by_key[name] = dict(zip(_cells(table, table.primary_key, rows), owners[name], strict=True))
    return owners


def _differs_as_labelled(
    policy: Policy,
    table: Table,
    before: Collection[Row],
    after: Collection[Row],
    is_owned: Sequence[bool],
) -> bool:
    owned = Counter(row for row, mine in zip(before, is_owned, strict=True) if mine)
    others = Counter(before) - owned
    if not others <= Counter(after):
        return False
    became = Counter(after) - others
    if not owned:
        return not became
    label = policy.labels[table.name]
    if label.kind is LabelKind.DELETE:
        return not became if table.name == policy.entity else became <= owned
    kept = [column for column in table.columns if column not in label.replaced]
    return Counter(_cells(table, kept, owned.elements())) == Counter(
        _cells(table, kept, became.elements())
    )
