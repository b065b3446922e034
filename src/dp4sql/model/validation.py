"""What makes a schema or a policy nonsensical (the paper's sections 5.3 and 6.4)."""

from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from dp4sql.model.ownership import owned_tables, timed_tables
from dp4sql.model.policy import Label, LabelKind, Policy
from dp4sql.model.schema import Attribute, ForeignKey, KeyPart, Kind, Schema, Table

MAX_KEY_CHAIN = 100
"""Foreign keys that can be followed one after another. Ownership is computed by recursion."""


class Problem(NamedTuple):
    line: int
    reason: str
    remedy: str


def primary_key_problems(table: Table) -> Iterator[Problem]:
    for name in table.primary_key:
        if table.columns[name].nullable:
            yield Problem(
                table.columns[name].line,
                f"{table.name}.{name} is part of the primary key, so it cannot be nullable",
                "Remove `nullable: true`, or choose another primary key.",
            )


def foreign_key_problems(table: Table, key: ForeignKey, parent: Table) -> Iterator[Problem]:
    if not parent.primary_key:
        yield Problem(
            key.line,
            f"{table.name} references {parent.name}, which has no primary key",
            f"Add `primary_key:` to {parent.name}.",
        )
    elif len(key.columns) != len(parent.primary_key):
        yield Problem(
            key.line,
            f"the foreign key {_columns(table, key.columns)} does not have as many columns as "
            f"the primary key {_columns(parent, parent.primary_key)}",
            "List one column for each column of that primary key, in its order.",
        )
    else:
        for own, referenced in zip(key.columns, parent.primary_key, strict=True):
            own_type, parent_type = _type(table.columns[own]), _type(parent.columns[referenced])
            if own_type != parent_type:
                yield Problem(
                    key.line,
                    f"{table.name}.{own} is {own_type}, but it references "
                    f"{parent.name}.{referenced}, which is {parent_type}",
                    "Declare both with one type, and list the columns in the primary key's order.",
                )


def find_cycle(schema: Schema) -> tuple[str, ForeignKey, Problem] | None:
    """A table and its foreign key that close a cycle, if there is one."""
    try:
        _parents_first(schema)
    except CycleError as error:
        cycle: list[str] = error.args[1][::-1]
        steps = [
            (child, next(k for k in schema[child].foreign_keys if k.references == parent))
            for child, parent in pairwise(cycle)
        ]
        table, key = max(steps, key=lambda step: step[1].line)
        reason = (
            f"{table} references itself"
            if len(steps) == 1
            else f"foreign keys form a cycle: {' -> '.join(cycle)}"
        )
        remedy = "Ownership cannot go in a circle. Remove this foreign key; its columns can stay."
        return table, key, Problem(key.line, reason, remedy)
    return None


def overlong_chain(schema: Schema) -> Problem | None:
    """The schema has no cycle."""
    length: dict[str, int] = {}
    for name in _parents_first(schema):
        length[name] = max((length[k.references] + 1 for k in schema[name].foreign_keys), default=0)
        if length[name] > MAX_KEY_CHAIN:
            return Problem(
                schema[name].line,
                f"{name} starts a chain of more than {MAX_KEY_CHAIN} foreign keys",
                "Declare only the tables that analysts need.",
            )
    return None


def single_owner_problem(schema: Schema, table: str, owner: str, line: int) -> Problem | None:
    """The schema has no cycle."""
    if table != owner and table in owned_tables(schema, owner):
        return None
    return Problem(
        line,
        f"`single_owner` names {owner}, but no foreign key leads from {table} to {owner}",
        "Name the table that the paths end at, or declare the foreign keys on the way.",
    )


