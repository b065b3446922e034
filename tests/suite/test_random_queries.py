"""Each engine gives the rows that DuckDB does, for every view of random queries."""

from collections import Counter
from contextlib import closing
from random import Random

from dp4sql.engines.memory import MemoryEngine
from dp4sql.engines.sources import open_source
from dp4sql.errors import QueryError
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import execute
from tests.generate.databases import random_database
from tests.properties import runner
from tests.properties.equivalence import same_rows

SEED = 200
SCHEMAS = {"duckdb": 4, "postgres": 25, "spark": 3}


def compare(case, snapshot, reference):
    try:
        plan = plan_query(
            case.model, case.query.sql, params=case.query.params, run_public=reference
        )
    except QueryError:
        return "refused"

    def run_both(view):
        ours, expected = snapshot.run(view), reference(view)
        assert same_rows(ours, expected, False, 1e-8), (case.name, case.query.sql, ours, expected)
        return expected

    try:
        execute(plan, run_both, lambda totals, _: list(totals))
    except QueryError:
        return "refused by the engine"
    return "same"


def test_views_have_the_same_rows(backend, request):
    outcomes = Counter()
    for schema in range(SCHEMAS[request.node.callspec.params["backend"]]):
        cases = list(runner.cases(SEED, schema))
        model = cases[0].model
        rows = random_database(Random(f"{SEED}:{schema}"), model, strays=True)
        stored, reference = backend.store(model.tables, rows), MemoryEngine(rows).run
        source = open_source(stored["database"], model.tables, **stored.get("connect", {}))
        with closing(source), source.snapshot() as snapshot:
            outcomes.update(compare(case, snapshot, reference) for case in cases)

    assert outcomes["same"] > 5 * outcomes["refused by the engine"]
