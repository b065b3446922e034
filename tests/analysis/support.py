from fractions import Fraction

from dp4sql.engines.memory import MemoryEngine
from dp4sql.plan.planner import plan_query
from dp4sql.release.execute import execute
from tests.audit.campus import alone


def bound(model, policy, sql):
    """The sensitivity of a query with one aggregate, under one policy alone."""
    plan = plan_query(alone(model, policy), sql)
    assert len(plan.scales) <= 1
    return sum((m.sensitivity[policy] * m.step for m in plan.scales), Fraction(0))


def noiseless(model, sql, tables, params=None):
    run = MemoryEngine(tables).run
    plan = plan_query(model, sql, params=params, run_public=run)
    return execute(plan, run, lambda totals, scale: list(totals)).rows
