"""Customers and their purchases in public stores. Every store has the same sales."""

from pathlib import Path

from tests.engines.support import configure, policy, store

TABLES = {
    "store": {"primary_key": "id", "columns": {"id": "integer", "name": "text"}},
    "customer": {
        "primary_key": "id",
        "columns": {"id": "integer", "age": {"type": "integer", "range": [0, 100]}},
    },
    "purchase": {
        "primary_key": "id",
        "foreign_keys": [
            {"columns": "customer", "references": "customer", "max_frequency": 2},
            {"columns": "store", "references": "store"},
        ],
        "columns": {
            **dict.fromkeys(["id", "customer", "store"], "integer"),
            "price": {"type": "decimal", "scale": 2, "range": [0, 10]},
            "weight": {"type": "float", "range": [-1, 3]},
        },
    },
}
SALES, PRICE, WEIGHT = 20, 4.25, 0.7
"""Each store's number of purchases, and each purchase's price and weight."""


def presence(**settings: object) -> dict:
    labels = {"customer": "delete", "purchase": "delete", "store": "public"}
    return policy("customer", labels, **settings)


def prices(**settings: object) -> dict:
    labels = {"customer": "public", "purchase": {"replace": ["price"]}, "store": "public"}
    return policy("customer", labels, **settings)


def script(stores: int) -> str:
    sales = stores * SALES
    return f"""
        CREATE TABLE store AS SELECT range AS id, 'store ' || range AS name FROM range({stores});
        CREATE TABLE customer AS SELECT range AS id, range % 100 AS age FROM range({sales // 2});
        CREATE TABLE purchase AS SELECT range AS id, range // 2 AS customer,
            range % {stores} AS store, {PRICE} AS price, {WEIGHT}::DOUBLE AS weight
        FROM range({sales})"""


def make(folder: Path, stores: int = 3, **policies: dict) -> Path:
    data = store(folder, script(stores), "parquet")
    return configure(folder, data, TABLES, policies or {"presence": presence()})
