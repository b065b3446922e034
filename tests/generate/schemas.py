"""Random schemas, in the form that `dp4sql.yaml` gives them, with bounds small enough to reach."""

from collections import Counter
from collections.abc import Collection
from random import Random
from typing import Any

Declarations = dict[str, Any]

_INTEGER_RANGES = ([1, 3], [0, 4], [-2, 2], [-5, -2], [2, 9], [-3, 10], [10, 40], [0, 1])
_SHAPES = {
    "chain": [[], [0], [1]],
    "star": [[], [0], [0]],
    "diamond": [[], [0], [0], [1, 2]],
    "two keys to one entity": [[], [0, 0], [1]],
    "link table": [[], [], [0, 1], [2]],
    "shortcut": [[], [0], [1, 0]],
    "lookup": [[], [0], [1, 0], [1]],
    "two entities": [[], [], [0], [1], [2, 3]],
}


def random_tables(random: Random) -> Declarations:
    """Tables `t0`, `t1`, … with parents first."""
    shape = random.choice([*_SHAPES.values(), _random_shape(random), _random_shape(random)])
    referenced = {parent for parents in shape for parent in parents}
    tables: Declarations = {}
    for number, parents in enumerate(shape):
        table: Declarations = {"columns": {}, "foreign_keys": []}
        for parent in parents:
            _add_foreign_key(random, table, f"t{parent}", tables)
        _add_primary_key(random, table, f"k{number}", number in referenced)
        _add_implied_keys(random, table, tables)
        _add_attributes(random, table, number)
        tables[f"t{number}"] = {key: value for key, value in table.items() if value}
    return tables


def loosen(random: Random, tables: Declarations, repointed: Collection[str]) -> None:
    """Leaves out many frequencies, domains and owners, as a curator does who relies on clipping.

    Tables with `repointed` keys mostly keep their frequencies, without which little is accepted.
    """
    share = random.choice((0.5, 1))
    for name, table in tables.items():
        for key in table.get("foreign_keys", ()):
            if random.random() < (0.2 if name in repointed else share):
                key.pop("max_frequency", None)
            if random.random() < 0.25:
                for optional in set(key["columns"]).difference(table.get("primary_key", ())):
                    table["columns"][optional]["nullable"] = True
        for column in table["columns"].values():
            if random.random() < 0.3:
                column.pop("range", None)
                column.pop("values", None)


def declare_single_owners(tables: Declarations) -> None:
    """Says of many tables that their paths to an ancestor agree. The tables decide of which."""
    random, paths = Random(repr(tables)), dict[str, Counter[str]]()
    for name, table in tables.items():
        keys = (key for key in table.get("foreign_keys", ()) if "owns" not in key)
        parents = (paths[key["references"]] for key in keys)
        paths[name] = sum(parents, Counter([name]))
        if owners := [end for end, n in paths[name].items() if n > 1 and random.random() < 0.5]:
            table["single_owner"] = owners


def _random_shape(random: Random) -> list[list[int]]:
    return [
        [random.randrange(number) for _ in range(random.choice((0, 1, 1, 1, 2)) if number else 0)]
        for number in range(random.randint(1, 5))
    ]


def _frequency(random: Random) -> Declarations:
    return {} if random.random() < 0.06 else {"max_frequency": random.choice((1, 2, 2, 2, 3, 3))}


def _add_foreign_key(
    random: Random, table: Declarations, parent: str, tables: Declarations
) -> None:
    """A column keeps its parent's name where it can, which gives USING something to join on."""
    names, nullable = [], random.random() < 0.25
    for referenced in tables[parent]["primary_key"]:
        is_shared = len(tables[parent]["primary_key"]) > 1 and random.random() < 0.6
        name = referenced
        while name in table["columns"] and not is_shared:
            name += "b"
        if name in names:
            name += "c"
        names.append(name)
        if name not in table["columns"]:
            declared = tables[parent]["columns"][referenced]
            column = {key: declared[key] for key in ("type", "range") if key in declared}
            if random.random() < 0.3:
                column.pop("range", None)
            table["columns"][name] = column | {"nullable": nullable and random.random() < 0.8}
    if len(names) > 1 and random.random() < 0.3:
        table["columns"][random.choice(names)]["max_frequency"] = random.randint(2, 4)
    if not any(key["columns"] == names for key in table["foreign_keys"]):
        table["foreign_keys"].append({"columns": names, "references": parent} | _frequency(random))


