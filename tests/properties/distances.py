"""On neighbours, the totals that a real engine returns lie within the derived bound.

python -m tests.properties.distances --engine postgres --pairs amplified --queries 1000

amplified: queries that show the last bit of a value, on a crowd and one outlier
padded: the ordinary queries, on one pair for each schema, among thousands of other entities
climbed: the ordinary queries, each on the small pair that the search finds closest to the bound
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from random import Random

from dp4sql.algebra.nodes import Binary, Node, Released, Row, walk
from dp4sql.algebra.rewrite import fill
from dp4sql.audit.distance import Ruler
from dp4sql.audit.interpreter import Interpreter, TooMuchWorkError
from dp4sql.audit.legality import is_legal
from dp4sql.audit.neighbours import are_neighbours
from dp4sql.audit.pair import Pair
from dp4sql.audit.search import Search
from dp4sql.audit.values import pools
from dp4sql.engines.sources import open_source
from dp4sql.errors import QueryError
from dp4sql.model.policy import Model, Policy
from dp4sql.plan.planner import plan_query
from tests.generate import amplifiers
from tests.properties import runner
from tests.properties.engines import ENGINES
from tests.properties.runner import Case, PropertyError

Tables = Mapping[str, list[Row]]

ENTITIES = 2_500
"""More than one of DuckDB's vectors holds."""
MOVED = "distances above 0"
_EFFORT, _MOST_CLIMBED_ROWS = 40, 120
_MOST_PAIRED_ROWS = 40_000


class Neighbours:
    """Two databases on one backend, which stay there until others take their place."""

    def __init__(self, backend) -> None:
        self._backend, self._held = backend, ExitStack()
        self.name = ""

    def close(self) -> None:
        self._held.close()

    def store(self, name: str, model: Model, policy: Policy, sides: list[Tables]) -> None:
        assert are_neighbours(model, policy, *sides)
        self.close()
        self.name, self._policy, self._sides, self._snapshots = "", policy, sides, []
        random = Random(name)
        is_shuffled, is_surveyed = random.random() < 0.5, random.random() < 0.5
        for tables in sides:
            # The order of the rows is private too.
            rows = {t: random.sample(r, len(r)) if is_shuffled else r for t, r in tables.items()}
            stored = self._backend.store(model.tables, rows)
            source = open_source(stored["database"], model.tables, **stored.get("connect", {}))
            snapshot = self._held.enter_context(
                self._held.enter_context(closing(source)).snapshot()
            )
            # A survey lets the side that has nothing to clamp skip the clamping.
            for table in model.tables.values() if is_surveyed else ():
                snapshot.survey(table, table.columns)
            self._snapshots.append(snapshot)
        self.name = name

    def check(self, case: Case, may_explode: bool = False) -> Counter[str]:
        measured: list[Node] = []

        def run(side: int, view: Node, earlier: Mapping[Released, list[Row]]) -> list[Row]:
            view = fill(view, earlier)
            if may_explode and not side and any(isinstance(n, Binary) for n in walk(view)):
                _require_few_pairs(view, self._sides[0])
            return self._snapshots[side].run(view)

        def run_public(view: Node) -> list[Row]:
            measured.append(view)
            return run(0, view, {})

        query = case.query
        plan = plan_query(case.model, query.sql, params=query.params, run_public=run_public)
        domains = [
            (r.table, c) for r in plan.requirements if r.check == "domain" for c in r.columns
        ]
        if domains and not all(is_legal(case.model, side, domains) for side in self._sides):
            raise QueryError("the data lies outside a domain that is verified", "")
        readings = Ruler(plan, measured).read(self._policy.name, partial(run, 0), partial(run, 1))
        seen: Counter[str] = Counter()
        for subject, reading in readings.items():
            if reading.distance > reading.bound:
                raise PropertyError(
                    f"{subject} under {self._policy.name} has bound {reading.bound * reading.step} "
                    f"and distance {reading.distance * reading.step}"
                )
            seen["bounds"] += 1
            seen[MOVED] += reading.distance > 0
            seen["bounds above 0, reached"] += reading.bound > 0 and reading.is_reached
        return seen


