"""The random schemas and policies have every feature that the calculus must get right."""

from collections.abc import Iterator
from random import Random

from dp4sql.audit.legality import is_legal, may_disagree
from dp4sql.model.policy import LabelKind, Model, Policy
from dp4sql.model.schema import Kind, Schema, Table
from tests.generate.databases import random_database
from tests.generate.policies import random_model

MODELS = [random_model(Random(seed))[1] for seed in range(150)]


def ancestors(schema: Schema, name: str) -> set[str]:
    return {name}.union(*(ancestors(schema, key.references) for key in schema[name].foreign_keys))


def table_features(schema: Schema, table: Table) -> dict[str, bool]:
    keys, columns = table.foreign_keys, table.columns.values()
    pairs = [(a, b) for a in keys for b in keys if a is not b]
    return {
        "chain": any(schema[key.references].foreign_keys for key in keys),
        "diamond": any(
            (ancestors(schema, a.references) & ancestors(schema, b.references))
            - {a.references, b.references}
            for a, b in pairs
        ),
        "two keys to one table": any(a.references == b.references for a, b in pairs),
        "direct and implied key": any(set(a.columns) < set(b.columns) for a, b in pairs),
        "single owner": bool(table.single_owner),
        "composite primary key": len(table.primary_key) > 1,
        "no primary key": not table.primary_key,
        "composite foreign key": any(len(key.columns) > 1 for key in keys),
        "nullable foreign key": any(table.columns[c].nullable for k in keys for c in k.columns),
        "undeclared frequency": any(key.max_frequency is None for key in keys),
        "column frequency": any(column.max_frequency for column in columns),
        "values": any(column.values for column in columns),
        "negative range": any(
            c.kind is Kind.INTEGER and c.range and c.range[1] < 0 for c in columns
        ),
        **{kind.value: any(column.kind is kind for column in columns) for kind in Kind},
    }


def policy_features(model: Model, policy: Policy) -> dict[str, bool]:
    labels = policy.labels
    return {
        **{f"{kind} entity": labels[policy.entity].kind is kind for kind in LabelKind},
        **{
            f"{child} under {parent}": any(
                (labels[name].kind, labels[key.references].kind) == (child, parent)
                for name, table in model.tables.items()
                for key in table.foreign_keys
            )
            for child in LabelKind
            for parent in LabelKind
            if (child, parent) != (LabelKind.PUBLIC, LabelKind.DELETE)
        },
        "replaced primary key": any(
            label.replaced & set(model.tables[name].primary_key) for name, label in labels.items()
        ),
        **{
            f"single owner, {kind}, {'cut' if is_cut else 'verified'}": any(
                policy.entity in table.single_owner
                and labels[name].kind is kind
                and may_disagree(model, name, policy.entity) is is_cut
                for name, table in model.tables.items()
            )
            for kind, is_cut in [(LabelKind.DELETE, True), *((k, False) for k in LabelKind)]
        },
        "max_rows": bool(policy.max_rows),
        "several entities": any(p.entity != policy.entity for p in model.policies.values()),
    }


def features() -> Iterator[dict[str, bool]]:
    for model in MODELS:
        yield from (table_features(model.tables, table) for table in model.tables.values())
        yield from (policy_features(model, policy) for policy in model.policies.values())


def test_every_feature_occurs():
    found = [(name, occurs) for of_one in features() for name, occurs in of_one.items()]
    assert {name for name, occurs in found if occurs} == {name for name, _ in found}


def test_a_seed_gives_one_model():
    assert random_model(Random(7))[0] == random_model(Random(7))[0]


def test_random_databases_are_legal_and_have_nulls_and_empty_tables():
    databases = [random_database(Random(0), model, strays=True) for model in MODELS]
    assert all(is_legal(model, tables) for model, tables in zip(MODELS, databases, strict=True))
    tables = [rows for database in databases for rows in database.values()]
    assert [] in tables
    assert any(None in row for rows in tables for row in rows)
