from dataclasses import replace

import pytest

from dp4sql.config.loader import parse_model
from dp4sql.model.links import UNBOUNDED, Link
from dp4sql.model.ownership import Ownership, owned_tables
from dp4sql.model.policy import LabelKind
from tests.model.support import case

MESSAGES = """
tables:
  reply:
    foreign_keys:
      - {columns: message, references: message, max_frequency: 4}
      - {columns: author, references: person, max_frequency: 10}
    columns: {message: integer, author: integer}
  message:
    primary_key: id
    foreign_keys:
      - {columns: sender, references: person, max_frequency: 2}
      - {columns: receiver, references: person, max_frequency: 3}
    columns: {id: integer, sender: integer, receiver: integer}
  person: {primary_key: id, columns: {id: integer}}
policies:
  p: {entity: person, epsilon: 1, budget: 1,
      labels: {person: delete, message: delete, reply: delete}}
"""
TENANTS = """
tables:
  tenant: {primary_key: t, columns: {t: integer}}
  project:
    primary_key: [t, p]
    foreign_keys: [{columns: t, references: tenant, max_frequency: 3}]
    columns: {t: integer, p: integer}
  task:
    foreign_keys:
      - {columns: t, references: tenant, max_frequency: 20}
      - {columns: [t, p], references: project, max_frequency: 5}
    columns: {t: integer, p: {type: integer, nullable: true}}
policies:
  p: {entity: tenant, epsilon: 1, budget: 1,
      labels: {tenant: delete, project: delete, task: delete}}
"""


def ownership(model, policy="p", measure=None, **changes):
    return Ownership(model.tables, replace(model.policies[policy], **changes), measure)


def test_owned_tables_come_parents_first():
    assert owned_tables(parse_model(MESSAGES).tables, "person") == ["person", "message", "reply"]
    assert owned_tables(case("tpch").tables, "supplier") == ["supplier", "partsupp", "lineitem"]


@pytest.mark.parametrize(
    ("name", "policy", "expected"),
    [
        ("university", "flexible", {"student": 1, "scholarship": 2, "enrollment": 6, "section": 0}),
        ("campus", "faculty", {"section": 2, "enrollment": 8, "student": 0}),
        ("tpch", "customer_unbounded", {"orders": 41, "lineitem": 287, "partsupp": 0}),
        ("tpch", "supplier_unbounded", {"partsupp": 80, "lineitem": 694, "orders": 0}),
    ],
)
def test_maximum_ownership(name, policy, expected):
    owned = ownership(case(name), policy)
    assert {table: owned.most_rows(table) for table in expected} == expected


def test_separate_paths_add_up():
    owned = ownership(parse_model(MESSAGES))
    assert (owned.most_rows("message"), owned.most_rows("reply")) == (2 + 3, 5 * 4 + 10)


def test_paths_to_the_same_entity_row_count_once():
    # A task without a project is still the tenant's, so 3 * 5 would be too few.
    assert ownership(parse_model(TENANTS)).most_rows("task") == 20


@pytest.mark.parametrize(("declared", "replies"), [(3, 3 * 4 + 10), (99, 5 * 4 + 10)])
def test_max_rows_only_tightens_and_carries_down(declared, replies):
    owned = ownership(parse_model(MESSAGES), max_rows={"message": declared})
    assert owned.most_rows("reply") == replies


def test_a_missing_frequency_is_named_or_measured():
    model = parse_model(MESSAGES.replace(", max_frequency: 3", ""))
    assert ownership(model).most_rows("reply") == UNBOUNDED
    assert ownership(model).missing_bound("reply") == ("message", Link(("receiver",), "person"))
    assert ownership(model, measure=lambda table, columns: 7).most_rows("message") == 2 + 7


@pytest.mark.parametrize(
    ("policy", "emptied"),
    [
        ("customer_unbounded", {"customer", "orders", "lineitem"}),
        ("customer_flexible", {"customer"}),
        ("supplier_flexible", set()),
    ],
)
def test_owned_rows_must_go_only_below_deleted_parents(policy, emptied):
    assert ownership(case("tpch"), policy).emptied == emptied


def test_a_label_has_no_effect_on_an_unowned_table():
    model = case("campus")
    labels = {
        **model.policies["flexible"].labels,
        "faculty": model.policies["salary"].labels["faculty"],
    }
    assert ownership(model, "flexible", labels=labels).effect("faculty").kind is LabelKind.PUBLIC
