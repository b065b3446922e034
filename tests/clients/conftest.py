"""One server for all clients. It has a process to itself, since some of them hold the GIL."""

import json

import pytest

from tests.engines.support import policy, store
from tests.server.support import Site, process

DATA = """
CREATE TABLE customer AS SELECT range AS id, ['north', 'south'][1 + range % 2] AS region
    FROM range(20);
CREATE TABLE sale AS SELECT range AS id, range // 3 AS customer,
    DATE '2024-01-15' + 30 * (range % 3)::INTEGER AS day, ['shop', 'web'][1 + range % 2] AS channel,
    2.50 AS price FROM range(60)
"""
TABLES = {
    "customer": {
        "primary_key": "id",
        "columns": {"id": "integer", "region": {"type": "text", "values": ["north", "south"]}},
    },
    "sale": {
        "primary_key": "id",
        "foreign_keys": [{"columns": "customer", "references": "customer", "max_frequency": 3}],
        "columns": {
            **dict.fromkeys(("id", "customer"), "integer"),
            "day": {"type": "date", "range": ["2024-01-01", "2024-03-31"]},
            "channel": {"type": "text", "values": ["shop", "web"]},
            "price": {"type": "decimal", "scale": 2, "range": [0, 10]},
        },
    },
}


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Its ε is so large that the noise is 0."""
    folder = tmp_path_factory.mktemp("clients")
    people = policy("customer", {"customer": "delete", "sale": "delete"}, epsilon=1e40)
    document = {"version": 2, "database": str(store(folder, DATA, "parquet")), "tables": TABLES}
    path = folder / "dp4sql.yaml"
    path.write_text(json.dumps({**document, "policies": {"people": people}}), encoding="utf-8")
    with process(served := Site(path)):
        yield served


@pytest.fixture
def charged(site):
    """Gives the text of the queries that this test has paid for."""
    before = {entry.id for entry in site.history()}
    return lambda: [
        entry.sql
        for entry in site.history()
        if entry.id not in before and any(cost.amount for cost in entry.cost.values())
    ]
