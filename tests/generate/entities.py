"""Random models whose entities are keys, hold for one period, or own a row that they point to."""

from contextlib import suppress
from random import Random

from dp4sql.errors import ConfigError
from dp4sql.model.policy import Model
from tests.generate.policies import add_settings, as_model, random_labels
from tests.generate.schemas import Declarations, declare_single_owners, loosen, random_tables

_TIMES = (
    {"type": "date", "range": ["2019-12-30", "2020-01-02"]},
    {"type": "timestamp", "range": ["2019-12-30 22:00:00", "2020-01-01 01:30:00"]},
)


def entity_model(random: Random) -> tuple[str, Model]:
    """The loader knows which combinations make sense, so the others are drawn again."""
    is_keyed, is_periodic, has_part = random.choice(
        [(1, 0, 0)] * 4
        + [(0, 1, 0)] * 4
        + [(1, 1, 0)] * 2
        + [(0, 0, 1)] * 2
        + [(1, 1, 1), (0, 1, 1)]
    )
    while True:
        tables = random_tables(random)
        if has_part:
            _add_part(random, tables)
        for number, table in enumerate(tables.values()):
            table["columns"][f"w{number}"] = random.choice(_TIMES).copy()
        policies = {"p0": _policy(random, tables, is_keyed, is_periodic)}
        if random.random() < 0.45:
            policies["p1"] = _policy(random, tables, random.random() < 0.3, random.random() < 0.3)
        if random.random() < 0.5:
            loosen(random, tables, ())
        add_settings(random, policies)
        declare_single_owners(tables)
        with suppress(ConfigError):
            return as_model(random.choice((1, 2, 2, 2)), tables, policies)


def _add_part(random: Random, tables: Declarations) -> None:
    owner = random.choice(
        [t for t in tables.values() if "primary_key" in t][:2] or [{"columns": {}}]
    )
    columns = {"kp": {"type": "integer"}, "ap": {"type": "integer", "range": [0, 3]}}
    tables["tp"] = {"primary_key": ["kp"], "columns": columns}
    owner["columns"]["kp"] = {"type": "integer", "nullable": random.random() < 0.3}
    key = {"columns": ["kp"], "references": "tp", "owns": True}
    owner["foreign_keys"] = [*owner.get("foreign_keys", ()), key]


def _policy(
    random: Random, tables: Declarations, is_keyed: bool, is_periodic: bool
) -> Declarations:
    names = [name for name in tables if name != "tp"]
    entity = _key(random, tables, names) if is_keyed else random.choice([names[0], *names[:2]])
    owned = _below(tables, list(entity) if is_keyed else [entity])
    weights = random.choice(((1, 0, 0), (1, 0, 0), (0, 1, 0), (4, 4, 1)))
    policy = {"entity": entity, "epsilon": 1, "budget": 100}
    if is_periodic:
        # An entity with a time of its own is the simplest case.
        below = owned if is_keyed or random.random() < 0.1 else owned[1:] or owned
        timed = random.sample(below, random.randint(1, min(2, len(below))))
        columns = {name: f"w{list(tables).index(name)}" for name in timed}
        every = random.choice(("day", "day", "day", "week", "month", "year"))
        policy["period"] = {"every": every, "columns": columns}
    labels = random_labels(random, tables, owned, weights)
    for name, label in labels.items():
        if isinstance(label, dict) and label["replace"] != "all" and random.random() < 0.8:
            label["replace"] = [
                c for c in label["replace"] if c[0] != "w" and (c != "kp" or name == "tp")
            ]
    if bounded := [name for name in owned if random.random() < (0.3 if is_keyed else 0.1)]:
        policy["max_rows"] = {name: random.randint(1, 4) for name in bounded}
    if is_keyed and len(entity) > 1 and random.random() < 0.6:
        policy["single_owner"] = [max(entity)]
    return policy | {"labels": dict.fromkeys(tables, "public") | labels}


def _below(tables: Declarations, roots: list[str]) -> list[str]:
    owned = []
    for name, table in tables.items():
        parents = (key["references"] for key in table.get("foreign_keys", ()))
        parts = (key for n in owned for key in tables[n].get("foreign_keys", ()) if "owns" in key)
        if (
            name in roots
            or any(p in owned for p in parents)
            or any(k["references"] == name for k in parts)
        ):
            owned.append(name)
    return owned


def _key(random: Random, tables: Declarations, names: list[str]) -> Declarations:
    holders = random.sample(names, random.choice((1, 1, min(2, len(names)))))
    has_second = random.random() < 0.5
    is_daily = random.random() < 0.4
    key = {}
    for name in holders:
        table, number = tables[name], list(tables).index(name)
        column = {"type": "integer", "nullable": random.random() < 0.2}
        column |= random.choice(({}, {"range": [1, 4]}, {"max_frequency": random.randint(1, 3)}))
        table["columns"].setdefault("u", column)
        parents = [k["references"] for k in table.get("foreign_keys", ()) if "owns" not in k]
        numbers = [f"a{number}", f"a{number} % 2", *(f"{p}.a{p[1:]}" for p in parents * 3)]
        numbers += [f"{p}.a{p[1:]} + a{number}" for p in parents]
        second = f"CAST(w{number} AS DATE)" if is_daily else random.choice(numbers)
        key[name] = [random.choice(["u"] * 4 + [random.choice(numbers)]), *[second] * has_second]
    return key
