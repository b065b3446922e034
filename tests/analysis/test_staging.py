"""Where declared bounds are finite, version 2 stages a subquery if that lowers them enough."""

from dataclasses import replace

import pytest

from dp4sql.audit.search import Search
from dp4sql.engines.memory import MemoryEngine
from dp4sql.model.policy import Model
from dp4sql.model.versions import DEFAULTS
from dp4sql.plan.planner import plan_query
from tests.audit.campus import CAMPUS

CORRELATED = """SELECT COUNT(*) FROM enrollment e
    WHERE review > (SELECT AVG(review) FROM enrollment x WHERE x.sid = e.sid)"""
JOINED = """WITH means AS (SELECT sid, AVG(review) mean FROM enrollment GROUP BY 1)
    SELECT COUNT(*) FROM enrollment JOIN means USING (sid) WHERE review > mean"""
WINDOW = """SELECT COUNT(*) FROM (SELECT review - AVG(review) OVER (PARTITION BY sid) AS lead
    FROM enrollment) t WHERE lead > 0"""


def campus(section_size, version=2, policies=("unbounded",)):
    enrollment = CAMPUS.tables["enrollment"]
    student, section = enrollment.foreign_keys
    keys = student, replace(section, max_frequency=section_size)
    return Model(
        {**CAMPUS.tables, "enrollment": replace(enrollment, foreign_keys=keys)},
        {name: CAMPUS.policies[name] for name in policies},
        DEFAULTS[version],
    )


def last_bound(model, sql, sections):
    rows = {name: [] for name in model.tables} | {
        "section": [(n, n, "AI") for n in range(sections)]
    }
    plan = plan_query(model, sql, run_public=MemoryEngine(rows).run)
    return plan.measurements[-1].sensitivity["unbounded"]


@pytest.mark.parametrize("sql", [CORRELATED, JOINED, WINDOW], ids=["correlated", "join", "window"])
@pytest.mark.parametrize(
    ("version", "section_size", "sections", "bound"),
    [(2, 60, 10, 3), (1, 60, 10, 180), (2, 30, 10, 90), (2, 60, 500, 180), (2, 600, 500, 3)],
)
def test_large_groups_are_staged_unless_they_are_many(sql, version, section_size, sections, bound):
    assert last_bound(campus(section_size, version), sql, sections) == bound


def test_no_neighbours_break_the_bounds_of_either_stage():
    model = campus(600, policies=("unbounded", "bounded"))
    search = Search(model, WINDOW, effort=60, seed=0, most_rows=60)

    assert search.plan.releases[0].table.keys
    for policy in model.policies.values():
        readings = [trial.readings[name] for name, trial in search.climb(policy).items()]
        assert all(reading.distance <= reading.bound for reading in readings)
        assert any(reading.distance for reading in readings)
