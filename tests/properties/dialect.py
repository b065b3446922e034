"""The neighbour search and the engines' properties, over queries in the `postgres` dialect.

python -m tests.properties.dialect --queries 2000
"""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from random import Random

from dp4sql.config.loader import parse_model
from dp4sql.sql.language import POSTGRES, Language
from tests.engines.support import policy
from tests.generate.postgres import TABLES, random_text
from tests.generate.queries import Query
from tests.properties import runner, soundness
from tests.properties.runner import Case

LANGUAGE = Language(POSTGRES)
_DOMAINS = {
    "n": {"range": [-25, 30]},
    "price": {"range": [-2.5, 20]},
    "weight": {"range": [-2.5, 3]},
    "word": {"values": ["", "a", "ab_c", "abxc", "a\\b", " on "]},
    "born": {"range": ["2020-12-01", "2021-02-01"]},
    "seen": {"range": ["2021-01-01 00:00:00", "2021-01-04 00:00:00"]},
}
_LABELS = ("delete", {"replace": ["n", "price", "word"]}, {"replace": "all"})


def cases(seed: int, schema: int) -> Iterator[Case]:
    """In turn, a random schema with its ordinary queries, and this dialect's own forms."""
    if schema % 2:
        yield from (replace(case, language=LANGUAGE) for case in runner.cases(seed, schema))
        return
    yaml = _private_items(Random(f"{seed}:{schema}"))
    model = parse_model(yaml)
    for number in range(runner.QUERIES_PER_SCHEMA):
        sql = random_text(Random(name := f"{seed}:{schema}:{number}"), "statistic")
        yield Case(name, yaml, model, Query(sql, sql, None, frozenset(), False), LANGUAGE)


def _private_items(random: Random) -> str:
    item = TABLES["item"]
    columns = item["columns"] | {name: item["columns"][name] | d for name, d in _DOMAINS.items()}
    document = {
        "version": random.choice((1, 2)),
        "tables": TABLES | {"item": item | {"columns": columns}},
        "policies": {"p": policy("item", {"item": random.choice(_LABELS), "Shelf": "public"})},
    }
    return json.dumps(document)


if __name__ == "__main__":
    sys.exit(runner.main(soundness.check, runner.arguments(__doc__).parse_args(), cases))
