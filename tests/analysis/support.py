from fractions import Fraction

from dp4sql.engines.memory import MemoryEngine
from dp4sql.plan import resolver
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import execute
from tests.audit.campus import alone
from tests.release.samplers import NOISELESS


def bound(model, policy, sql):
    """The sensitivity of a query with one aggregate, under one policy alone."""
    plan = plan_query(alone(model, policy), sql)
    assert len(plan.measurements) <= 1
    return sum((m.sensitivity[policy] * m.step for m in plan.measurements), Fraction(0))


def noiseless(model, sql, tables, **settings):
    run = MemoryEngine(tables).run
    plan = plan_query(model, sql, run_public=run, **settings)
    return execute(plan, run, NOISELESS).rows


def watch_narrowing(monkeypatch):
    """A list that gains, for each plan made from now on, whether bins were left out of it."""
    narrowed, changed = resolver.narrowed, []

    def watched(releases, *rest):
        found = narrowed(releases, *rest)
        changed.append(found != releases)
        return found

    monkeypatch.setattr(resolver, "narrowed", watched)
    return changed