def owning_problems(schema: Schema, table: Table, key: ForeignKey) -> Iterator[Problem]:
    """A row that is left out of the owned table must leave nothing behind that names it."""
    subject, owned = f"{table.name} owns {key.references}", schema[key.references]
    keys = ((t, k) for t in schema.values() for k in (*t.foreign_keys, *t.owns) if k is not key)
    if not table.primary_key:
        yield Problem(
            key.line, f"{subject}, but has no primary key", f"Add `primary_key:` to {table.name}."
        )
    if key.max_frequency not in (None, 1):
        yield Problem(
            key.line, f"{subject}, so each row is named once", "Remove this `max_frequency`."
        )
    if other := next((t for t, k in keys if k.references == owned.name), None):
        yield Problem(
            key.line,
            f"{subject}, but another foreign key, of {other.name}, references it too",
            "Remove that foreign key; its columns can stay.",
        )
    if owned.owns or owned.name in owned_tables(schema, table.name):
        yield Problem(
            key.line,
            f"{subject}, which owns a table itself, or leads back to {table.name}",
            f"Remove `owns`, or that foreign key of {owned.name}.",
        )


def entity_key_problems(key: Mapping[str, tuple[KeyPart, ...]], line: int) -> Iterator[Problem]:
    types = {table: ", ".join(map(_type, parts)) for table, parts in key.items()}
    for (first, ours), (second, theirs) in pairwise(types.items()):
        if ours != theirs:
            yield Problem(
                line,
                f"the entity's key is ({ours}) in {first}, but ({theirs}) in {second}",
                "List parts of the same types, in the same order. CAST can change a type.",
            )


def policy_problems(
    schema: Schema, policy: Policy, unreadable: Collection[str] = ()
) -> Iterator[Problem]:
    """Both are extended. `unreadable` tables have a label that was already reported."""
    owned = owned_tables(schema, policy.entity)
    for name in owned:
        if name not in policy.labels and name not in unreadable:
            role = "its entity" if name == policy.entity else f"which {policy.entity} owns"
            yield Problem(
                policy.line,
                f"policy {policy.name} has no label for {name}, {role}",
                f"Under `labels`, give {name} one of `delete`, `public` or `{{replace: [...]}}`.",
            )
    for name, label in policy.labels.items():
        yield from _replacement_problems(schema, schema[name], label)
        yield from _dangling_key_problems(policy, schema[name], label)
    yield from _period_problems(schema, policy, owned)
    if all(n in policy.labels and policy.labels[n].kind is LabelKind.PUBLIC for n in owned):
        yield Problem(
            policy.line,
            f"policy {policy.name} protects nothing: {policy.entity} and all it owns are public",
            "Label one of those tables `delete` or `{replace: [...]}`, or remove the policy.",
        )


def max_rows_problems(schema: Schema, entity: str, table: str, line: int) -> Iterator[Problem]:
    if table not in owned_tables(schema, entity):
        yield Problem(
            line,
            f"`max_rows` names {table}, which {entity} does not own",
            f"Remove it, or declare the foreign keys that lead from {table} to {entity}.",
        )


def _replacement_problems(schema: Schema, table: Table, label: Label) -> Iterator[Problem]:
    """E-Rep and F-Rep keep a row's identity. A composite key that nothing references is not one."""
    if label.kind is LabelKind.REPLACE and not label.replaced:
        yield Problem(
            label.line,
            f"the label of {table.name} replaces no column",
            "List the private columns (`all` leaves out the primary key), or label the table "
            "`public` or `delete`.",
        )
    for key in table.owns:
        if moved := [name for name in key.columns if name in label.replaced]:
            yield Problem(
                label.line,
                f"{_columns(table, moved)} cannot be replaced: it decides which rows "
                f"{key.references} has",
                f"List the other columns, and replace those of {key.references} too.",
            )
    replaced = [name for name in table.primary_key if name in label.replaced]
    if replaced and (reason := _why_key_is_fixed(schema, table)):
        yield Problem(
            label.line,
            f"{_columns(table, replaced)} cannot be replaced: {reason}",
            f"Take it off the list, or label {table.name} `delete` to hide its keys too.",
        )


