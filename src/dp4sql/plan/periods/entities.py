"""Tighter neighbours for a policy with a period, where a query reads only rows that have one.

Any of an entity's owned rows may change, and the entity may stay. That alone is sound for every
query. But a neighbour changes only one period's rows, and rows without a period. A query that reads
none of the latter can be analysed as if the entity were the pair of an owner and a period.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from enum import Enum, auto

from dp4sql.model.extension import stored_inputs, unused
from dp4sql.model.links import UNBOUNDED
from dp4sql.model.ownership import Ownership, timed_tables, with_ancestors
from dp4sql.model.periods import Days, Every
from dp4sql.model.policy import Label, LabelKind, Model, Policy
from dp4sql.model.schema import ForeignKey, KeyPart, Kind, Origin, Schema, Step, Table
from dp4sql.sql.keys import key_part


class Span(Enum):
    """How much of an entity a query reads."""

    ONE_PERIOD = auto()
    """All of which is deleted. It is as if the database held no other period."""
    EACH_PERIOD = auto()
    """Rows that belong to one pair of an owner and a period each."""
    WHOLE = auto()


def span_of(model: Model, name: str, scanned: Collection[str], days: Days) -> Span:
    """`days` are those that the scans of these tables can read."""
    policy = model.extended.policies[name]
    ownership = Ownership(model.extended.tables, replace(policy, period=None))
    assert policy.period
    timed = timed_tables(ownership.schema, policy)
    read = [t for t in scanned if ownership.effect(t).kind is not LabelKind.PUBLIC]
    if not timed.issuperset(read) or moves_periods(ownership.schema, policy, scanned):
        return Span.WHOLE
    if policy.entity in timed:
        return Span.ONE_PERIOD
    if not all(
        _owner_key(ownership, table)
        if table in policy.period.columns
        else _follows_its_time(ownership, table, timed)
        for table in timed & with_ancestors(ownership.schema, read)
    ):
        return Span.WHOLE
    is_deleted = ownership.emptied.issuperset(ownership.tables)
    return Span.ONE_PERIOD if is_deleted and days.is_one(policy.period.every) else Span.EACH_PERIOD


def moves_periods(schema: Schema, policy: Policy, tables: Collection[str]) -> bool:
    """Whether a change to a row without a period can give these tables' rows a new owner.

    That may be an owner under any policy, since rows are clipped by whichever unit suits all.
    """
    ownership, timed = Ownership(schema, policy), timed_tables(schema, policy)
    deciding = (
        pair
        for name in with_ancestors(schema, tables)
        for key in schema[name].foreign_keys
        for column in key.columns
        for pair in [(name, column), *stored_inputs(schema[name], column)]
    )
    return any(name not in timed and c in ownership.effect(name).replaced for name, c in deciding)


def for_spans(model: Model, spans: Mapping[str, Span]) -> Model:
    """Extended, with what each policy acts as."""
    tables, pairs = dict(model.tables), dict[str, str]()
    for name in (name for name, span in spans.items() if span is Span.EACH_PERIOD):
        policy = model.extended.policies[name]
        assert policy.period
        ownership = Ownership(model.extended.tables, policy)
        pairs[name] = unused(
            f"{policy.entity} and {policy.period.every}", {*tables, *pairs.values()}
        )
        for table, time in policy.period.columns.items():
            if owner := _owner_key(ownership, table):
                key = (*owner, _period_key(model.tables, tables[table], time, policy.period.every))
                keys = {**tables[table].entity_keys, pairs[name]: key}
                tables[table] = replace(tables[table], entity_keys=keys)
    model = (replace(model, tables=tables) if pairs else model).extended
    policies = {
        name: replace(policy, acts_as=_acting(model.tables, policy, pairs.get(name)))
        for name, policy in model.policies.items()
        if spans.get(name, Span.WHOLE) is not Span.WHOLE
    }
    return replace(model, policies={**model.policies, **policies}) if policies else model


def _acting(schema: Schema, policy: Policy, pair: str | None) -> Policy:
    plain = replace(policy, period=None)
    if pair is None or pair not in schema:
        return plain if pair is None else policy
    whole = Ownership(schema, plain)
    holders = (name for name, table in schema.items() if pair in table.entity_keys)
    label = Label(LabelKind.DELETE if whole.emptied.issuperset(holders) else LabelKind.PUBLIC)
    most = {name: int(n) for name in whole.tables if (n := whole.most_rows(name)) < UNBOUNDED}
    return replace(plain, entity=pair, labels={**policy.labels, pair: label}, max_rows=most)


def _deciding_keys(ownership: Ownership, table: str) -> list[ForeignKey]:
    """Keys of which each alone leads to the owner of every owned row."""
    keys = ownership.keys_to_owner(table)
    return keys if len(keys) == 1 else ownership.sure_keys(table)


def _follows_its_time(ownership: Ownership, table: str, timed: Collection[str]) -> bool:
    """Whether one key gives a row both its period and its owner."""
    above = [key for key in ownership.keys_to_owner(table) if key.references in timed]
    return len(above) == 1 and above[0] in _deciding_keys(ownership, table)


def _owner_key(ownership: Ownership, name: str) -> tuple[KeyPart, ...] | None:
    """How a row of this table names its one owner, if it can."""
    schema, entity = ownership.schema, ownership.policy.entity
    table, keys = schema[name], _deciding_keys(ownership, name)
    if table.owner or not keys:
        return None
    key = min(keys, key=lambda key: key.references != entity)
    if key.references == entity:
        return table.entity_keys.get(entity) or tuple(
            key_part(c, schema, table) for c in key.columns
        )
    step, is_optional = (
        Step.along(schema, name, key),
        any(table.columns[c].nullable for c in key.columns),
    )
    return (parts := _owner_key(ownership, key.references)) and tuple(
        replace(
            part,
            nullable=part.nullable or is_optional,
            reads=tuple(Origin(o.table, o.column, (step, *o.path)) for o in part.reads),
        )
        for part in parts
    )


def _period_key(schema: Schema, table: Table, time: str, every: Every) -> KeyPart:
    quoted = '"{}"'.format(time.replace('"', '""'))
    if every is not Every.DAY:
        return key_part(f"DATE_TRUNC('{every}', {quoted})", schema, table)
    is_date = table.columns[time].kind is Kind.DATE
    return key_part(time if is_date else f"CAST({quoted} AS DATE)", schema, table)
