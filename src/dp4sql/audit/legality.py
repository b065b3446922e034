"""Legal databases, checked as plainly as possible."""

from collections import Counter
from collections.abc import Collection
from typing import Any, TypeAlias

from dp4sql.audit.dirt import LooseKey
from dp4sql.audit.interpreter import Tables
from dp4sql.audit.owners import cells, owners
from dp4sql.model.policy import Model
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
            for (value,) in cells(model.tables[name], [column], tables[name])
        )
        and obeys_ownership(model, tables)
    )


def in_domain(column: Attribute, value: Any) -> bool:
    if value is None:
        return True
    in_range = column.range is None or column.range[0] <= value <= column.range[1]
    return in_range and (column.values is None or value in column.values)


def obeys_ownership(model: Model, tables: Tables) -> bool:
    """The declarations that no single row or key can be held against."""
    shared = (
        len(of_row) > 1
        for name, table in model.tables.items()
        for entity in table.single_owner
        if not may_disagree(model, name, entity)
        for of_row in owners(model.tables, entity, tables)[name]
    )
    return not any(shared) and _obeys_max_rows(model, tables)


def may_disagree(model: Model, table: str, entity: str) -> bool:
    """Whether the release path lets such data through. If it is wrong to, the search shows that."""
    return requirements.is_cut(model, Requirement("single_owner", table, other=entity))


def _obeys_max_rows(model: Model, tables: Tables) -> bool:
    for policy in model.policies.values():
        if all(len(tables[name]) <= most for name, most in policy.max_rows.items()):
            continue
        owned_by = owners(model.tables, policy.entity, tables)
        for name, most in policy.max_rows.items():
            owned = Counter(entity for of_row in owned_by[name] for entity in of_row)
            if max(owned.values(), default=0) > most:
                return False
    return True


def _obeys_declarations(schema: Schema, table: Table, tables: Tables) -> bool:
    rows = tables[table.name]
    required = [n for n, c in table.columns.items() if not c.nullable or n in table.primary_key]
    if any(None in row for row in cells(table, required, rows)):
        return False
    for key in (key for key in table.foreign_keys if not isinstance(key, LooseKey)):
        parent = schema[key.references]
        present = set(cells(parent, parent.primary_key, tables[parent.name]))
        if any(None not in c and c not in present for c in cells(table, key.columns, rows)):
            return False
    frequencies = [
        (table.primary_key, 1 if table.primary_key else None),
        *((key.columns, key.max_frequency) for key in table.foreign_keys),
        *((key.columns, 1) for key in table.owns),
        *(((name,), column.max_frequency) for name, column in table.columns.items()),
    ]
    return all(
        None in value or count <= most
        for columns, most in frequencies
        if most is not None
        for value, count in Counter(cells(table, columns, rows)).items()
    )
