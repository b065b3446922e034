from dataclasses import replace

import pytest

from dp4sql.audit.legality import is_legal
from dp4sql.audit.neighbours import are_neighbours
from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model
from tests.audit.campus import CAMPUS, witness_id, witnesses

BASE = {
    "student": [(1, "CS"), (2, "Math")],
    "faculty": [(1, "a", 100, 40)],
    "scholarship": [],
    "section": [(1, 1, "AI")],
    "enrollment": [(1, 1, 1, 70, 3), (2, 1, 2, 80, 4)],
}
SHOP = parse_model("""
version: 1
tables:
  buyer: {primary_key: id, columns: {id: integer, age: integer}}
  basket:
    primary_key: [id, day]
    foreign_keys: [{columns: id, references: buyer}]
    columns: {id: integer, day: integer}
  item:
    foreign_keys: [{columns: [id, day], references: basket, max_frequency: 2}]
    columns: {id: integer, day: {type: integer, nullable: true}}
policies:
  p:
    entity: buyer
    epsilon: 1
    budget: 1
    labels: {buyer: {replace: [age]}, basket: delete, item: delete}
""")


@pytest.mark.parametrize("witness", witnesses(), ids=witness_id)
def test_every_witness_is_a_pair_of_neighbours(witness):
    policy = CAMPUS.policies[witness["policy"]]
    assert are_neighbours(CAMPUS, policy, witness["before"], witness["after"])


@pytest.mark.parametrize(
    "change",
    [
        pytest.param({"student": [(1, "CS"), (1, "CS"), (2, "CS")]}, id="repeated key"),
        pytest.param({"student": [(1, None), (2, "CS")]}, id="null"),
        pytest.param({"student": [(1, "CS")]}, id="dangling key"),
        pytest.param({"scholarship": [(n, 1, 1) for n in range(3)]}, id="frequency"),
    ],
)
def test_a_broken_declaration_is_illegal(change):
    assert is_legal(CAMPUS, BASE)
    assert not is_legal(CAMPUS, BASE | change)


def test_a_value_outside_its_domain_is_legal_unless_that_is_verified():
    tables = BASE | {"student": [(1, "Art"), (2, "CS")]}
    assert is_legal(CAMPUS, tables)
    assert not is_legal(CAMPUS, tables, verified=[("student", "major")])


def test_max_rows_holds_for_every_entity():
    policy = replace(CAMPUS.policies["faculty"], max_rows={"enrollment": 1})
    model = Model(CAMPUS.tables, {"faculty": policy})
    assert not is_legal(model, BASE)
    assert is_legal(model, BASE | {"enrollment": BASE["enrollment"][:1]})


@pytest.mark.parametrize(
    ("enrollment", "expected"),
    [
        pytest.param([(1, 1, 2, None, 3), (2, 1, 2, 80, 4)], True, id="re-pointed"),
        pytest.param([(1, 1, 2, 70, 5), (2, 1, 2, 80, 4)], False, id="public column"),
        pytest.param([(1, 1, 2, 70, 3), (2, 1, 2, 81, 4)], False, id="another's row"),
        pytest.param([(2, 1, 2, 80, 4)], False, id="deleted"),
        pytest.param([(1, 1, 2, 70, 3), (2, 1, 2, 80, 4), (3, 1, 2, 80, 4)], False, id="added"),
    ],
)
def test_only_replaced_columns_of_owned_rows_change(enrollment, expected):
    after = BASE | {"student": [(2, "Math")], "enrollment": enrollment}
    assert are_neighbours(CAMPUS, CAMPUS.policies["flexible"], BASE, after) is expected


def test_two_entities_are_one_too_many():
    after = BASE | {"student": [], "enrollment": []}
    assert not are_neighbours(CAMPUS, CAMPUS.policies["unbounded"], BASE, after)


def test_rows_labelled_delete_may_stay_under_a_replaced_entity():
    before = {"buyer": [(1, 30)], "basket": [(1, 1), (1, 2)], "item": [(1, 1), (1, 1), (1, 2)]}
    after = {"buyer": [(1, 31)], "basket": [(1, 1)], "item": [(1, 1)]}
    assert are_neighbours(SHOP, SHOP.policies["p"], before, after)
    assert not are_neighbours(SHOP, SHOP.policies["p"], after, before)


def test_a_key_with_a_null_part_is_unenforced_and_owns_nothing():
    before = {"buyer": [(1, 30)], "basket": [], "item": [(1, None)] * 3 + [(9, None)]}
    assert is_legal(SHOP, before)
    assert not are_neighbours(SHOP, SHOP.policies["p"], before, before | {"item": [(9, None)]})
