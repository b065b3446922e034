"""The properties have teeth for the idioms: each finds a planted fault, and nothing without it."""

from contextlib import suppress
from dataclasses import replace

import pytest

from dp4sql.errors import QueryError
from dp4sql.model.versions import DEFAULTS
from tests.analysis import idiom_faults as faults
from tests.audit.campus import CAMPUS, alone
from tests.generate.queries import Query
from tests.properties import equivalence, facts, soundness
from tests.properties.runner import Case, PropertyError

NUMBERED = "SELECT COUNT(*) FROM (SELECT {} n FROM enrollment) t WHERE n {}"
ADDED = "SELECT COALESCE(SUM({}), 0) FROM (SELECT {} FROM enrollment GROUP BY sid) t"
CASES = [
    (
        faults.ranks_without_ties,
        facts,
        NUMBERED.format("RANK() OVER (PARTITION BY uid ORDER BY review)", "= 1"),
    ),
    (
        faults.one_partition,
        soundness,
        NUMBERED.format("ROW_NUMBER() OVER (PARTITION BY uid, sid ORDER BY eid)", "= 1"),
    ),
    (
        faults.one_number_too_few,
        soundness,
        NUMBERED.format("ROW_NUMBER() OVER (PARTITION BY uid ORDER BY eid)", "<= 2"),
    ),
    (
        faults.any_null_is_no_match,
        equivalence,
        "SELECT COUNT(*) FROM student LEFT JOIN enrollment USING (uid) WHERE grade IS NULL",
    ),
    (faults.distinct_subtotals_add_up, equivalence, ADDED.format("n", "COUNT(DISTINCT review) n")),
    (
        faults.subtotals_without_nulls,
        equivalence,
        ADDED.format("n + g", "COUNT(*) n, SUM(grade) g"),
    ),
    (
        faults.running_total_of_all,
        equivalence,
        NUMBERED.format("COUNT(*) OVER (ORDER BY eid)", "< 2"),
    ),
]
MODEL = replace(alone(CAMPUS, "unbounded"), defaults=DEFAULTS[2])


@pytest.mark.parametrize(
    ("fault", "checker", "sql"), CASES, ids=[case[0].__name__ for case in CASES]
)
def test_the_property_finds_the_fault(fault, checker, sql, monkeypatch):
    query = Query(sql, sql, None, frozenset(), is_ordered=False)
    cases = [Case(str(seed), "", MODEL, query) for seed in range(4)]
    # The running total is refused.
    with suppress(QueryError):
        list(map(checker.check, cases))

    fault(monkeypatch)

    with pytest.raises(PropertyError, match=r"unsound|but the bound is|wrong answer"):
        list(map(checker.check, cases))