def _add_primary_key(random: Random, table: Declarations, own: str, is_referenced: bool) -> None:
    inherited = list(dict.fromkeys(c for key in table["foreign_keys"] for c in key["columns"]))
    chance = random.random()
    if chance < 0.15 and not is_referenced:
        return
    if 0.15 <= chance < 0.35 and 0 < len(inherited) <= 3:
        key = inherited
    elif 0.35 <= chance < 0.5 and 0 < len(inherited) <= 3:
        key = [*table["foreign_keys"][0]["columns"], own]
    else:
        key = [own]
    if own in key:
        table["columns"][own] = random.choice(
            [{"type": "integer"}] * 3
            + [{"type": "integer", "range": [1, 8]}] * 4
            + [{"type": "text"}]
        ).copy()
    for name in key:
        table["columns"][name].pop("nullable", None)
    table["primary_key"] = key


def _add_implied_keys(random: Random, table: Declarations, tables: Declarations) -> None:
    """Sometimes declares a key to a grandparent that a composite key implies already."""
    for key in list(table["foreign_keys"]):
        parent = tables[key["references"]]
        copies = dict(zip(parent["primary_key"], key["columns"], strict=True))
        for onward in parent.get("foreign_keys", ()):
            if copies.keys() >= set(onward["columns"]) and random.random() < 0.3:
                columns = [copies[name] for name in onward["columns"]]
                if not any(other["columns"] == columns for other in table["foreign_keys"]):
                    table["foreign_keys"].append(
                        {"columns": columns, "references": onward["references"]}
                        | {"max_frequency": random.randint(2, 5)}
                    )


def _add_attributes(random: Random, table: Declarations, number: int) -> None:
    kinds = ["integer", *random.sample([*_ATTRIBUTES, "integer", "text"], random.randint(1, 3))]
    for letter, kind in zip("abcd", kinds, strict=False):
        column = {"type": kind} | _ATTRIBUTES[kind](random)
        if random.random() < 0.3:
            column["nullable"] = True
        if letter != "a" and kind != "boolean" and random.random() < 0.15:
            column["max_frequency"] = random.randint(1, 3)
        table["columns"][f"{letter}{number}"] = column


def _integer(random: Random) -> Declarations:
    ranged = {"range": random.choice(_INTEGER_RANGES)}
    listed = [{"values": [-1, 2, 5]}, {"values": [0, 2], "range": [0, 3]}]
    return random.choice([ranged] * 14 + [*listed, {}])


def _decimal(random: Random) -> Declarations:
    ranged = {"range": random.choice(([0, 2.5], [-1.5, 1], [-4, -0.5], [0.1, 0.4]))}
    return {"scale": random.choice((1, 2))} | random.choice([ranged] * 9 + [{}])


_ATTRIBUTES = {
    "integer": _integer,
    "decimal": _decimal,
    "float": lambda random: random.choice([{"range": [0, 2]}, {"range": [-1.5, 4]}] * 4 + [{}]),
    "text": lambda random: random.choice(
        [{"values": ["a", "b"]}, {"values": ["ab", "B", "1"]}, {"values": ["a", "", "a b"]}] * 2
        + [{}]
    ),
    "boolean": lambda _: {},
    "date": lambda random: random.choice(
        [{"range": ["2019-12-30", "2020-01-03"]}, {"range": ["2019-11-15", "2021-03-01"]}] * 3
        + [{}]
    ),
    "timestamp": lambda random: random.choice(
        [{"range": ["2019-12-31 22:00:00", "2020-03-01 01:30:00"]}] * 4 + [{}]
    ),
}
