"""Less noise for one policy's sake makes another pay more. Version 1 never does that."""

from dataclasses import replace

from dp4sql.model.policy import Model
from dp4sql.model.versions import DEFAULTS
from dp4sql.plan.planner import plan_query
from tests.audit.campus import CAMPUS

SUBTOTALS = "SELECT SUM(g) FROM (SELECT uid, SUM(grade) g FROM enrollment GROUP BY 1) t"
PLAIN = "SELECT SUM(grade) FROM enrollment"


def student_price(version, sql):
    policies = {
        name: replace(CAMPUS.policies[name], clip=False) for name in ("unbounded", "faculty")
    }
    plan = plan_query(Model(CAMPUS.tables, policies, DEFAULTS[version]), sql)
    return plan.spending.cost["unbounded"].amount


def test_only_version_2_pays_the_plain_total_s_price():
    assert student_price(2, SUBTOTALS) == student_price(2, PLAIN)
    assert student_price(1, SUBTOTALS) < student_price(1, PLAIN)
