"""Reads `policies`."""

from fractions import Fraction

from dp4sql.config import scalars
from dp4sql.config.budgets import read_budget, read_deltas, read_epsilon_limits
from dp4sql.config.document import Entry, Map, Scalar
from dp4sql.config.entities import Key, entity_name, read_key, read_period, with_entities
from dp4sql.config.problems import suggest
from dp4sql.config.reader import Names, Reader
from dp4sql.config.tables import column_names
from dp4sql.model.extension import extended_schema
from dp4sql.model.policy import Label, LabelKind, Policy, extended_policy
from dp4sql.model.schema import Schema, Table
from dp4sql.model.validation import max_rows_problems, policy_problems, single_owner_problem
from dp4sql.model.versions import Defaults

_OPTIONAL_KEYS = (
    *("max_rows", "delta", "delta_budget", "clip", "min_epsilon", "max_epsilon"),
    *("period", "single_owner"),
)
_LABEL_FORMS = "Write `delete`, `public`, `{replace: [columns]}` or `{replace: all}`."


def read_policies(
    reader: Reader, entry: Entry | None, schema: Schema, defaults: Defaults
) -> dict[str, Policy]:
    tables = Names("table", schema)
    return {
        name: policy
        for name, declaration in reader.declarations(entry, "`policies`", "policy").items()
        if (policy := _read_policy(reader, name, declaration, schema, tables, defaults))
    }


def _read_policy(
    reader: Reader, name: str, entry: Entry, schema: Schema, tables: Names, defaults: Defaults
) -> Policy | None:
    what = f"policy {name}"
    fields = reader.fields(entry, what, ["entity", "epsilon", "budget", "labels"], _OPTIONAL_KEYS)
    entity, key = _read_entity(reader, fields.get("entity"), f"`entity` of {what}", schema)
    timing, agreeing = fields.get("period"), fields.get("single_owner")
    period = read_period(reader, timing, f"`period` of {what}", schema) if timing else None
    single_owner = reader.references(agreeing, f"`single_owner` of {what}", tables) or ()
    epsilon = reader.scalar(fields.get("epsilon"), f"`epsilon` of {what}", scalars.positive_number)
    delta, delta_budget = read_deltas(reader, fields, what)
    budget = read_budget(reader, fields.get("budget"), what, delta_budget)
    min_epsilon, max_epsilon = read_epsilon_limits(reader, fields, what)
    if min_epsilon is None and epsilon:
        min_epsilon = defaults.min_epsilon * min(epsilon, max_epsilon or epsilon)
    clip = reader.scalar(fields.get("clip"), f"`clip` of {what}", scalars.boolean)
    written = reader.by_table(fields.get("labels"), f"`labels` of {what}", tables)
    labels = {
        table: label
        for table, item in written.items()
        if (label := _read_label(reader, schema[table], item))
    }
    bounds = reader.by_table(fields.get("max_rows"), f"`max_rows` of {what}", tables)
    max_rows = {
        table: most
        for table, item in bounds.items()
        if (most := reader.scalar(item, f"`max_rows` of {table}", scalars.positive_integer))
    }
    if entity is None or "labels" not in fields or not isinstance(fields["labels"].value, Map):
        return None
    # A faulty number has been reported and will fail the load. The labels can still be checked.
    policy = Policy(
        name,
        entity,
        epsilon or Fraction(),
        budget.amount,
        labels,
        max_rows,
        entry.line,
        unit=budget.unit,
        delta=delta,
        delta_budget=delta_budget,
        clip=defaults.clip if clip is None else clip,
        conversion_delta=budget.conversion_delta,
        min_epsilon=min_epsilon or Fraction(0),
        max_epsilon=max_epsilon,
        period=period,
        key=key,
        single_owner=single_owner if key else (),
    )
    schema = extended_schema(with_entities(schema, [policy]))
    if agreeing and not key:
        reason = f"`single_owner` of {what} is for an entity without a table"
        reader.problems.add(agreeing.line, reason, f"Write `single_owner: {entity}` in the table.")
    for table in policy.single_owner:
        if agreeing and (problem := single_owner_problem(schema, table, entity, agreeing.line)):
            reader.problems.add(*problem)
    for table, item in bounds.items():
        reader.problems.extend(max_rows_problems(schema, entity, table, item.line))
    unreadable = written.keys() - labels.keys()
    reader.problems.extend(policy_problems(schema, extended_policy(policy, schema), unreadable))
    return policy


def _read_entity(
    reader: Reader, entry: Entry | None, what: str, schema: Schema
) -> tuple[str | None, Key]:
    if entry and isinstance(entry.value, Map):
        key = read_key(reader, entry, what, schema)
        return (entity_name(key, schema), key) if key else (None, {})
    return reader.reference(entry, what, Names("table", schema)), {}


def _read_label(reader: Reader, table: Table, entry: Entry) -> Label | None:
    what = f"the label of {table.name}"
    if not isinstance(entry.value, Map):
        if not isinstance(entry.value, Scalar) or entry.value.is_null:
            reader.wrong_shape(entry, what, "a word or a map", _LABEL_FORMS)
            return None
        kind = reader.scalar(entry, what, _plain_label)
        return Label(kind, line=entry.line) if kind else None
    listed = reader.fields(entry, what, ["replace"]).get("replace")
    if listed and isinstance(listed.value, Scalar) and listed.value.text == "all":
        replaced = table.columns.keys() - set(table.primary_key)
        # A table without columns has been reported already.
        return Label(LabelKind.REPLACE, frozenset(replaced), entry.line) if table.columns else None
    columns = reader.references(listed, f"`replace` of {table.name}", column_names(table))
    return None if columns is None else Label(LabelKind.REPLACE, frozenset(columns), entry.line)


def _plain_label(written: str) -> LabelKind:
    words = (LabelKind.DELETE, LabelKind.PUBLIC)
    if written.lower() in words:
        return LabelKind(written.lower())
    guess = suggest(written, words)
    raise scalars.ScalarError("is not a label", guess if guess.endswith("?") else _LABEL_FORMS)
