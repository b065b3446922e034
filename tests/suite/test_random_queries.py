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
SCHEMAS = {"duckdb": 2, "postgres": 13, "spark": 3}
"""How many are compared, besides later ones that bring a mechanism which these lack."""
_MOST_SCHEMAS = 200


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


def planned(case, reference):
    query = case.query
    return plan_query(
        case.model, query.sql, options=EXACTING, params=query.params, run_public=reference
    )


def has_any_of(missing, case, reference):
    try:
        return not missing.isdisjoint(mechanisms(planned(case, reference)))
    except QueryError:
        return False


def compare(case, snapshot, reference):
    try:
        plan = planned(case, reference)
    except QueryError:
        return ["refused"]
    clipped = [m.clipping for m in plan.measurements if m.clipping]
    shares = {column for c in clipped for column in c.columns}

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
    outcomes, whole = Counter(), SCHEMAS[request.node.callspec.params["backend"]]
    for schema in range(_MOST_SCHEMAS):
        missing = MECHANISMS.keys() - outcomes.keys()
        if schema >= whole and not missing:
            break
        cases = list(runner.cases(SEED, schema))
        model = cases[0].model
        rows = random_database(Random(f"{SEED}:{schema}"), model, strays=True)
        reference = MemoryEngine(rows).run
        if schema >= whole:
            # Long queries can take seconds to plan, and short ones have every mechanism too.
            short = (case for case in cases if len(case.query.sql) <= 500)
            if not (cases := [case for case in short if has_any_of(missing, case, reference)]):
                continue
        stored = backend.store(model.tables, rows)
        source = open_source(stored["database"], model.tables, **stored.get("connect", {}))
        with closing(source), source.snapshot() as snapshot:
            for case in cases:
                outcomes.update(compare(case, snapshot, reference))

    assert outcomes["same"] > 5 * outcomes["refused by the engine"]
    assert outcomes.keys() >= MECHANISMS.keys()
