"""The properties, under policies with keys, periods and owned parents.

python -m tests.properties.entities soundness --queries 2000 --jobs 2
"""

import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from random import Random

from dp4sql.algebra.nodes import walk
from dp4sql.audit.search import Search
from dp4sql.model.periods import ALL_DAYS
from dp4sql.plan.periods.entities import span_of
from dp4sql.plan.rewrites.cuts import Remaining
from tests.generate.entities import entity_model
from tests.generate.queries import random_query
from tests.properties import equivalence, facts, runner, soundness, unread
from tests.properties.runner import Case, Check

PROPERTIES = {
    module.__name__.rpartition(".")[2]: module.check
    for module in (soundness, facts, equivalence, unread)
}
_QUERIES_PER_SCHEMA = 6


def cases(seed: int, schema: int) -> Iterator[Case]:
    yaml, model = entity_model(Random(f"{seed}:{schema}"))
    for number in range(_QUERIES_PER_SCHEMA):
        name = f"{seed}:{schema}:{number}"
        yield Case(name, yaml, model, random_query(Random(name), model))


def met(case: Case) -> Iterator[str]:
    """What the case's noisy plan has to get right."""
    model = case.model
    plan = Search(model, case.query.sql, params=case.query.params, seed=0).plan
    parts = [node for view in plan.noisy_views for node in walk(view)]
    tables = {node.table.name for node in parts if hasattr(node, "table")}
    for name, policy in model.policies.items():
        for table in tables & policy.key.keys():
            yield f"a key under {policy.labels[table].kind}"
            yield from ("a key with an expression" for p in policy.key[table] if p.is_formula)
            yield from ("a key with a parent" for p in policy.key[table] if p.reads[-1].path)
        if policy.period and plan.spending.cost[name].amount:
            yield "all periods" if plan.days[name] == ALL_DAYS else "some periods"
            yield f"a span of {span_of(model, name, tables, plan.days[name]).name}"
    if "tp" in tables:
        yield "an owned parent"
    cuts = (node for node in parts if isinstance(node, Remaining))
    yield from {f"a cut for {r.check}" for node in cuts for r in node.requirements}


def counting(check: Check, case: Case) -> Counter[str]:
    return check(case) + Counter(set(met(case)))


if __name__ == "__main__":
    parser = runner.arguments(__doc__)
    parser.add_argument("property", choices=PROPERTIES)
    options = parser.parse_args()
    sys.exit(runner.main(partial(counting, PROPERTIES[options.property]), options, cases))
