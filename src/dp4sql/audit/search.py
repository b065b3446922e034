"""Searches synthetic neighbours for the largest distance that a query's measurements can have."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from random import Random

from dp4sql.algebra.nodes import Node, Row
from dp4sql.algebra.rewrite import fill
from dp4sql.audit.climb import Climb, Trial
from dp4sql.audit.dirt import excusing, unverified
from dp4sql.audit.interpreter import Interpreter, Tables, TooMuchWorkError
from dp4sql.audit.moves import Moves
from dp4sql.audit.neighbours import are_neighbours
from dp4sql.audit.owners import owned_tables
from dp4sql.audit.pair import Pair
from dp4sql.audit.plans import Plans
from dp4sql.audit.readings import Reading
from dp4sql.audit.usage import Usage
from dp4sql.audit.values import pools
from dp4sql.engines.memory import MemoryEngine
from dp4sql.model.periods import ALL_DAYS, Days
from dp4sql.model.policy import LabelKind, Model, Policy
from dp4sql.plan.options import Options
from dp4sql.plan.planner import plan_query
from dp4sql.plan.rewrites.cuts import without_idle_cuts
from dp4sql.sql.language import DEFAULT, Language
from dp4sql.sql.parameters import Params

DEFAULT_EFFORT = 4_000
"""Pairs tried for each policy. A large pair counts as several."""
MOST_ROWS = 4_000
"""In one synthetic database. A bound that takes more rows than this to reach is not reached."""

_PAIRS_PER_ROW = 25
_EFFORT_PER_PLAN = 40


@dataclass(frozen=True)
class Finding:
    """The neighbours on which `subject` came closest to its bound, or went furthest past it."""

    policy: str
    subject: str
    """A draw's name and aspect, or `PUBLIC_PARTS`, whose distance counts the rows that differ."""
    distance: Fraction
    bound: Fraction
    is_reached: bool
    before: Mapping[str, list[Row]]
    after: Mapping[str, list[Row]]

    @property
    def is_violation(self) -> bool:
        return self.distance > self.bound


def audit(
    model: Model,
    sql: str,
    *,
    params: Params = None,
    clip: bool | None = None,
    remainder: bool = False,
    language: Language = DEFAULT,
    effort: int = DEFAULT_EFFORT,
    seed: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Finding]:
    """One finding per policy and subject, with distances as DuckDB computes them."""
    search = Search(
        model,
        sql,
        params=params,
        clip=clip,
        remainder=remainder,
        language=language,
        effort=effort,
        seed=seed,
    )
    total = effort * len(model.policies)

    def report(offset: int, done: int) -> None:
        if progress:
            progress(offset + done, total)

    findings = []
    for number, policy in enumerate(model.policies.values()):
        trials = search.climb(policy, partial(report, number * effort))
        confirmed: dict[Pair, Mapping[str, Reading]] = {}
        for subject, trial in trials.items():
            if trial.pair not in confirmed:
                confirmed[trial.pair] = search.on_engine(trial)
            findings.append(search.finding(trial, subject, confirmed[trial.pair][subject]))
        report(number * effort, effort)
    return findings


