"""Clients, their accounts and the payments from those, with few declared bounds."""

from dataclasses import replace

from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model
from dp4sql.model.versions import DEFAULTS

_TEXT = """
version: 1
tables:
  client:
    primary_key: id
    columns: {id: integer, age: {type: integer, range: [0, 9]}, vip: boolean}
  account:
    primary_key: id
    foreign_keys: [{columns: client, references: client, max_frequency: 2}]
    columns: {id: integer, client: integer, kind: {type: integer, range: [1, 4]}}
  payment:
    foreign_keys: [{columns: account, references: account}]
    columns:
      account: integer
      amount: integer
      payee: text
      day: {type: integer, range: [1, 7]}
policies:
  p:
    entity: client
    epsilon: 1
    budget: {rho: 10}
    delta: 1e-6
    delta_budget: 1e-4
    labels: %s
"""


def _labelled(labels: str) -> Model:
    return parse_model(_TEXT % labels)


def adaptive(model: Model) -> Model:
    """As version 2 of the file."""
    policies = {name: replace(policy, clip=None) for name, policy in model.policies.items()}
    return Model(model.tables, policies, DEFAULTS[2])


DELETED = _labelled("{client: delete, account: delete, payment: delete}")
REPLACED = _labelled(
    "{client: {replace: all}, account: {replace: [kind]}, payment: {replace: [amount, payee, day]}}"
)
REPOINTED = _labelled("{client: delete, account: {replace: [client]}, payment: {replace: [payee]}}")
