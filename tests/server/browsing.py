"""A schema with awkward names and keys, as a model and as real PostgreSQL tables."""

import json

from dp4sql.config.loader import parse_model
from dp4sql.server.catalog.caller import Caller
from tests.engines.support import policy

TABLES = {
    "person": {
        "primary_key": "id",
        "columns": {
            "id": "integer",
            "city": {"type": "text", "values": ["Oslo", "St John's"], "nullable": True},
            "born": {"type": "date", "range": ["1900-01-01", "2020-12-31"]},
        },
    },
    "order": {
        "primary_key": ["shop", "No"],
        "foreign_keys": [{"columns": "person", "references": "person", "max_frequency": 3}],
        "columns": {
            "No": "integer",
            "shop": "text",
            "person": "integer",
            "total": {"type": "decimal", "scale": 2, "range": [0, 99.5]},
            "paid": "boolean",
        },
    },
    "Line's Ítem": {
        "foreign_keys": [{"columns": ["shop", "no"], "references": "order", "max_frequency": 5}],
        "columns": {"shop": "text", "no": "integer", "kg": "float", "at": "timestamp"},
    },
    "pg_rates": {"columns": {"version": "integer"}},
    "unlabelled": {"columns": {"secret": "text"}},
}
LABELS = {
    "person": {"replace": ["born"]},
    "order": "delete",
    "Line's Ítem": "delete",
    "pg_rates": "public",
}
POLICIES = {"people": policy("person", LABELS, budget=10)}
DDL = """
CREATE TABLE person (id bigint PRIMARY KEY, city text, born date NOT NULL);
CREATE TABLE "order" ("No" bigint, shop text, person bigint NOT NULL REFERENCES person,
    total numeric(24, 2) NOT NULL, paid boolean NOT NULL, PRIMARY KEY (shop, "No"));
CREATE TABLE "Line's Ítem" (shop text NOT NULL, no bigint NOT NULL, kg float8 NOT NULL,
    at timestamp NOT NULL, FOREIGN KEY (shop, no) REFERENCES "order");
CREATE TABLE pg_rates (version bigint NOT NULL);
CREATE TABLE unlabelled (secret text NOT NULL);
"""


def model(tables=TABLES, policies=POLICIES):
    return parse_model(json.dumps({"database": "data", "tables": tables, "policies": policies}))


def caller(user="alice", budget=(), history=()):
    settings = {"server_version": "15.0 (DP4SQL)", "TimeZone": "UTC"}
    return Caller(user, settings, lambda: budget, lambda: history)


def twin(postgres):
    """The URL of a real database with the same tables."""
    url = postgres.new_database()
    postgres.execute(url, DDL)
    return url
