"""A parameter can be a list, for ANY and ALL."""

import pytest

from dp4sql.errors import QueryError
from dp4sql.limits import MAX_LIST
from dp4sql.model.schema import Kind
from dp4sql.plan.options import Options
from dp4sql.release.stored import fingerprint
from dp4sql.sql.bind import bind_sql, infer_parameters
from tests.analysis.support import noiseless
from tests.audit.campus import CAMPUS
from tests.sql.test_cases import ROWS


@pytest.mark.parametrize(
    ("condition", "value", "count"),
    [
        ("major = ANY(?)", ["CS", "Law"], 2),
        ("major = ANY(?)", "{Math}", 1),
        ("uid <> ALL($1::INT[])", (1, 3), 1),
        ("uid <> ALL(?)", [1, None], 0),
        ("uid <> ALL(?)", [], 3),
        ("uid = ANY(?)", None, 0),
        ("uid IN ?", list(range(2, MAX_LIST + 2)), 2),
    ],
)
def test_a_list_is_its_members(condition, value, count):
    sql = f"SELECT COUNT(*) FROM student WHERE {condition}"

    assert noiseless(CAMPUS, sql, ROWS, params=[value]) == [(count,)]


@pytest.mark.parametrize(
    ("sql", "value", "reason"),
    [
        ("SELECT 1 IN (?)", [1], "cannot be this list"),
        ("SELECT 1 = ANY(?)", [[1]], "cannot be this list"),
        ("SELECT 1 = ANY(?)", [0] * (MAX_LIST + 1), "10,001 members"),
        ("SELECT 1 = ANY(?)", 1, "of a single value"),
    ],
)
def test_a_list_is_refused_out_of_place(sql, value, reason):
    with pytest.raises(QueryError, match=reason):
        bind_sql(sql, {}, [value])


def test_lists_that_differ_do_not_share_a_stored_answer():
    lists = [[], [None], [1], [1, 2], ["1"], 1, 0]

    assert len({fingerprint("q", [value], Options()) for value in lists}) == len(lists)


def test_the_type_of_a_list_follows_from_what_it_is_compared_with():
    sql = "SELECT COUNT(*) FROM student WHERE uid = ANY($1) AND major <> ALL($2)"
    infer_parameters(sql, CAMPUS.tables, kinds := {})

    assert kinds == {"1[]": Kind.INTEGER, "2[]": Kind.TEXT}