class Search:
    """The search for one query. It raises `QueryError` if the query is refused."""

    def __init__(
        self,
        model: Model,
        sql: str,
        *,
        params: Params = None,
        clip: bool | None = None,
        remainder: bool = False,
        language: Language = DEFAULT,
        effort: int = DEFAULT_EFFORT,
        seed: int | None = None,
        most_rows: int = MOST_ROWS,
    ) -> None:
        self._model, self._effort, self._most_rows = model, effort, most_rows
        self._random = Random(seed)
        self._interpreter = Interpreter(most_rows * _PAIRS_PER_ROW)
        self._plans = Plans(
            lambda run_public: plan_query(
                model,
                sql,
                options=Options(clip=clip, remainder=remainder, language=language),
                params=params,
                run_public=run_public,
            ),
            self._interpreter,
            most_plans=2 + effort // _EFFORT_PER_PLAN,
        )
        ruler = self._plans.first(cache(self._sample))
        self.plan = ruler.plan
        # On clean data the release path skips them. Paths may disagree even there.
        self._without_idle_cuts = cache(
            partial(without_idle_cuts, holds=lambda r: r.check != "single_owner")
        )
        self._broken = unverified(ruler.plan)
        self._usage = Usage(ruler.views)
        self._pools = pools(model.tables, self._usage.constants, ())

    def climb(
        self, policy: Policy, report: Callable[[int], None] = lambda _: None
    ) -> Mapping[str, Trial]:
        """The best pair for each subject, as the interpreter sees it."""
        if _changed_tables(self._model, policy).isdisjoint(self._usage.tables):
            return self._climb(self._model, policy.name, 1, report)
        best = dict(self._climb(self._model, policy.name, self._effort, report))
        is_within = all(t.readings[s].distance <= t.readings[s].bound for s, t in best.items())
        if is_within and any(r.table in self._usage.tables for r in self._broken):
            dirty = excusing(self._model, self._broken)
            for subject, trial in self._climb(dirty, policy.name, self._effort // 2).items():
                best[subject] = max(best.get(subject, trial), trial, key=lambda t: t.score(subject))
        return best

    def _climb(
        self, model: Model, policy: str, effort: int, report: Callable[[int], None] = lambda _: None
    ) -> Mapping[str, Trial]:
        empty = Pair(model, model.policies[policy], self._pools, (), self._random, self._most_rows)
        return Climb(Moves(empty, self._usage), self._judge, self._random).run(effort, report)

    def on_engine(self, trial: Trial) -> Mapping[str, Reading]:
        pair = trial.pair
        before, after = (MemoryEngine(_listed(side.tables)) for side in (pair.before, pair.after))
        return trial.ruler.read(
            pair.policy.name,
            lambda view, earlier: before.run(fill(self._as_run(view, pair), earlier)),
            lambda view, earlier: after.run(fill(self._as_run(view, pair), earlier)),
        )

    def _as_run(self, view: Node, pair: Pair) -> Node:
        return self._without_idle_cuts(view) if pair.model is self._model else view

    def finding(self, trial: Trial, subject: str, reading: Reading) -> Finding:
        policy = trial.pair.policy
        before, after = _listed(trial.pair.before.tables), _listed(trial.pair.after.tables)
        if not are_neighbours(trial.pair.model, policy, before, after):
            raise AssertionError("the search built two databases that are not neighbours")
        distance, bound = reading.distance * reading.step, reading.bound * reading.step
        return Finding(policy.name, subject, distance, bound, reading.is_reached, before, after)

    def _sample(self) -> Tables:
        """Some data for the planner to measure, before it is known what the query reads."""
        model, policy = self._model, next(iter(self._model.policies.values()))
        pair = Pair(model, policy, pools(model.tables, {}, ()), (), self._random, self._most_rows)
        for table in [*model.tables] * 3:
            pair.add(table, {})
        return pair.before.tables

    def _judge(self, pair: Pair) -> Trial | None:
        interpreter, before, after = self._interpreter, pair.before.tables, pair.after.tables
        interpreter.progress, work_before = 0.0, interpreter.work
        try:
            if (ruler := self._plans.on(before)) is None:
                return None
            if pair.model is not self._model and not self._broken <= unverified(ruler.plan):
                return None
            readings = ruler.read(
                pair.policy.name,
                lambda view, earlier: interpreter.run(self._as_run(view, pair), before, earlier),
                lambda view, earlier: interpreter.run(self._as_run(view, pair), after, earlier),
            )
        except TooMuchWorkError:
            return None
        if pair.policy.period and not _is_charged(ruler.plan.days[pair.policy.name], pair):
            readings = {name: reading._replace(bound=0) for name, reading in readings.items()}
        work = pair.size + (interpreter.work - work_before) // 4
        return Trial(pair, ruler, readings, interpreter.progress, work)


def _is_charged(days: Days, pair: Pair) -> bool:
    """If the pair can be put down to a period that the query does not pay for, nothing may move."""
    return days == ALL_DAYS or all(first and first in days for first in pair.periods())


def _changed_tables(model: Model, policy: Policy) -> set[str]:
    owned = owned_tables(model, policy)
    return {name for name in owned if policy.labels[name].kind is not LabelKind.PUBLIC}


def _listed(tables: Tables) -> dict[str, list[Row]]:
    return {name: list(rows) for name, rows in tables.items()}
