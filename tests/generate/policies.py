"""Random policies that are valid for a schema, and whole models."""

import json
from random import Random

from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model
from tests.generate.schemas import Declarations, random_tables


def random_model(random: Random) -> tuple[str, Model]:
    """The text of a `dp4sql.yaml`, and what it loads as."""
    tables = random_tables(random)
    policies = {
        f"p{n}": _random_policy(random, tables) for n in range(random.choice((1, 1, 1, 2, 3)))
    }
    lines = ["version: 1"]
    for section, entries in {"tables": tables, "policies": policies}.items():
        lines += [f"{section}:", *(f"  {name}: {json.dumps(e)}" for name, e in entries.items())]
    text = "\n".join(lines).replace('"', "'") + "\n"
    return text, parse_model(text)


def _random_policy(random: Random, tables: Declarations) -> Declarations:
    entity = random.choice([*list(tables)[:2] * 3, *tables])
    owned = [entity]
    for name, table in tables.items():
        if any(key["references"] in owned for key in table.get("foreign_keys", ())):
            owned.append(name)
    weights = random.choice(((1, 0, 0), (0, 1, 0), (4, 4, 1), (4, 4, 1), (2, 4, 3)))
    labels: Declarations = {}
    while all(label == "public" for label in labels.values()):
        labels = _random_labels(random, tables, owned, weights)
    policy = {
        "entity": entity,
        "epsilon": random.choice((1, 0.5)),
        "budget": 100,
        "labels": dict.fromkeys(tables, "public") | labels,
    }
    if bounded := [name for name in owned[1:] if random.random() < 0.15]:
        policy["max_rows"] = {name: random.randint(1, 4) for name in bounded}
    return policy


def _random_labels(
    random: Random, tables: Declarations, owned: list[str], weights: tuple[int, int, int]
) -> Declarations:
    labels: Declarations = {}
    for name in owned:
        table = tables[name]
        free = _replaceable(name, tables)
        dangling = {
            column
            for key in table.get("foreign_keys", ())
            if labels.get(key["references"]) == "delete"
            for column in key["columns"]
        }
        (kind,) = random.choices(("delete", "replace", "public"), weights)
        if kind == "delete" or not dangling <= set(free):
            labels[name] = "delete"
        elif kind == "public" and not dangling:
            labels[name] = "public"
        elif random.random() < 0.25 and dangling.isdisjoint(table.get("primary_key", ())):
            labels[name] = {"replace": "all"}
        else:
            chosen = [column for column in free if column in dangling or random.random() < 0.55]
            labels[name] = {"replace": chosen or [random.choice(free)]}
    return labels


def _replaceable(name: str, tables: Declarations) -> list[str]:
    key = tables[name].get("primary_key", ())
    is_referenced = any(
        foreign["references"] == name
        for table in tables.values()
        for foreign in table.get("foreign_keys", ())
    )
    fixed = key if is_referenced or len(key) == 1 else ()
    return [column for column in tables[name]["columns"] if column not in fixed]
