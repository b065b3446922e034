"""Where one policy's keys, periods or caps meet the changes that another policy allows."""

import pytest

from dp4sql.config.loader import parse_model
from dp4sql.model.periods import ALL_DAYS
from dp4sql.plan.planner import plan_query
from tests.audit.test_single_owner import is_broken

ACCOUNTS = """
version: 2
tables:
  home: {primary_key: id, columns: {id: integer}}
  account:
    primary_key: id
    foreign_keys: [{columns: home, references: home}]
    columns: {id: integer, home: integer, street: integer}
  click:
    foreign_keys: [{columns: account, references: account, max_frequency: 10}]
    columns: {account: integer, day: date}
  purchase:
    foreign_keys: [{columns: account, references: account}]
    columns: {account: integer}
policies:
  groups: {epsilon: 1, budget: 9, GROUPS}
  accounts:
    entity: account
    epsilon: 1
    budget: 9
    period: {every: day, columns: {click: day}}
    labels: {account: {replace: [MOVED]}, click: delete, purchase: public}
"""
HOMES = "entity: home, labels: {home: delete, account: delete, click: delete, purchase: delete}"
STREETS = "entity: {click: [account.street]}, labels: {click: delete, home: public}"
FIRST_DAY = "WHERE day = DATE '2024-01-01'"


@pytest.mark.parametrize(
    ("groups", "moved", "sql"),
    [
        (HOMES, "home", "SELECT COUNT(*) FROM purchase"),
        (STREETS, "street", f"SELECT COUNT(*) FROM click {FIRST_DAY}"),
    ],
)
def test_a_row_without_a_period_can_move_others_to_another_unit(groups, moved, sql):
    model = parse_model(ACCOUNTS.replace("GROUPS", groups).replace("MOVED", moved))
    plan = plan_query(model, sql)

    assert plan.measurements[0].sensitivity["accounts"] >= 2
    assert plan.days["accounts"] == ALL_DAYS
    assert not is_broken(model, sql, effort=60)


def test_a_cap_counts_the_rows_that_another_policy_only_repoints():
    model = parse_model("""
version: 2
tables:
  customer: {primary_key: id, columns: {id: integer}}
  orders:
    foreign_keys: [{columns: c, references: customer, max_frequency: 2}]
    columns: {x: integer, c: integer}
  review:
    foreign_keys: [{columns: c, references: customer, max_frequency: 1}]
    columns: {x: integer, c: integer}
policies:
  strict: &p
    {entity: customer, epsilon: 1, min_epsilon: 1, budget: 99,
     labels: {customer: delete, orders: delete, review: delete}}
  loose:
    {<<: *p, epsilon: 10, min_epsilon: 10,
     labels: {customer: delete, orders: {replace: [c]}, review: delete}}
""")
    sql = "SELECT COUNT(*) FROM (SELECT x FROM orders UNION ALL SELECT x FROM review) t"

    assert plan_query(model, sql).measurements[0].sensitivity["strict"] == 3


def test_a_row_in_anothers_period_may_stay():
    model = parse_model("""
version: 2
tables:
  person: {primary_key: id, columns: {id: integer}}
  post:
    primary_key: id
    foreign_keys: [{columns: author, references: person, max_frequency: 1}]
    columns: {id: integer, author: integer, day: date}
  vote:
    foreign_keys:
      - {columns: post, references: post, max_frequency: 1}
      - {columns: voter, references: person, max_frequency: 2}
    columns: {post: integer, voter: integer}
policies:
  p: {entity: person, epsilon: 1, budget: 9, clip: false,
      period: {every: day, columns: {post: day}},
      labels: {person: delete, post: delete, vote: delete}}
""")
    votes = f"SELECT voter, COUNT(*) n FROM vote JOIN post ON id = post {FIRST_DAY} GROUP BY 1"
    plan = plan_query(model, f"SELECT n, COUNT(*) FROM ({votes}) t GROUP BY n")

    assert plan.measurements[0].sensitivity["p"] >= 4
