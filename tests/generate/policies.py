"""Random policies that are valid for a schema, and whole models."""

import json
from random import Random

from dp4sql.config.loader import parse_model
from dp4sql.model.policy import Model
from tests.generate.schemas import Declarations, declare_single_owners, loosen, random_tables

_LOOSE_SHARE = 0.5


def random_model(random: Random, plain: bool = False) -> tuple[str, Model]:
    """The text of a `dp4sql.yaml`, and what it loads as. A `plain` one is as in the paper."""
    tables = random_tables(random)
    policies = {
        f"p{n}": _random_policy(random, tables) for n in range(random.choice((1, 1, 1, 2, 3)))
    }
    if not plain and random.random() < _LOOSE_SHARE:
        loosen(random, tables, [name for name in tables if _is_repointed(name, tables, policies)])
    if not plain:
        add_settings(random, policies)
        declare_single_owners(tables)
    return as_model(1 if plain else random.choice((1, 2, 2)), tables, policies)


def as_model(version: int, tables: Declarations, policies: Declarations) -> tuple[str, Model]:
    lines = [f"version: {version}"]
    for section, entries in {"tables": tables, "policies": policies}.items():
        lines += [f"{section}:", *(f"  {name}: {json.dumps(e)}" for name, e in entries.items())]
    text = "\n".join(lines).replace('"', "'") + "\n"
    return text, parse_model(text)


def _is_repointed(name: str, tables: Declarations, policies: Declarations) -> bool:
    linked = {column for key in tables[name].get("foreign_keys", ()) for column in key["columns"]}
    labels = (policy["labels"][name] for policy in policies.values())
    replaced = (label["replace"] for label in labels if isinstance(label, dict))
    return any(columns == "all" or not linked.isdisjoint(columns) for columns in replaced)


def add_settings(random: Random, policies: Declarations) -> None:
    """Policies mostly agree, since δ and Gaussian noise each need all that a query can move."""
    settings = [
        (0.55, {"delta": 1e-6, "delta_budget": 1e-4}),
        (
            0.35,
            {"budget": random.choice(({"rho": 50}, {"rho": 50}, {"epsilon": 9, "delta": 1e-3}))},
        ),
        (0.15, {"clip": True}),
    ]
    for share, setting in settings:
        if random.random() < share:
            for policy in policies.values():
                policy |= setting if random.random() < 0.9 else {}


def _random_policy(random: Random, tables: Declarations) -> Declarations:
    entity = random.choice([*list(tables)[:2] * 3, *tables])
    owned = [entity]
    for name, table in tables.items():
        if any(key["references"] in owned for key in table.get("foreign_keys", ())):
            owned.append(name)
    weights = random.choice(((1, 0, 0), (0, 1, 0), (4, 4, 1), (4, 4, 1), (2, 4, 3)))
    labels: Declarations = {}
    while all(label == "public" for label in labels.values()):
        labels = random_labels(random, tables, owned, weights)
    policy = {
        "entity": entity,
        "epsilon": random.choice((1, 0.5)),
        "budget": 100,
        "labels": dict.fromkeys(tables, "public") | labels,
    }
    if bounded := [name for name in owned[1:] if random.random() < 0.15]:
        policy["max_rows"] = {name: random.randint(1, 4) for name in bounded}
    return policy


def random_labels(
    random: Random, tables: Declarations, owned: list[str], weights: tuple[int, int, int]
) -> Declarations:
    labels: Declarations = {}
    for name in owned:
        table = tables[name]
        free = _replaceable(name, tables)
        dangling = {
            column
            for key in table.get("foreign_keys", ())
            if labels.get(key["references"]) == "delete" and "owns" not in key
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
