"""People and their visits, with no bound on how many one person makes."""

import json
from functools import cache

from dp4sql.config.loader import parse_model
from dp4sql.engines.memory import MemoryEngine
from dp4sql.mechanisms.draw import SAMPLERS
from dp4sql.plan.options import read_options
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import execute, list_bins
from tests.engines.support import policy

TABLES = {
    "person": {
        "primary_key": "id",
        "columns": {"id": "integer", "age": {"type": "integer", "range": [0, 99]}},
    },
    "visit": {
        "primary_key": "id",
        "foreign_keys": [{"columns": "person", "references": "person"}],
        "columns": {
            "id": "integer",
            "person": {"type": "integer", "nullable": True},
            "city": "text",
            "paid": {"type": "decimal", "scale": 2},
        },
    },
}
DELETE = {"person": "delete", "visit": "delete"}
REPLACE = {"person": {"replace": ["age"]}, "visit": {"replace": ["city", "paid"]}}


def text(labels=DELETE, version=1, **settings):
    policies = {"p": policy("person", labels, **settings)}
    return json.dumps({"version": version, "tables": TABLES, "policies": policies})


def rows(ages, visits=()):
    """`visits` are (person, city, paid)."""
    return {
        "person": list(enumerate(ages)),
        "visit": [(number, *visit) for number, visit in enumerate(visits)],
    }


def plan(sql, policy_text, **options):
    return plan_query(parse_model(policy_text), sql, options=read_options(**options))


def answers(plan, tables, times, samplers=SAMPLERS):
    """Fresh releases of one plan. The engine's own rows are the same each time, so are kept."""
    run = cache(MemoryEngine(tables).run)
    bins = list_bins(plan, run)
    return [execute(plan, run, samplers, bins) for _ in range(times)]
