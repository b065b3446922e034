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
from tests.properties.equivalence import EXACTING, MECHANISMS, mechanisms, same_rows, sort_key
from tests.release.samplers import NOISELESS

SEED = 200
SCHEMAS = {"duckdb": (0, 18), "postgres": range(8, 21), "spark": (0, 2, 18)}
"""Each choice has plans with every mechanism."""


def same_but_for_shares(ours, expected, places):
    """A share is a float rounded down, so the last bit of that can move it by one part."""

    def without_shares(row):
        return tuple(value for at, value in enumerate(row) if at not in places)

    def by_rest(rows):
        return sorted(rows, key=lambda row: sort_key(without_shares(row)))

    ours, expected = by_rest(ours), by_rest(expected)
    rests = ([without_shares(row) for row in rows] for rows in (ours, expected))
    return same_rows(*rests, True, 1e-8) and all(
        abs(a[at] - b[at]) <= 1 for a, b in zip(ours, expected, strict=True) for at in places
    )


def compare(case, snapshot, reference):
    try:
        plan = plan_query(
            case.model,
            case.query.sql,
            options=EXACTING,
            params=case.query.params,
            run_public=reference,
        )
    except QueryError:
        return ["refused"]
    clipped = [m.clipping for m in plan.measurements if m.clipping]
    shares = {column for c in clipped for column in (c.share, c.threshold.mass)}

    def run_both(view):
        ours, expected = snapshot.run(view), reference(view)
        places = [at for at, column in enumerate(view.columns) if column in shares]
        assert same_but_for_shares(ours, expected, places), (
            case.name,
            case.query.sql,
            ours,
            expected,
        )
        return expected

    try:
        execute(plan, run_both, NOISELESS)
    except QueryError:
        return ["refused by the engine"]
    return ["same", *mechanisms(plan)]


def test_views_have_the_same_rows(backend, request):
    outcomes = Counter()
    for schema in SCHEMAS[request.node.callspec.params["backend"]]:
        cases = list(runner.cases(SEED, schema))
        model = cases[0].model
        rows = random_database(Random(f"{SEED}:{schema}"), model, strays=True)
        stored, reference = backend.store(model.tables, rows), MemoryEngine(rows).run
        source = open_source(stored["database"], model.tables, **stored.get("connect", {}))
        with closing(source), source.snapshot() as snapshot:
            for case in cases:
                outcomes.update(compare(case, snapshot, reference))

    assert outcomes["same"] > 5 * outcomes["refused by the engine"]
    assert outcomes.keys() >= MECHANISMS.keys()
