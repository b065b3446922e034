"""Reads whom a policy protects: `entity`, as a table or as a key, and `period`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

from dp4sql.config import scalars
from dp4sql.config.document import Entry, List
from dp4sql.config.problems import quoted, suggest
from dp4sql.config.reader import Names, Reader
from dp4sql.config.tables import column_names
from dp4sql.errors import QueryError
from dp4sql.model.extension import unused
from dp4sql.model.periods import Every, Period
from dp4sql.model.policy import Policy
from dp4sql.model.schema import KeyPart, Schema, Table
from dp4sql.model.validation import entity_key_problems
from dp4sql.sql.keys import key_part

Key: TypeAlias = Mapping[str, tuple[KeyPart, ...]]


def read_key(reader: Reader, entry: Entry, what: str, schema: Schema) -> Key | None:
    """None unless all of it is sound."""
    written = reader.by_table(entry, what, Names("table", schema))
    if not reader.entries(entry, what):
        reader.problems.add(entry.line, f"{what} is empty", "Write it as `{click: [user_id]}`.")
    key = {
        table: parts
        for table, item in written.items()
        if (parts := _read_parts(reader, item, f"the key of {table} in {what}", schema, table))
    }
    problems = list(entity_key_problems(key, entry.line))
    reader.problems.extend(problems)
    return key if key and len(key) == len(reader.entries(entry, what)) and not problems else None


def entity_name(key: Key, schema: Schema) -> str:
    """The same however the file orders the tables, and no stored table's."""
    names = (
        f"{table}.{parts[0].text}"
        if len(parts) == 1 and parts[0].stored_column
        else f"{table}({', '.join(part.text for part in parts)})"
        for table, parts in sorted(key.items())
    )
    return unused(" / ".join(names), schema)


def read_period(reader: Reader, entry: Entry, what: str, schema: Schema) -> Period | None:
    fields = reader.fields(entry, what, ["every", "columns"])
    every = reader.scalar(fields.get("every"), f"`every` of {what}", _every)
    listed = fields.get("columns")
    written = reader.by_table(listed, f"`columns` of {what}", Names("table", schema))
    columns = {
        table: column
        for table, item in written.items()
        if (column := reader.reference(item, f"the time of {table}", column_names(schema[table])))
    }
    if listed and not reader.entries(listed, f"`columns` of {what}"):
        reason = f"`columns` of {what} is empty"
        reader.problems.add(listed.line, reason, "Write it as `{click: seen}`.")
    return Period(every, columns, entry.line) if every and columns else None


def with_entities(schema: Schema, policies: Iterable[Policy]) -> Schema:
    """Each table with the keys that it holds. What decides an owner or a period is not clamped."""
    tables = dict(schema)
    for policy in policies:
        for name, parts in policy.key.items():
            keys = {**tables[name].entity_keys, policy.entity: parts}
            tables[name] = replace(tables[name], entity_keys=keys)
        for name in policy.single_owner:
            owners = tuple(dict.fromkeys([*tables[name].single_owner, policy.entity]))
            tables[name] = replace(tables[name], single_owner=owners)
        reads = (origin for parts in policy.key.values() for p in parts for origin in p.reads)
        deciding = [(origin.table, origin.column) for origin in reads]
        for name, column in [*deciding, *(policy.period.columns.items() if policy.period else ())]:
            tables[name] = tables[name].unclamped([column])
    return tables


def _read_parts(
    reader: Reader, entry: Entry, what: str, schema: Schema, table: str
) -> tuple[KeyPart, ...] | None:
    items = reader.items(entry, what, "") if isinstance(entry.value, List) else [entry]
    if not items:
        reader.problems.add(entry.line, f"{what} is empty", "Name at least one column.")
    parts: list[KeyPart] = []
    for item in items or []:
        part = reader.scalar(item, what, lambda text: _part(text, schema, schema[table]))
        if part in parts:
            reader.problems.add(item.line, f"{what} lists {quoted(part.text)} twice", "Keep one.")
        elif part:
            parts.append(part)
    return tuple(parts) if len(parts) == len(items or []) else None


def _part(text: str, schema: Schema, table: Table) -> KeyPart:
    try:
        return key_part(text, schema, table)
    except RecursionError:
        raise scalars.ScalarError("is nested too deeply", "Write a simpler one.") from None
    except QueryError as error:
        is_cut_short = text.count("(") != text.count(")")
        remedy = "Put an expression with a comma in quotes." if is_cut_short else error.remedy
        raise scalars.ScalarError(f"cannot be part of a key: {error.reason}", remedy) from None


def _every(written: str) -> Every:
    try:
        return Every(written.lower())
    except ValueError:
        raise scalars.ScalarError("is not a period", suggest(written, list(Every))) from None