def amplified_cases(seed: int, schema: int, queries: int = 16) -> Iterator[Case]:
    model = amplifiers.MODELS[schema % len(amplifiers.MODELS)]
    for number in range(queries):
        name = f"{seed}:{schema}:{number}"
        yield Case(name, "", model, amplifiers.amplified_query(Random(name)))


def amplified(neighbours: Neighbours, case: Case, entities: int = ENTITIES) -> Counter[str]:
    if (name := case.name.rpartition(":")[0]) != neighbours.name:
        (policy,) = case.model.policies.values()
        sides = amplifiers.crowd(Random(name), policy.name == "removed", entities)
        neighbours.store(name, case.model, policy, sides)
    return neighbours.check(case)


def padded(neighbours: Neighbours, case: Case, entities: int = ENTITIES) -> Counter[str]:
    if (name := case.name.rpartition(":")[0]) != neighbours.name:
        pair = _padded_pair(Random(name), case.model, entities)
        if not pair.entity or not pair.obeys_ownership():
            raise QueryError("no crowd was found that obeys the policies", "")
        neighbours.store(name, case.model, pair.policy, _sides(pair))
    return neighbours.check(case, may_explode=True)


def climbed(neighbours: Neighbours, case: Case) -> Counter[str]:
    random, query = Random(case.name), case.query
    search = Search(
        case.model,
        query.sql,
        params=query.params,
        effort=_EFFORT,
        seed=random.getrandbits(32),
        most_rows=_MOST_CLIMBED_ROWS,
    )
    policy = random.choice(list(case.model.policies.values()))
    if not (trials := search.climb(policy)):
        raise QueryError("the search found no pair", "")
    pair = trials[max(trials, key=lambda subject: trials[subject].score(subject))].pair
    neighbours.store(case.name, case.model, policy, _sides(pair))
    return neighbours.check(case)


def _padded_pair(random: Random, model: Model, entities: int) -> Pair:
    policy = random.choice(list(model.policies.values()))
    most_rows = 2 * entities * len(model.tables)
    pair = Pair(model, policy, pools(model.tables, {}, ()), (), random, most_rows)
    # The entity gets its rows first, while there is no other parent to choose.
    for rounds, pair.freshness in ((6, 0.1), (entities, 0.3)):
        for _ in range(rounds):
            for table in model.tables:
                pair.add(table, {})
    return pair


def _sides(pair: Pair) -> list[Tables]:
    return [
        {t: list(rows) for t, rows in side.tables.items()} for side in (pair.before, pair.after)
    ]


def _require_few_pairs(view: Node, tables: Tables) -> None:
    """On a crowd, a cross join or a subquery that runs for each row would take minutes."""
    with suppress(TooMuchWorkError):
        if not any(node.free for node in walk(view)):
            Interpreter(_MOST_PAIRED_ROWS).run(view, tables)
            return
    raise QueryError("its joins pair too many rows for this test", "")


def main() -> int:
    parser = runner.arguments(__doc__)
    parser.add_argument("--engine", choices=ENGINES, default="duckdb")
    parser.add_argument("--pairs", choices=("amplified", "padded", "climbed"), default="amplified")
    parser.add_argument("--entities", type=int, default=ENTITIES)
    options = parser.parse_args()
    if options.jobs != 1:
        parser.error("for more jobs, start several runs with different seeds")
    check, cases = {
        "amplified": (partial(amplified, entities=options.entities), amplified_cases),
        "padded": (partial(padded, entities=options.entities), runner.cases),
        "climbed": (climbed, runner.cases),
    }[options.pairs]
    with (
        tempfile.TemporaryDirectory() as folder,
        import_module(f"tests.backends.{options.engine}").start(Path(folder)) as backend,
        closing(Neighbours(backend)) as neighbours,
    ):
        return runner.main(partial(check, neighbours), options, cases)


if __name__ == "__main__":
    sys.exit(main())