def _why_key_is_fixed(schema: Schema, table: Table) -> str | None:
    if len(table.primary_key) == 1:
        return "it is the primary key"
    for child in schema.values():
        if any(key.references == table.name for key in (*child.foreign_keys, *child.owns)):
            return f"it is part of the primary key, which {child.name} references"
    return None


def _dangling_key_problems(policy: Policy, table: Table, label: Label) -> Iterator[Problem]:
    """F-Pub and F-Rep: a foreign key is at least as private as the row that it names."""
    for key in table.foreign_keys:
        parent = policy.labels.get(key.references)
        shown = [name for name in key.columns if not label.hides(name)]
        if parent is None or parent.kind is not LabelKind.DELETE or not shown:
            continue
        if key.is_derived:
            reason = f"{table.name} is not `delete`, but {key.references}, which owns it, is"
            yield Problem(label.line, reason, f"Label {table.name} `delete`.")
            continue
        if label.kind is LabelKind.PUBLIC:
            reason = f"{table.name} is `public`, but it references {key.references}"
        else:
            reason = f"{_columns(table, shown)} is not replaced, but it references {key.references}"
        needed = [name for name in table.columns if name in shown or name in label.replaced]
        yield Problem(
            label.line,
            f"{reason}, which is `delete`: the key would reveal which of those rows exist",
            f"Label {table.name} `delete` or `{{replace: [{', '.join(needed)}]}}`, or make the "
            f"existence of {key.references} rows public with a `replace` label.",
        )


def _period_problems(schema: Schema, policy: Policy, owned: list[str]) -> Iterator[Problem]:
    """Each row has its period for good, or a neighbour could change two."""
    if policy.period is None:
        return
    line, timed = policy.period.line, timed_tables(schema, policy)
    for name in (name for name in schema if name in timed):
        table, label = schema[name], policy.labels.get(name)
        above = [key for key in table.foreign_keys if key.references in timed]
        deciding = [column for key in above for column in key.columns]
        if time := policy.period.columns.get(name):
            deciding.append(time)
            if problem := _why_not_a_time(table, time, above, policy.entity, owned):
                yield Problem(line, *problem)
        if label and (moved := [c for c in dict.fromkeys(deciding) if c in label.replaced]):
            yield Problem(
                label.line,
                f"{_columns(table, moved)} cannot be replaced: it decides a row's period",
                f"List the other columns, or label {name} `delete`.",
            )


def _why_not_a_time(
    table: Table, time: str, above: list[ForeignKey], entity: str, owned: list[str]
) -> tuple[str, str] | None:
    subject, column = f"`period` names {table.name}.{time}", table.columns[time]
    if table.name not in owned:
        return f"{subject}, but {entity} does not own that table", "Remove it."
    if table.owner:
        return (
            f"{subject}, but {table.owner.table} owns those rows",
            f"Name a time of {table.owner.table}.",
        )
    if column.kind not in (Kind.DATE, Kind.TIMESTAMP):
        return f"{subject}, which is {column.kind}", "Name a date or a timestamp."
    if column.nullable:
        return f"{subject}, which is nullable", "Every row needs a time: remove `nullable: true`."
    if above:
        parent = above[0].references
        return f"{subject}, but those rows take their period from {parent}", "Keep one of the two."
    return None


def _parents_first(schema: Schema) -> list[str]:
    parents = {name: [key.references for key in t.foreign_keys] for name, t in schema.items()}
    return list(TopologicalSorter(parents).static_order())


def _columns(table: Table, names: Collection[str]) -> str:
    listed = ", ".join(names)
    return f"{table.name}.{listed}" if len(names) == 1 else f"{table.name}({listed})"


def _type(column: Attribute | KeyPart) -> str:
    return f"decimal with scale {column.scale}" if column.kind is Kind.DECIMAL else column.kind
