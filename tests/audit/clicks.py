"""People with an address, their clicks, and what lies below those."""

import json

from dp4sql.config.loader import parse_model

DELETED = dict.fromkeys(("address", "person", "click", "detail", "sale"), "delete")
KEYED = {"click": ["person"], "sale": ["buyer"]}
DAILY = {"every": "day", "columns": {"click": "seen"}}


def text(entity="person", labels=DELETED, most=None, others=(), version=2, **settings):
    def key(columns, parent, **more):
        return {"columns": columns, "references": parent, **more}

    bound = {"max_frequency": most} if most else {}
    small = {"type": "integer", "range": [0, 9]}
    tables = {
        "site": {"primary_key": "id", "columns": {"id": small, "host": small}},
        "address": {"primary_key": "id", "columns": {"id": "integer", "zone": small}},
        "person": {
            "primary_key": "id",
            "foreign_keys": [key("address", "address", owns=True)],
            "columns": {"id": "integer", "address": {"type": "integer", "nullable": True}},
        },
        "click": {
            "primary_key": "id",
            "foreign_keys": [key("site", "site"), key("person", "person", **bound)],
            "columns": {
                "id": "integer",
                "person": "integer",
                "site": small,
                "seen": {"type": "timestamp", "range": ["2025-01-01", "2025-01-03 23:59:59"]},
                "x": small,
            },
        },
        "detail": {
            "foreign_keys": [key("click", "click", max_frequency=2)],
            "columns": {"click": "integer"},
        },
        "sale": {"columns": {"buyer": "integer", "x": small}},
    }
    if entity != "person":
        del tables["click"]["foreign_keys"][1], tables["person"], tables["address"]
        tables["click"]["columns"]["person"] = {"type": "integer", **bound}
    else:
        del tables["sale"]

    def policy(entity, labels, **settings):
        own = {name: label for name, label in labels.items() if name in tables}
        common = {"epsilon": 1, "budget": 1e60, "delta": 1e-6, "delta_budget": 1e-3}
        return {"entity": entity, "labels": {"site": "public", **own}, **common, **settings}

    policies = [policy(entity, labels, **settings), *(policy(*other) for other in others)]
    named = {f"p{number}": each for number, each in enumerate(policies)}
    return json.dumps({"version": version, "tables": tables, "policies": named})


def model(*args, **settings):
    return parse_model(text(*args, **settings))
