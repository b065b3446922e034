"""A free query gives the same answer from a database that holds nothing private at all.

python -m tests.properties.unread --queries 5000 --jobs 2
"""

import sys
from collections import Counter
from random import Random

from dp4sql.algebra.lineage import names_read
from dp4sql.engines.memory import MemoryEngine
from dp4sql.errors import EngineError
from dp4sql.model.policy import LabelKind
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import execute
from tests.generate.databases import random_database
from tests.properties import runner
from tests.properties.runner import Case, PropertyError, shown, shown_rows
from tests.release.samplers import NOISELESS

FREE, REWRITTEN = "free queries", "free queries that name something private"


def public_columns(model):
    """By table of public size, read straight from the labels."""
    found = {}
    for name, table in model.tables.items():
        labels = [
            policy.labels[name] for policy in model.policies.values() if name in policy.labels
        ]
        if labels and all(label.kind is not LabelKind.DELETE for label in labels):
            found[name] = [c for c in table.columns if not any(c in x.replaced for x in labels)]
    return found


class PublicEngine(MemoryEngine):
    """To this DuckDB a private column, or a table of private size, is an unknown name."""

    def __init__(self, model, rows):
        super().__init__(rows)
        self._public = public_columns(model)

    def _relation(self, table):
        if table.name not in self._public:
            return "no_such_table"
        kept = ", ".join(["1 AS present", *(f'"{c}"' for c in self._public[table.name])])
        return f"(SELECT {kept} FROM {super()._relation(table)} AS whole)"


def check(case: Case) -> Counter[str]:
    model, query = case.model, case.query
    tables = random_database(Random(case.name), model, strays=True)
    whole, public = MemoryEngine(tables), PublicEngine(model, tables)
    try:
        # `explain` is free whatever the query costs.
        plan = plan_query(model, query.sql, params=query.params, run_public=public.run)
        if any(amount or delta for amount, delta in plan.spending.cost.values()):
            return Counter({"priced": 1, "priced for want of a rewrite": bool(plan.distrusted)})
        found = execute(plan, public.run, NOISELESS).rows
    except EngineError:
        raise PropertyError("it reads something private") from None
    if found != (expected := execute(plan, whole.run, NOISELESS).rows):
        raise PropertyError(
            f"{shown_rows(found)} in place of {shown_rows(expected)}\n{shown('data', tables)}"
        )
    return Counter({FREE: 1, REWRITTEN: _names_private(plan)})


def _names_private(plan):
    public = public_columns(plan.model)
    return any(
        table not in public or not set(columns) <= set(public[table])
        for table, columns in names_read(plan.derivation.node)
    )


if __name__ == "__main__":
    sys.exit(runner.main(check, runner.arguments(__doc__).parse_args()))
